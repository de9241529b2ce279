"""A solver's text output, which may be far larger than memory should hold. It is read a block at a time."""

import re
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from itertools import accumulate, pairwise
from pathlib import Path
from typing import BinaryIO

from parrel.encoding import decode

_BLOCK_BYTES = 1 << 20
_MESSAGE_LINES = 20
# From here on, a look-up of a label's words is quicker than a search of the text for each.
_MANY_LABELS = 16
_WORD = re.compile(r"\w+", re.ASCII)

Place = tuple[int, int]  # a block's number, and a position in its text


def _raw_block(file: BinaryIO) -> bytes:
    """It ends with a line, and with a blank one if that is near, so that a message is not torn apart."""
    parts = [file.read(_BLOCK_BYTES)]
    if len(parts[0]) == _BLOCK_BYTES:
        if b"\0" in parts[0][:8]:  # UTF-16 cannot be cut at a byte that looks like a line's end
            return parts[0] + file.read()
        parts.append(file.readline(64 * _BLOCK_BYTES))
        while len(parts) < _MESSAGE_LINES and (len(parts) == 2 or parts[-1].strip()):
            parts.append(file.readline(_BLOCK_BYTES))
    return b"".join(parts)


def raw_blocks(path: str | Path) -> Iterator[bytes]:
    """Nothing if the file is not there."""
    try:
        with open(path, "rb") as file:
            while block := _raw_block(file):
                yield block
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        return


def text_blocks(path: str | Path) -> Iterator[str]:
    return (decode(block)[0] for block in raw_blocks(path))


@dataclass
class Matches:
    """Where a label ends: its first few and its last few places."""

    count: int = 0
    first: list[Place] = field(default_factory=list)
    last: deque[Place] = field(default_factory=deque)


class LongText:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._starts = file, [0]
        self._held: tuple[int, str] = (-1, "")
        self._count: int | None = None

    def _block(self, number: int) -> str | None:
        """None past the end. Blocks are found in order, so `number` is at most one past those seen."""
        if self._held[0] != number:
            self._file.seek(self._starts[number])
            if not (raw := _raw_block(self._file)):
                return None
            self._starts[number + 1 :] = self._starts[number + 1 :] or [self._file.tell()]
            self._held = (number, decode(raw)[0].replace("−", "-"))
        return self._held[1]

    def _blocks(self, first: int = 0) -> Iterator[tuple[int, str]]:
        while (text := self._block(first)) is not None:
            yield first, text
            first += 1

    def lines(self, start: Place) -> Iterator[str]:
        """From a place on; the first is the rest of its line."""
        for number, text in self._blocks(start[0]):
            position = start[1] if number == start[0] else 0
            while (end := text.find("\n", position)) >= 0:
                yield text[position:end]
                position = end + 1
            if position < len(text) or (number, position) == start:
                yield text[position:]

    def lines_backward(self, start: Place) -> Iterator[str]:
        """The same lines but the first, from the file's end."""
        if self._count is None:
            self._count = 1 + max(
                (number for number, _ in self._blocks(len(self._starts) - 1)), default=len(self._starts) - 2
            )
        for number in reversed(range(start[0], self._count)):
            text = self._block(number) or ""
            end, first = len(text), start[1] if number == start[0] else 0
            while (position := text.rfind("\n", first, end)) >= 0:
                yield text[position + 1 : end]
                end = position
            if number > start[0]:
                yield text[:end]

    def find(self, labels: Mapping[str, int]) -> dict[str, Matches]:
        """In one pass. `labels` gives for each how many places are wanted from either end."""
        found = {label: Matches(last=deque(maxlen=wanted)) for label, wanted in labels.items()}
        for number, text in self._blocks() if labels else ():
            search = _indexed(text) if len(labels) >= _MANY_LABELS else None
            for label, matches in found.items():
                for end in search(label) if search else _ends(label, text):
                    matches.count += 1
                    matches.last.append((number, end))
                    if matches.count <= labels[label]:
                        matches.first.append((number, end))
        return found


def _ends(label: str, text: str) -> list[int]:
    # A plain search for one of its words is many times quicker than the pattern.
    if not all(word in text for word in _WORD.findall(label)):
        return []
    return [match.end() for match in _label_pattern(label).finditer(text)]


def _indexed(text: str) -> Callable[[str], list[int]]:
    """A search that looks only at the lines with a label's rarest word."""
    lines, lines_with = text.split("\n"), defaultdict(list)
    for number, line in enumerate(lines):
        for word in set(_WORD.findall(line)):
            lines_with[word].append(number)
    starts = [0, *accumulate(len(line) + 1 for line in lines)]

    def search(label: str) -> list[int]:
        numbers = min((lines_with.get(word, []) for word in _WORD.findall(label)), key=len, default=None)
        if numbers is None:
            return _ends(label, text)
        return [starts[number] + end for number in numbers for end in _ends(label, lines[number])]

    return search


@cache
def _label_pattern(label: str) -> re.Pattern[str]:
    """With any spacing, and as whole words: "stress" is not in "prestress", nor "node 1" in "node 12"."""
    words = re.findall(r"\w+|\S", label, re.ASCII)
    gaps = [r"[ \t]+" if _is_word(left) and _is_word(right) else r"[ \t]*" for left, right in pairwise(words)]
    body = "".join(re.escape(word) + gap for word, gap in zip(words, [*gaps, ""], strict=True))
    before, behind = r"(?<!\w)" * _is_word(words[0]), r"(?!\w|(?<=\d)\.\d)" * _is_word(words[-1])
    return re.compile(before + body + behind, re.ASCII)


def _is_word(text: str) -> bool:
    return bool(re.fullmatch(r"\w+", text, re.ASCII))
