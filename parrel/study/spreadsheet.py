"""CSV tables as spreadsheets save them: any separator, decimal commas, a title row, empty rows."""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from parrel.errors import InputError
from parrel.study.source import code_page_warning, read_text

_NUMERIC = re.compile(r"([+-]?[\d.,]*\d[\d.,]*)([eE][+-]?\d+)?(%?)")


@dataclass(frozen=True)
class Sheet:
    path: Path
    separator: str
    rows: list[tuple[int, list[str]]]  # (line, cells), from the header on
    warnings: list[str]

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}: line {line}: {message}")

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell of this sheet can only mean as a decimal mark."""
        marks = set()
        for _, cells in self.rows:
            for digits in (found[1] for cell in cells if (found := _NUMERIC.fullmatch(_bare(cell)))):
                mark = re.sub(r"[^.,]", "", digits)[-1:]
                if mark and digits.count(mark) == 1 and not _is_grouped(digits, mark):
                    marks.add(mark)
        return marks

    def number_text(self, cell: str, line: int) -> str:
        """A numeric cell with a decimal point and no grouping. Other cells pass unchanged."""
        found = _NUMERIC.fullmatch(_bare(cell))
        if not found:
            return cell
        digits, tail = found[1], (found[2] or "") + found[3]
        marks = re.sub(r"[^.,]", "", digits)
        if not marks:
            return digits + tail
        decimal, other = marks[-1], "," if marks[-1] == "." else "."
        if _is_grouped(digits, decimal) and not found[2]:
            usual = self._decimal_marks or ({"."} if decimal == "." and self.separator != ";" else set())
            if len(marks) > 1 or (decimal == "," and usual == {"."}):
                return digits.replace(decimal, "") + tail
            if usual != {decimal}:
                raise self.error(
                    line,
                    f"in '{cell}', '{decimal}' may be a decimal mark or a thousands separator; "
                    "write the number without separators, or with a fourth decimal",
                )
        whole, _, fraction = digits.rpartition(decimal)
        if other in whole and not _is_grouped(whole, other):
            return cell
        return f"{whole.replace(other, '')}.{fraction}{tail}"


def _bare(cell: str) -> str:
    return re.sub(r"[\s'’]", "", cell).replace("−", "-")


def _is_grouped(digits: str, mark: str) -> bool:
    return re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+", digits) is not None


def read_sheet(path: Path, is_header: Callable[[list[str]], bool], header: str) -> Sheet:
    """The rows from the first one that `is_header` accepts; `header` describes it for the error."""
    text, guess = read_text(path)
    warnings = [code_page_warning(path, guess)] if guess else []
    for separator in ";\t,|":
        reader = csv.reader(io.StringIO(text.rstrip("\x1a")), delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path}: line {reader.line_num}: not a CSV table ({error})") from None
        rows = [(line, cells) for line, cells in rows if any(cells) and not cells[0].startswith("#")]
        for start, (_, cells) in enumerate(rows):
            if is_header(cells):
                return Sheet(path, separator, rows[start:], warnings)
    raise InputError(f"{path}: no header row is found; save the table as CSV with {header}")
