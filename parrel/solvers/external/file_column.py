"""Every row of a table in a text file."""

import io
import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from parrel.arrays import Array
from parrel.solvers.external.file_response import FileKeys, Row
from parrel.solvers.external.long_text import LongText
from parrel.solvers.external.numbers import read_number

_FIRST_WORD = re.compile(r"[\s\"']*([^\W\d]+)")
_PLAIN = re.compile(r"[0-9eE+\-.,\s]*", re.ASCII)


def read_table(keys: FileKeys, file: BinaryIO, columns: list[int], until: str = "") -> Array:
    """(rows, columns), which count from 1 or from -1. Raises ValueError unless all lines with numbers are alike."""
    lines = _lines(keys, LongText(file), until)
    rows = _rows(keys, lines)
    if (first := next(rows, None)) is None:
        raise ValueError("there is no row of numbers" + f" after '{keys.after}'" * bool(keys.after))
    if abs(widest := max(columns, key=abs)) > len(first.cells):
        raise ValueError(f"there is no column {widest} in '{_shown(first)}'")
    # One line whose commas plainly part numbers settles that for all, since all have as many numbers.
    has_commas = any("," in line for line in lines)
    commas_part = keys.decimal is None and has_commas
    commas_part = commas_part and any(re.search(r"\d,", row.line) and not row.problem for row in _rows(keys, lines))
    wanted = [column - (column > 0) for column in columns]
    if keys.decimal == "point" or commas_part or (keys.decimal is None and not has_commas):
        plain = _plain_table(lines[lines.index(first.line) :], len(first.cells))
        if plain is not None:
            return plain[:, wanted]
    return np.array([_numbers(row, first, wanted, commas_part) for row in (first, *rows)])


def _lines(keys: FileKeys, text: LongText, until: str) -> list[str]:
    """Between the line of `after` and that of `until`."""
    start = keys.start(text.find({keys.after: abs(keys.occurrence or 1)})[keys.after]) if keys.after else (0, 0)
    lines = list(text.lines(start))[bool(keys.after) :]
    if not until:
        return lines
    table = LongText(io.BytesIO("".join(f"{line}\n" for line in lines).encode()))
    if not (ends := table.find({until: 1})[until]).count:
        raise ValueError(f"the text '{until}' is not there")
    return lines[: len(lines) - sum(1 for _ in table.lines(ends.first[0]))]


def _rows(keys: FileKeys, lines: list[str]) -> Iterator[Row]:
    for line in lines:
        cells = [] if line.lstrip().startswith("#") else keys.cells(line)
        # A spreadsheet pads its titles and blank rows with empty cells.
        if cells and (set(cells) != {"missing"} or "missing" in line):
            yield keys.row_of(line, cells)


def _shown(row: Row) -> str:
    return row.line.strip()[:60]


def _plain_table(lines: list[str], width: int) -> Array | None:
    """Nothing but numbers, which NumPy reads many times as fast."""
    if not _PLAIN.fullmatch("\n".join(lines)):
        return None
    try:
        table = np.loadtxt(lines, delimiter="," if "," in lines[0] else None, comments=None, ndmin=2)
    except ValueError:
        return None
    return table if table.shape[1] == width else None


def _numbers(row: Row, first: Row, wanted: list[int], commas_part: bool) -> list[float]:
    if row.problem and not commas_part:
        raise ValueError(row.problem)
    # A heading or a total among the rows would pass for a place.
    if len(row.cells) != len(first.cells) or _is_labelled(row) != _is_labelled(first):
        raise ValueError(
            f"the rows '{_shown(first)}' and '{_shown(row)}' are not alike; mark where the table "
            "starts with 'after', and where it ends with 'until'"
        )
    try:
        for column in row.damaged:  # it may be two numbers that have run together
            read_number(row.cells[column])
        return [read_number(row.cells[column]) for column in wanted]
    except ValueError as error:
        raise ValueError(f"in the row '{_shown(row)}': {error}") from None


def _is_labelled(row: Row) -> bool:
    word = _FIRST_WORD.match(row.line)
    return word is not None and word[1] != row.cells[0]
