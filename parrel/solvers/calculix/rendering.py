"""A deck ready for its runs: stretches of the user's bytes, and the numbers between them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from parrel.arrays import Array, Integers
from parrel.formulas.expressions import Expression
from parrel.mesh.field_picks import Picks
from parrel.mesh.mesh import locate
from parrel.probability.mesh_field import MeshField
from parrel.solvers.calculix.cards import REAL_FORMAT
from parrel.solvers.external.crash import RunCrashed
from parrel.solvers.external.template import Placeholder
from parrel.solvers.external.workspace import write_file

_REAL = f"%{REAL_FORMAT}".encode()
MEMBER = b"\0"  # in a copy of cards, the number of its node or element
_JOINED_BYTES = 1_000_000  # a smaller deck is joined and written in one call


class Changing(Protocol):
    @property
    def before(self) -> Array: ...

    def after(self, values: Mapping[str, Any]) -> Array: ...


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
    fields: Mapping[str, Picks] | None = None  # by name, for each number or else for each of `members`
    # The sorted nodes or elements that each get all the numbers, so that `after` is (members, numbers).
    members: Integers | None = None

    def given(self, values: Mapping[str, Any]) -> Array:
        """The formula's values. A field's name in `values` holds it at all its places."""
        picked = {name: picks.of(values[name]) for name, picks in (self.fields or {}).items()}
        shape = self.before.shape if self.members is None else self.members.shape
        given = np.broadcast_to(self.formula.evaluate({**values, **(self.local or {}), **picked}), shape)
        is_good = np.isfinite(given) & (given > 0 if self.must_be_positive else True)
        if not is_good.all():
            needs = "above 0" if self.must_be_positive else "finite"
            found = given[np.argmin(is_good)]
            hint = "; a lognormal field is never negative" * bool(self.fields and self.must_be_positive)
            raise RunCrashed(f"{self.where}: '{self.formula.text}' is {found:g}, but {self.what} must be {needs}{hint}")
        return given

    def after(self, values: Mapping[str, Any]) -> Array:
        given = self.given(values) if self.members is None else self.given(values)[:, None]
        if self.rule == "value":
            return given + np.zeros_like(self.before)
        return self.before + given if self.rule == "shift" else self.before * (given / self.reference)


class Gap(NamedTuple):
    """Where a changed number goes."""

    position: int  # among all the deck's changed numbers
    lead: bytes  # commas or a new line, written ahead of a number that the deck lacks
    unchanged: bytes  # written if the number stays as it was, so that a factor of 1 changes no byte


class Run(NamedTuple):
    """In a copy of cards: a run of numbers, one for each member."""

    source: int  # among DeckText.by_member
    start: int


class Copies(NamedTuple):
    """Cards or lines that are written once for each of some nodes or elements."""

    pieces: tuple[bytes | Placeholder | Gap | Run, ...]
    members: Integers
    head: bytes
    foot: bytes


class _Values(NamedTuple):
    named: Mapping[str, Any]
    before: list[float]
    after: list[float]
    columns: dict[int, tuple[Integers, Array]]  # by position, the members and the values of a number that they all get
    runs: list[Array]

    def filled(self, filling: bytes | Placeholder | Gap) -> bytes:
        if isinstance(filling, Gap):
            index, lead, unchanged = filling
            return unchanged if self.after[index] == self.before[index] else lead + _REAL % self.after[index]
        return filling if isinstance(filling, bytes) else filling.render(self.named)

    def copied(self, copies: Copies) -> bytes:
        members = copies.members
        form, numbers, columns = b"", members.tolist(), []
        for piece in copies.pieces:
            if isinstance(piece, Run):
                form += _REAL
                columns.append(self.runs[piece.source][piece.start : piece.start + len(members)].tolist())
            elif isinstance(piece, Gap) and piece.position in self.columns:
                theirs, column = self.columns[piece.position]
                form += piece.lead + _REAL
                columns.append(column[locate(theirs, members)].tolist())
            else:
                text = self.filled(piece)
                # Leading zeros keep the copies' names in order, and one that is a whole field needs none.
                form += text.replace(b"%", b"%%").replace(b"_" + MEMBER, b"_%010d").replace(MEMBER, b"%d")
                columns += [numbers] * text.count(MEMBER)
        return copies.head + b"\n".join(form % row for row in zip(*columns, strict=True)) + copies.foot


@dataclass(frozen=True, eq=False)
class DeckText:
    text: bytes
    # Between the fillings stand the stretches text[starts[i] : ends[i]], one more than there are fillings.
    starts: tuple[int, ...]
    ends: tuple[int, ...]
    fillings: tuple[bytes | Placeholder | Gap | Copies, ...]
    numbers: tuple[Changing, ...]
    by_member: tuple[Numbers, ...]
    fields: Mapping[str, MeshField]

    def with_fields(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {**values, **{name: field.at(values) for name, field in self.fields.items()}}

    def pieces(self, values: Mapping[str, Any]) -> Iterator[bytes | memoryview]:
        values = self.with_fields(values) if self.fields else values
        found = _Values(values, [], [], {}, [numbers.after(values) for numbers in self.by_member])
        for numbers in self.numbers:
            after = numbers.after(values)
            if isinstance(numbers, Numbers) and (members := numbers.members) is not None:
                found.columns.update({at: (members, column) for at, column in enumerate(after.T, len(found.after))})
                after = numbers.before
            found.before.extend(numbers.before.tolist())
            found.after.extend(after.tolist())
        view = memoryview(self.text)
        for start, end, filling in zip(self.starts, self.ends, (*self.fillings, b""), strict=True):
            yield view[start:end]
            yield found.copied(filling) if isinstance(filling, Copies) else found.filled(filling)

    def write(self, path: str | Path, values: Mapping[str, Any]) -> None:
        if len(self.text) < _JOINED_BYTES and not self.fields:
            write_file(path, b"".join(self.pieces(values)))
            return
        with open(path, "wb", buffering=_JOINED_BYTES) as file:
            file.writelines(self.pieces(values))
