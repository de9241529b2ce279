"""A deck ready for its runs: stretches of the user's bytes, and the numbers between them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from parrel.arrays import Array
from parrel.formulas.expressions import Expression
from parrel.solvers.calculix.cards import REAL_FORMAT
from parrel.solvers.external.crash import RunCrashed
from parrel.solvers.external.template import Placeholder
from parrel.solvers.external.workspace import write_file

_REAL = f"%{REAL_FORMAT}".encode()
_JOINED_BYTES = 1_000_000  # a smaller deck is joined and written in one call


@dataclass(frozen=True, kw_only=True, eq=False)
class Numbers:
    """The numbers of a deck that one formula changes."""

    what: str  # "young of material STEEL"
    where: str  # the formula's place in the study file
    formula: Expression
    before: Array  # (numbers,)
    # "value" replaces each number, "shift" is added to it, and "scale" multiplies it by formula / reference.
    rule: Literal["value", "scale", "shift"]
    reference: float = 1.0
    must_be_positive: bool = False
    # Names whose value differs from number to number, such as node.x, each (numbers,).
    local: Mapping[str, Array] | None = None

    def after(self, values: Mapping[str, Any]) -> Array:
        given = np.broadcast_to(self.formula.evaluate({**values, **(self.local or {})}), self.before.shape)
        is_good = np.isfinite(given) & (given > 0 if self.must_be_positive else True)
        if not is_good.all():
            needs = "above 0" if self.must_be_positive else "finite"
            found = given[np.argmin(is_good)]
            raise RunCrashed(f"{self.where}: '{self.formula.text}' is {found:g}, but {self.what} must be {needs}")
        if self.rule == "value":
            return given
        return self.before + given if self.rule == "shift" else self.before * (given / self.reference)


class Gap(NamedTuple):
    """Where a changed number goes."""

    position: int  # among all the deck's changed numbers
    lead: bytes  # commas or a new line, written ahead of a number that the deck lacks
    unchanged: bytes  # written if the number stays as it was, so that a factor of 1 changes no byte


@dataclass(frozen=True, eq=False)
class DeckText:
    text: bytes
    # Between the fillings stand the stretches text[starts[i] : ends[i]], one more than there are fillings.
    starts: tuple[int, ...]
    ends: tuple[int, ...]
    fillings: tuple[bytes | Placeholder | Gap, ...]
    numbers: tuple[Numbers, ...]

    def pieces(self, values: Mapping[str, Any]) -> Iterator[bytes | memoryview]:
        after = [value for numbers in self.numbers for value in numbers.after(values).tolist()]
        before = [value for numbers in self.numbers for value in numbers.before.tolist()]
        view = memoryview(self.text)
        for start, end, filling in zip(self.starts, self.ends, (*self.fillings, b""), strict=True):
            yield view[start:end]
            if isinstance(filling, Gap):
                index, lead, unchanged = filling
                yield unchanged if after[index] == before[index] else lead + _REAL % after[index]
            else:
                yield filling if isinstance(filling, bytes) else filling.render(values)

    def write(self, path: str | Path, values: Mapping[str, Any]) -> None:
        if len(self.text) < _JOINED_BYTES:
            write_file(path, b"".join(self.pieces(values)))
            return
        with open(path, "wb", buffering=_JOINED_BYTES) as file:
            file.writelines(self.pieces(values))
