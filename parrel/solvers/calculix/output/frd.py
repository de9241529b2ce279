"""The .frd file: fields of nodal values in fixed columns, where negative numbers touch.

Blocks are skipped by their length and decoded by NumPy as matrices of characters, which frees the GIL.
"""

from typing import NamedTuple

import numpy as np

from parrel.arrays import Array, Integers
from parrel.solvers.external.numbers import read_number

_MODAL_ANALYSES = (b"2", b"4")  # frequency and buckling; the latter's blocks carry a wrong step number
_ID_END, _WIDTH = 13, 12
_POWERS = np.array([float(10**exponent) for exponent in range(110)])


class FrdBlock(NamedTuple):
    name: str
    step: int
    time: float
    start: int  # of its first row
    end: int


class FrdFile:
    """Only headers are read at first. Methods raise ValueError for what cannot be read."""

    def __init__(self, data: bytes, *, may_be_open: bool = False) -> None:
        """ccx leaves the file open, without its last line, when it gives up."""
        self._data = data = data.replace(b"\r\n", b"\n") if b"\r" in data[:200] else data
        if not may_be_open and not data[-100:].rstrip().endswith(b"9999"):
            raise ValueError("the .frd file is cut short")
        self._blocks: list[FrdBlock] = []
        self.nodes = self._elements = FrdBlock("", 0, 0.0, 0, 0)
        position, step, head, name = 0, 0, b"", ""
        while (end := data.find(b"\n", position)) >= 0:
            line = data[position:end]
            if line.startswith(b"    1PSTEP"):
                step = int(line.split()[3])
            elif line.startswith((b"  100C", b"    2C", b"    3C")):
                head = line
            elif line.startswith(b" -4"):
                name = line[3:13].strip().decode(errors="replace")
            elif line.startswith((b" -1", b" -3")):
                end = self._end_of_rows(position, int(head[24:36]) * (end + 1 - position))
                self._add(head, FrdBlock(name, step, 0.0, position, end))
                end += len(b" -3")
            position = end + 1

    def _end_of_rows(self, start: int, expected: int) -> int:
        if self._data.startswith(b" -3", start):
            return start
        if self._data.startswith(b"\n -3", start + expected - 1):
            return start + expected
        if (end := self._data.find(b"\n -3", start)) < 0:
            raise ValueError("the .frd file is cut short")
        return end + 1

    def _add(self, head: bytes, block: FrdBlock) -> None:
        if head.startswith(b"    2C"):
            self.nodes = block
        elif head.startswith(b"    3C"):
            self._elements = block
        elif head[56:58].strip() not in _MODAL_ANALYSES:
            self._blocks.append(block._replace(time=read_number(head[12:24].decode(errors="replace"))))

    def states(self, name: str, step: int) -> list[FrdBlock]:
        return [block for block in self._blocks if (block.name, block.step) == (name, step)]

    @property
    def element_text(self) -> bytes:
        return self._data[self._elements.start : self._elements.end]

    def numbers(self, block: FrdBlock) -> Integers:
        """The node of each row."""
        return _digits(self._characters(block)[:, 3:_ID_END])

    def values(self, block: FrdBlock, rows: Integers | None, columns: tuple[int, ...]) -> Array:
        """(rows, columns); of all rows if `rows` is None."""
        characters = self._characters(block)
        characters = characters if rows is None else characters[rows]
        if not len(characters):
            return np.zeros((0, len(columns)))
        count = max(columns) + 1
        if characters.shape[1] <= _ID_END + _WIDTH * count:
            raise ValueError(f"{block.name} has too few columns in the .frd file")
        cells = characters[:, _ID_END : _ID_END + _WIDTH * count].reshape(-1, _WIDTH)
        return _reals(cells).reshape(-1, count)[:, columns]

    def _characters(self, block: FrdBlock) -> Array:
        if block.start == block.end:
            return np.zeros((0, _ID_END + 1), np.uint8)
        width = self._data.index(b"\n", block.start) + 1 - block.start
        flat = np.frombuffer(self._data, np.uint8, block.end - block.start, block.start)
        if (width - 1 - _ID_END) % _WIDTH or len(flat) % width or (flat[width - 1 :: width] != ord("\n")).any():
            raise ValueError(f"the rows of {block.name or 'nodes'} do not have columns of {_WIDTH} characters")
        return flat.reshape(-1, width)


def _digits(characters: Array) -> Integers:
    """(numbers, digits) -> (numbers,). The low four bits of a digit are its value, and those of a blank are 0."""
    total = np.zeros(len(characters), np.int64)
    for column in (characters & 15).T:
        total *= 10
        total += column
    return total


def _reals(cells: Array) -> Array:
    """(numbers, 12) characters such as -1.23456E+01 -> (numbers,)."""
    exponent = _digits(cells[:, 10:]) * (44 - cells[:, 9].astype(np.int64)) - 5  # + is 43 and - is 45
    is_plain = (cells[:, 2] == ord(".")) & (cells[:, 8] == ord("E"))
    mantissa = _digits(cells[:, [1, 3, 4, 5, 6, 7]]).astype(float)
    # Dividing by an exact power rounds as a correct parser does; multiplying by its inverse would not.
    power = _POWERS.take(np.abs(exponent), mode="clip")
    values = np.where(exponent < 0, mantissa / power, mantissa * power)
    np.negative(values, out=values, where=cells[:, 0] == ord("-"))
    for row in np.flatnonzero(~is_plain):
        values[row] = read_number(cells[row].tobytes().decode(errors="replace"))
    return values
