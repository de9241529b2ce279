"""One line of a Fortran format, as *VREAD and *VWRITE use it. Problems are raised as ValueError."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from parrel.solvers.external.numbers import read_number

LINE_CHARACTERS = 128
FORMAT_CHARACTERS = 80
# The relative rounding that an input may suffer, and the columns that guarantee it for any value.
ROUNDING = 1e-8
SAFE_WIDTH = 15
_ITEM = re.compile(
    r"\s*(?:(?P<text>'[^']*')|(?P<scale>\d+P)|(?P<count>\d{0,3})\s*"
    r"(?:(?P<open>\()|(?P<blank>X)|(?P<letter>F|ES|EN|E|D|G)(?P<width>[1-9]\d{0,2})\.(?P<decimals>\d+)(?:E\d)?)"
    r"|(?P<close>\))|,)",
    re.IGNORECASE,
)


class Cell(NamedTuple):
    letter: str  # "X" for columns that hold no number
    width: int
    decimals: int = 0
    start: int = 0

    def __str__(self) -> str:
        return f"{self.letter}{self.width}.{self.decimals}"

    @property
    def digits(self) -> int:
        """Significant digits when written; for F, those of a value near 1."""
        return self.decimals + (self.letter in ("F", "ES", "EN"))

    def write(self, value: float) -> str:
        """As exactly as the columns allow. An explicit point overrides the format's own decimals."""
        plain = [f"{value:#.{places}f}" for places in range(self.width)] if abs(value) < 1e20 else []
        powers = [re.sub(r"E\+?(-?)0?(?=\d)", r"E\1", f"{value:#.{places}E}") for places in range(17)]
        fitting = [text for text in (*plain, *powers) if len(text) <= self.width]
        best = min(fitting, key=lambda text: abs(float(text) - value), default=None)
        if best is None or not abs(float(best) - value) <= ROUNDING * abs(value):
            raise ValueError(f"{self} would round or overflow {value!r}")
        return best.rjust(self.width)


@dataclass(frozen=True)
class Format:
    cells: tuple[Cell, ...]  # the numbers only
    is_scaled: bool

    @classmethod
    def parse(cls, text: str) -> "Format":
        text = text.strip()
        if len(text) > FORMAT_CHARACTERS:
            raise ValueError(f"MAPDL reads only {FORMAT_CHARACTERS} characters of a format")
        groups: list[tuple[int, list[Cell]]] = [(1, [])]
        position, is_scaled = 0, False
        while position < len(text):
            item = _ITEM.match(text, position)
            if item is None or text[0] != "(" or (len(groups) == 1 and position > 0):
                raise ValueError(f"the format {text} is not understood; use F, E, D, G and X, as in (5E25.16)")
            position, count = item.end(), int(item["count"] or 1)
            is_scaled |= bool(item["scale"])
            if item["open"]:
                groups.append((count, []))
            elif item["close"]:
                count, inner = groups.pop()
                groups[-1][1].extend(inner * count)
            elif item["letter"]:
                groups[-1][1].extend([Cell(item["letter"].upper(), int(item["width"]), int(item["decimals"]))] * count)
            elif item["blank"] or item["text"]:
                groups[-1][1].append(Cell("X", count if item["blank"] else len(item["text"]) - 2))
            if len(groups[-1][1]) > 10_000:
                raise ValueError(f"the format {text} has more fields than a line can hold")
        cells, start = [], 0
        for cell in groups[0][1]:
            cells += [cell._replace(start=start)] * (cell.letter != "X")
            start += cell.width
        if len(groups) > 1 or not cells:
            raise ValueError(f"the format {text} needs balanced brackets and a number, as in (5E25.16)")
        if is_scaled and any(cell.letter == "F" for cell in cells):
            raise ValueError(f"in {text}, the scale factor P multiplies what F fields hold; remove it")
        return cls(tuple(cells), is_scaled)

    def write(self, values: Sequence[float]) -> str:
        """As many lines as the values need."""
        lines = []
        for first in range(0, len(values), len(self.cells)):
            line = ""
            for cell, value in zip(self.cells, values[first:], strict=False):
                line = line.ljust(cell.start) + cell.write(value)
            lines.append(line + "\n")
        return "".join(lines)

    def read(self, line: str, index: int) -> float:
        """By its columns, because full fields touch."""
        cell = self.cells[index]
        text = line[cell.start : cell.start + cell.width]
        if len(text) < cell.width or not text.strip():
            raise ValueError(f"the row '{line.strip()[:60]}' has no column {index + 1}")
        value = read_number(text)
        # Fortran ends a number at its field's end; G alone may leave four blanks.
        if cell.letter != "G" and "." in text and text.endswith(" "):
            raise ValueError(f"the row '{line.strip()[:60]}' was not written in the expected format")
        if "." not in text and text.strip().lstrip("+-").isdigit():
            raise ValueError(f"the row '{line.strip()[:60]}' was not written in the expected format")
        return value
