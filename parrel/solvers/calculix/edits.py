"""Collects what differs between the user's deck and a run's: changed numbers and output requests."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from parrel.errors import InputError
from parrel.solvers.calculix.cards import Card, Line, set_name
from parrel.solvers.calculix.deck import Deck
from parrel.solvers.calculix.rendering import DeckText, Gap, Numbers
from parrel.solvers.external.template import Placeholder

_Edit = tuple[int, int, bytes | Placeholder | Gap]


class Slot(NamedTuple):
    """One number of the deck."""

    line: Line
    column: int  # of its field
    before: float
    # If set, the number goes on a new line that starts like this, below `line`.
    new_line: bytes | None = None
    # The degrees of freedom that it stands for, if a line holds several.
    parts: tuple[int, ...] = (0,)


class Edits:
    def __init__(self, deck: Deck) -> None:
        self._deck = deck
        self.changed: list[tuple[Numbers, Sequence[Slot]]] = []
        self.notes: dict[str, None] = {}  # on edits to the output requests, for the user
        self._owners: dict[tuple[int, int, int], str] = {}
        self._options: dict[Card, dict[str, str | None]] = {}
        self._texts: dict[tuple[int, int, bytes], None] = {}

    def change(self, numbers: Numbers, slots: Sequence[Slot]) -> None:
        for slot in slots:
            for part in slot.parts:
                owner = self._owners.setdefault((slot.line.offset, slot.column, part), numbers.where)
                if owner != numbers.where:
                    raise InputError(
                        f"{numbers.where}: {owner.rpartition(': ')[2]} changes the same number, at "
                        f"{slot.line.place}; keep one, or narrow one down"
                    )
        self.changed.append((numbers, slots))

    def set_option(self, card: Card, name: str, value: str | None, why: str) -> None:
        """None removes the option. Raises ValueError if two responses need different values."""
        if self._options.setdefault(card, {}).setdefault(name, value) != value:
            raise ValueError(f"another response needs a different {name} on {card.head.place}; make the two agree")
        if card.options.get(name) != value:
            done = f"{name}={value}" if value else f"no {name}"
            self.notes[f"{card.head.place}: the runs get {done} here, {why}."] = None

    def replace(self, start: int, end: int, text: str, note: str) -> None:
        self._texts[start, end, text.encode()] = None
        self.notes[note] = None

    @property
    def output_edits(self) -> list[tuple[int, int, bytes]]:
        edits = list(self._texts)
        for card, options in self._options.items():
            head = card.head
            names = [set_name(part.decode(errors="replace")).partition("=")[0] for part in head.raw.split(b",")]
            for name, value in options.items():
                if card.options.get(name) != value:
                    text = f"{name}={value}".encode() if value else b""
                    if name in names and (span := head.span(names.index(name))):
                        comma = head.offset + head.raw.rindex(b",", 0, span[0] - head.offset)
                        edits.append((*span, text) if text else (comma, span[1], b""))
                    else:
                        edits.append((head.end, head.end, b", " + text))
        return edits

    def text(self) -> DeckText:
        edits: list[_Edit] = [*self._deck.placeholders, *self._gaps(), *self.output_edits]
        edits.sort(key=lambda edit: edit[:2])
        text = self._deck.text()
        return DeckText(
            text,
            (0, *(edit[1] for edit in edits)),
            (*(edit[0] for edit in edits), len(text)),
            tuple(edit[2] for edit in edits),
            tuple(numbers for numbers, _ in self.changed),
        )

    def _gaps(self) -> list[_Edit]:
        slots = enumerate(slot for _, slots in self.changed for slot in slots)
        ordered = sorted(slots, key=lambda item: (item[1].line.offset, item[1].new_line is not None, item[1].column))
        edits: list[_Edit] = []
        for line, group in groupby(ordered, key=lambda item: item[1].line):
            last_column = line.raw.count(b",")
            for position, slot in group:
                if slot.new_line is not None:
                    edits.append((line.end, line.end, Gap(position, b"\n" + slot.new_line, b"")))
                elif span := line.span(slot.column):
                    unchanged = line.raw[span[0] - line.offset : span[1] - line.offset]
                    edits.append((span[0], span[1], Gap(position, b"", unchanged)))
                else:  # ccx reads the empty fields on the way as 0
                    commas, last_column = b"," * (slot.column - last_column), slot.column
                    edits.append((line.end, line.end, Gap(position, commas, commas)))
        return edits
