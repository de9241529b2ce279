"""How a response is taken from a whole field: which of its places, and by which reduction."""

from dataclasses import dataclass, replace

import numpy as np

from parrel.arrays import Integers, Mask
from parrel.formulas.reductions import Reduction
from parrel.mesh.field import Field
from parrel.mesh.mesh import NO_NUMBERS, locate, union


@dataclass(frozen=True, kw_only=True, eq=False)
class FieldView:
    # Names the whole field. Responses that share it share its storage, so it must tell all that decides the values.
    source: str
    reduction: Reduction
    numbers: Integers | None = None  # the nodes or elements to keep; None for all
    # Where `Field.origins` lists a place, these decide in the stead of `numbers`: its element, or else its node.
    elements: Integers | None = None
    owners: Integers | None = None
    set: str | None = None  # one of `Field.sets`, in the stead of `numbers`
    needed: Integers | None = None  # numbers without which there is no answer
    is_single: bool = False  # one place is expected
    columns: int | None = None  # the number of components that is expected
    is_kept: bool = True  # whether the field is worth keeping for this response's sake

    def part(self, whole: Field) -> Field:
        numbers = self.numbers if self.set is None else whole.sets.get(self.set, NO_NUMBERS)
        if numbers is None:
            return whole
        keep = self._places(whole, numbers)
        return replace(
            whole,
            values=whole.values[:, keep],
            numbers=whole.numbers[keep],
            positions=None if whole.positions is None else whole.positions[keep],
            written=None if whole.written is None else whole.written[:, keep],
            origins=None,
        )

    def _places(self, whole: Field, numbers: Integers) -> Mask:
        keep = _among(whole.numbers, numbers)
        if whole.origins is not None:
            rows, elements = whole.origins.T
            keep[rows] = False
            if self.elements is not None:
                keep[rows[_among(elements, self.elements)]] = True
            elif self.owners is not None:
                keep[rows[_among(whole.numbers[rows], self.owners)]] = True
        return keep

    def value(self, whole: Field) -> float | None:
        """None where reading the solver's own files would have been an error."""
        part, component = self.part(whole), self.reduction.component
        _, places, columns = part.values.shape
        if not places or (self.is_single and places > 1) or self.columns not in (None, columns):
            return None
        if isinstance(component, int) and component >= columns // (1 + self.reduction.is_harmonic):
            return None
        if self.needed is not None and not _among(self.needed, part.numbers).all():
            return None
        return float(self.reduction(part.values, part.written))


def _among(numbers: Integers, members: Integers) -> Mask:
    return np.asarray(locate(union([members]), numbers) >= 0)


def is_extreme(reduction: Reduction) -> bool:
    """Whether it picks one of several places, and so has a kink where the pick changes."""
    return reduction.over_places not in ("sum", "mean")
