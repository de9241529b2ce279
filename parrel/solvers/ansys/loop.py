"""The two tables of a deck that loops over points itself."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parrel.encoding import decode
from parrel.errors import InputError
from parrel.formulas.expressions import Expression
from parrel.formulas.scope import Scope
from parrel.solvers.ansys.apdl import Statement
from parrel.solvers.ansys.deck import Deck
from parrel.solvers.ansys.fortran import LINE_CHARACTERS, SAFE_WIDTH, Format
from parrel.solvers.ansys.order import Order, reading_order
from parrel.solvers.ansys.settings import TableSettings
from parrel.solvers.external.crash import RunCrashed
from parrel.solvers.external.numbers import read_number
from parrel.study.table import Table

_WIDEN = "widen it to E25.16, with at most five numbers to a line"
_FEW_DIGITS = 4
_FREE_FORMAT_DIGITS = 6


@dataclass(frozen=True)
class Loop:
    settings: TableSettings
    columns: tuple[Expression, ...]
    input_format: Format
    output_format: Format | None  # None if blanks part the numbers
    order: Order
    place: str

    def digits(self, column: int) -> int:
        return max(1, self.output_format.cells[column - 1].digits) if self.output_format else _FREE_FORMAT_DIGITS

    def input_row(self, values: Mapping[str, Any]) -> str:
        numbers = [float(column.evaluate(values)) for column in self.columns]
        for column, number in zip(self.columns, numbers, strict=True):
            if not math.isfinite(number):
                raise RunCrashed(f"the column '{column.text}' of the table is {number}")
        try:
            return self.input_format.write(numbers)
        except ValueError as error:
            raise InputError(f"{self.place}: the format {error}; {_WIDEN}") from None

    def input_table(self, rows: Sequence[str]) -> bytes:
        """A deck that reads a fixed number of rows gets the last one repeated."""
        rows = [*rows, *[rows[-1]] * ((self.settings.rows or 0) - len(rows))]
        if self.order.by_columns:  # each number has a line of its own
            rows = ["".join(column) for column in zip(*(row.splitlines(keepends=True) for row in rows), strict=True)]
        return "".join(["\n" * self.order.skipped, *rows]).encode()

    def output_rows(self, folder: Path, count: int) -> list[str]:
        """Raises RunCrashed unless all are there: nothing says which point a missing row belongs to."""
        name, expected = self.settings.output, self.settings.rows or count
        if not (folder / name).is_file():
            raise RunCrashed(f"the deck did not write '{name}'")
        lines = decode((folder / name).read_bytes())[0].split("\n")[self.settings.skip :]
        rows = [line for line in lines if line.strip()]
        if len(rows) != expected:
            raise RunCrashed(f"'{name}' has {len(rows)} row(s) for {expected} point(s)")
        return rows[:count]

    def value(self, row: str, column: int, warnings: list[str]) -> float:
        """Raises ValueError."""
        if self.output_format is None:
            cells = [read_number(cell) for cell in row.replace(",", " ").split()]
            if column > len(cells):
                raise ValueError(f"the row '{row.strip()[:60]}' has no column {column}")
            return cells[column - 1]
        value, cell = self.output_format.read(row, column - 1), self.output_format.cells[column - 1]
        if cell.letter == "F" and abs(value) < 10.0 ** (_FEW_DIGITS - 1 - cell.decimals):
            warnings.append(
                f"the format {cell} leaves fewer than {_FEW_DIGITS} digits of column {column} of "
                f"'{self.settings.output}'; write it with E25.16"
            )
        return value


def plan_loop(settings: TableSettings, table: Table, deck: Deck, scope: Scope) -> Loop:
    entries = [member for entry in settings.columns for member in scope.fields.get(str(entry), (entry,))]
    columns = tuple(table.expression(entry, "columns", scope.names) for entry in entries)
    reads = [s for s, file in deck.references.items() if s.name == "*VRE" and file.name == settings.input]
    input_format = _format(settings.format, reads, table, "format")
    if input_format is None:
        raise table.error(f"the deck has no *VREAD of '{settings.input}' with a plain format; give it as 'format'")
    _check_input(input_format, columns, table, scope)
    orders = {reading_order(read, deck, settings, len(columns)) for read in reads}
    # Statements that skip different numbers of lines each take their own part of the table.
    order = orders.pop() if len(orders) == 1 else Order()
    if order.by_columns and len(input_format.cells) > 1:
        raise InputError(
            f"{reads[0].place}: this *VREAD runs through the points first, which takes a format with one number to a "
            f"line; write (E25.16), or the order JIK with {len(columns)} as the first size"
        )
    if order != Order():
        deck.revisions.add("the order of the table")
    output_format = _format(settings.output_format, _writes(deck, settings.output), table, "output_format")
    return Loop(settings, columns, input_format, output_format, order, table.where())


def _writes(deck: Deck, name: str) -> list[Statement]:
    writes, is_open = [], False
    for statement in deck.flow:
        if statement.name in ("*CFO", "*CFC"):
            is_open = statement.name == "*CFO" and name in (deck.references[statement].name, statement.field(0))
        elif is_open and statement.name == "*VWR" and any(text and text[0] != "'" for text in statement.fields):
            writes.append(statement)
    return writes


def _format(given: str, commands: list[Statement], table: Table, key: str) -> Format | None:
    """The deck's own format. One given in the study must be the same."""
    sources = [(table.where(key), given)] if given else []
    sources += [(c.place, c.next_line.partition("!")[0]) for c in commands if c.next_line.lstrip().startswith("(")]
    formats = []
    for place, text in sources:
        try:
            formats.append(Format.parse(text))
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None
        if formats[-1] != formats[0]:
            raise InputError(
                f"{place}: the format {text.strip()} differs from {sources[0][1].strip()} at "
                f"{sources[0][0]}; make them agree"
            )
    return formats[0] if formats else None


def _check_input(layout: Format, columns: tuple[Expression, ...], table: Table, scope: Scope) -> None:
    cells = layout.cells
    if len(columns) % len(cells):
        raise table.error(
            f"the format holds {len(cells)} numbers to a line, but there are {len(columns)} columns; make them agree",
            "columns",
        )
    if cells[-1].start + cells[-1].width > LINE_CHARACTERS:
        raise table.error(f"*VREAD reads only {LINE_CHARACTERS} characters of a line; put fewer numbers on each")
    if layout.is_scaled:
        raise table.error("the scale factor P changes what *VREAD reads; remove it from the format")
    for index, column in enumerate(columns):
        cell, needed = cells[index % len(cells)], scope.restrict(column.names)
        if needed.variables and cell.width < SAFE_WIDTH:
            raise table.error(
                f"the format {cell} would round or overflow '{column.text}', which needs {SAFE_WIDTH} columns; {_WIDEN}"
            )
        if not needed.variables:
            try:
                cell.write(float(column.evaluate(needed.evaluate(np.empty(0)))))
            except ValueError as error:
                raise table.error(f"the format {error}; {_WIDEN}") from None
