"""The .frd file: fields of nodal values in fixed columns, where negative numbers touch."""

import re
from typing import NamedTuple

from parrel.solvers.calculix.dat import Entry
from parrel.solvers.external.numbers import read_number

_HEADER = re.compile(r"\n    1PSTEP([^\n]*)\n(?:    1P[^\n]*\n)*(  100C[^\n]*)\n -4  (\S+)")
_MODAL_ANALYSES = ("2", "4")  # frequency and buckling; the latter's blocks carry a wrong step number
_ID_END, _WIDTH = 13, 12


class Field(NamedTuple):
    name: str
    step: int
    time: float
    start: int


class FrdFile:
    """Only headers are read at first. Methods raise ValueError for what cannot be read."""

    def __init__(self, text: str) -> None:
        self._text = text = text.replace("\r\n", "\n")
        if not text[-100:].rstrip().endswith("9999"):
            raise ValueError("the file is cut short")
        self._fields = [
            Field(match[3], int(match[1].split()[2]), read_number(match[2][12:24]), match.end())
            for match in _HEADER.finditer(text)
            if match[2][56:58].strip() not in _MODAL_ANALYSES
        ]

    def states(self, name: str, step: int) -> list[Field]:
        return [field for field in self._fields if (field.name, field.step) == (name, step)]

    def entries(self, field: Field, node: int | None = None) -> list[Entry]:
        body = self._text[field.start : self._text.index("\n -3", field.start)]
        start = " -1" if node is None else f" -1{node:10d}"
        return [_entry(line) for line in re.findall(rf"\n({start}[^\n]*)", body)]


def _entry(line: str) -> Entry:
    line = line.rstrip()
    if (len(line) - _ID_END) % _WIDTH:
        raise ValueError(f"the row '{line}' does not have columns of {_WIDTH} characters")
    values = [float(line[start : start + _WIDTH]) for start in range(_ID_END, len(line), _WIDTH)]
    return Entry((int(line[3:_ID_END]),), values)
