"""Reads a deck and its includes into one template, and into cards that can be checked."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from parrel.encoding import decode, narrow
from parrel.errors import InputError, suggest
from parrel.solvers.external.inputs import Inputs, read_source, shown
from parrel.solvers.external.template import Placeholder, Template, split
from parrel.solvers.model import digest

# ccx reads 20 characters of a real and silently drops the rest. This format never needs more.
REAL_FORMAT = ".12e"
# What stands for a placeholder in the text of a Line.
REAL, WHOLE = "\x01", "\x02"
LINE_CHARACTERS = 1319
# These tell a stiffness from a degree of freedom by its decimal point.
_NEED_POINTS = ("SPRING", "DASHPOT")
_INCLUDE = re.compile(rb"""\s*\*\s*INCLUDE\s*,\s*INPUT\s*=\s*(?:"([^"]+)"|([^",]+?))\s*,?\s*""", re.IGNORECASE)


class Line(NamedTuple):
    place: str
    text: str  # without blanks, as ccx sees it
    placeholders: tuple[Placeholder, ...]

    @property
    def fields(self) -> list[str]:
        return self.text.upper().rstrip(",").split(",")

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")


@dataclass
class Card:
    head: Line
    keyword: str  # "NODEPRINT" for *NODE PRINT
    options: dict[str, str]
    data: list[Line] = field(default_factory=list)


class Deck:
    """Includes are pasted in, so their paths and the working directory no longer matter to ccx."""

    def __init__(self, path: Path, inputs: Inputs) -> None:
        self.name = shown(path, inputs.table)
        self.cards: list[Card] = []
        self._folder = path.parent
        self._inputs = inputs
        self.template = inputs.use(Template.join(self._read(path, "deck", ())))

    def find(self, *keywords: str) -> list[Card]:
        return [card for card in self.cards if card.keyword in keywords]

    def _read(self, path: Path, kind: str, parents: tuple[Path, ...]) -> Iterator[bytes | Placeholder]:
        name = shown(path, self._inputs.table)
        lines = narrow(read_source(path)).splitlines()
        self._inputs.record(f"{kind} {name}", digest(b"\n".join(lines)))
        for number, raw in enumerate(lines, 1):
            squeezed = b"".join(raw.split())
            if squeezed.startswith(b"**") or not squeezed:
                yield raw[: LINE_CHARACTERS - 1] + b"\n"  # the rest of a long comment would be read as data
            elif squeezed[:8].upper() == b"*INCLUDE":
                chain = (*parents, path.resolve())
                yield from self._read(self._included(raw, f"{name}:{number}", path, chain), "include", chain)
            else:
                yield from self._line(raw, squeezed, f"{name}:{number}")

    def _line(self, raw: bytes, squeezed: bytes, place: str) -> list[bytes | Placeholder]:
        integers = squeezed.startswith(b"*") or not (self.cards and self.cards[-1].keyword in _NEED_POINTS)
        pieces = split(raw, place, self._inputs.scope, real=REAL_FORMAT, integers=integers)
        placeholders = tuple(piece for piece in pieces if isinstance(piece, Placeholder))
        if placeholders:
            squeezed = b"".join(map(_squeezed, pieces))
        line = Line(place, squeezed.decode(errors="replace"), placeholders)
        if sum(len(piece) if isinstance(piece, bytes) else 20 for piece in pieces) > LINE_CHARACTERS:
            raise line.error(f"ccx cuts lines after {LINE_CHARACTERS} characters; split this one")
        if line.text.startswith("*"):
            keyword, *options = line.fields
            self.cards.append(Card(line, keyword[1:], dict(option.partition("=")[::2] for option in options)))
        elif self.cards:
            self.cards[-1].data.append(line)
        return [*pieces, b"\n"]

    def _included(self, raw: bytes, place: str, parent: Path, chain: tuple[Path, ...]) -> Path:
        match = _INCLUDE.fullmatch(raw)
        if not match or b"{{" in raw:
            raise InputError(f"{place}: expected *INCLUDE, INPUT=file, with a plain file name")
        text = decode(match[1] or match[2])[0].replace("\\", "/")
        # ccx looks in its working directory, which for a run by hand is the deck's. It also deletes blanks.
        spellings = (text, text.replace(" ", ""))
        candidates = [folder / spelling for folder in (self._folder, parent.parent) for spelling in spellings]
        if text in self._inputs.sources:
            candidates.insert(0, self._inputs.sources[text])
        found = next((path for path in candidates if "\0" not in text and path.is_file()), None)
        if found is None:
            wanted = self._folder / text
            names = [entry.name for entry in wanted.parent.iterdir()] if wanted.parent.is_dir() else []
            hint = suggest(wanted.name, names)
            fix = hint if hint.endswith("?") else "paths are relative to the deck"
            raise InputError(f"{place}: the include '{text}' is not found in {wanted.parent}; {fix}")
        if found.resolve() in chain:
            raise InputError(f"{place}: '{text}' includes itself; remove this line")
        return found


def literal(text: str) -> float | None:
    """A field's value as Fortran reads it; None for a placeholder or a name."""
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError):
        return float(re.sub(r"(?<=[\d.])(?=[+-])", "E", text.upper().replace("D", "E")) or 0)
    return None


def _squeezed(piece: bytes | Placeholder) -> bytes:
    if isinstance(piece, bytes):
        return b"".join(piece.split())
    return (WHOLE if piece.format.endswith("d") else REAL).encode()
