"""The .dat file: blocks of printed results, and tables of frequencies and buckling factors."""

import re
from collections.abc import Collection
from typing import NamedTuple

from parrel.solvers.external.numbers import read_number

FREQUENCIES = "E I G E N V A L U E   O U T P U T"
BUCKLING = "B U C K L I N G   F A C T O R   O U T P U T"
_MODE = "E I G E N V A L U E    N U M B E R"
_HEADER = re.compile(rf"\n (?:([a-z][^\n]*) time +(\S+) *(?=\n)| *({FREQUENCIES}|{BUCKLING}|{_MODE}))")
_LABEL = re.compile(r".*?(?= ?\(| ?for )|.*")
_SET = re.compile(r"set ?(\S+) +and$")
_BLANK_LINE = re.compile(r"\n *(?:\n|\Z)")
_TABLE_ROWS = re.compile(r"(?:\n +\d+ [^\n]*)+")


class Entry(NamedTuple):
    """One row of results."""

    ids: tuple[int, ...]  # a node; or an element and its point; none for a total
    values: list[float]
    is_local: bool = False


class Block(NamedTuple):
    label: str  # or the title of a table or a mode
    set: str
    time: float
    start: int


class DatFile:
    """Only headers are read at first. Methods raise ValueError for what cannot be read."""

    def __init__(self, text: str) -> None:
        self._text = text = "\n" + text.replace("\r\n", "\n")
        self._blocks = []
        for match in _HEADER.finditer(text):
            if match[3]:
                self._blocks.append(Block(match[3], "", 0.0, match.end()))
            else:
                label, name = _LABEL.match(match[1]), _SET.search(match[1])
                assert label is not None
                self._blocks.append(Block(label[0], name[1] if name else "", read_number(match[2]), match.end()))

    def states(self, label: str, set_name: str, silent_tables: Collection[int] = ()) -> list[Block]:
        """The blocks that show the structure at some time, without mode shapes.

        Nothing in a block says that it is a mode shape, or the base state that a buckling step prints
        ahead of its table. Only its place does. `silent_tables` counts, from 0, the tables whose
        steps do not print this block.
        """
        found: list[Block] = []
        table, in_mode, just_found = -1, False, False
        for block in self._blocks:
            if block.label in (FREQUENCIES, BUCKLING):
                table += 1
                if block.label == BUCKLING and table not in silent_tables and just_found:
                    found.pop()
                in_mode = just_found = False
            elif block.label == _MODE:
                in_mode = table not in silent_tables
            elif (block.label, block.set) == (label, set_name):
                if not in_mode:
                    found.append(block)
                in_mode, just_found = False, not in_mode
        return found

    def body(self, block: Block) -> str:
        start = self._text.find("\n", block.start + 1)
        end = _BLANK_LINE.search(self._text, start) if start >= 0 else None
        if start >= 0 and end is None:
            raise ValueError("the file ends in the middle of a line")
        return self._text[start : end.start()] if end else ""

    def entries(self, block: Block, number: int | None = None) -> list[Entry]:
        """All rows, or those of one node or element."""
        body = self.body(block)
        lines = body.split("\n")[1:] if number is None else re.findall(rf"\n *({number} [^\n]*)", body)
        return [_entry(line) for line in lines]

    def tables(self, title: str) -> list[list[Entry]]:
        starts = (block.start for block in self._blocks if block.label == title)
        # The rows follow within a few lines; those of the participation factors come much later.
        matches = [_TABLE_ROWS.search(self._text, start) for start in starts]
        return [[_entry(line) for line in match[0].split("\n")[1:]] if match else [] for match in matches]


def _entry(line: str) -> Entry:
    words = line.split()
    count = 0
    while count < len(words) and words[count].isdecimal():
        count += 1
    # A row in a local system ends with "L" or the name of its orientation.
    is_local = len(words) > count + 1 and not re.fullmatch(r"[-+]?(?:\d*\.\d+E?[-+]\d+|NaN|Inf\w*|\*+)", words[-1])
    cells = words[count : len(words) - is_local]
    try:
        values = list(map(float, cells))
    except ValueError:
        values = list(map(read_number, cells))
    return Entry(tuple(map(int, words[:count])), values, is_local)
