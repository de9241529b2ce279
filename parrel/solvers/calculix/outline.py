"""What a deck defines and asks for: its sets, its steps and the output of each."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from parrel.errors import InputError
from parrel.formulas.expressions import Expression
from parrel.solvers.calculix.deck import REAL, WHOLE, Card, Deck, literal

# Procedures that follow a state through time, and so have an end of step to read.
TIMED = (
    *("STATIC", "DYNAMIC", "VISCO", "MODALDYNAMIC", "HEATTRANSFER"),
    *("COUPLEDTEMPERATURE-DISPLACEMENT", "UNCOUPLEDTEMPERATURE-DISPLACEMENT", "ELECTROMAGNETICS"),
)
MODAL = ("FREQUENCY", "BUCKLE", "COMPLEXFREQUENCY")
_OTHER = ("STEADYSTATEDYNAMICS", "GREEN", "SENSITIVITY", "SUBSTRUCTUREGENERATE", "NOANALYSIS", "CFD")
_CLOCK_OPTIONS = {"TIMERESET", "TOTALTIMEATSTART"}
_PRINT_CARDS = ("NODEPRINT", "ELPRINT", "CONTACTPRINT")
_FILE_CARDS = ("NODEFILE", "ELFILE", "CONTACTFILE")
BINARY_CARDS = ("NODEOUTPUT", "ELEMENTOUTPUT", "CONTACTOUTPUT")
_NODES_PER_ELEMENT = {"C3D15": 15, "C3D20": 20, "C3D20R": 20, "C3D20RI": 20, "DC3D20": 20}

# Name -> members; None where a placeholder decides them.
Sets = dict[str, frozenset[int] | None]


class Request(NamedTuple):
    card: str
    variable: str
    set: str
    totals: str  # "", "YES" or "ONLY"

    @property
    def is_print(self) -> bool:
        return self.card in _PRINT_CARDS


@dataclass
class Step:
    number: int
    card: Card
    procedure: Card | None = None
    requests: list[Request] = field(default_factory=list)

    @property
    def kind(self) -> str:
        if self.procedure is None:
            return ""
        is_modal = self.procedure.keyword == "HEATTRANSFER" and "FREQUENCY" in self.procedure.options
        return "FREQUENCY" if is_modal else self.procedure.keyword

    @property
    def period(self) -> Expression | None:
        """The time that the step takes; None if it sets the clock or the deck does not tell."""
        card = self.procedure
        if card is None or self.kind not in TIMED or card.options.keys() & _CLOCK_OPTIONS:
            return None
        line = card.data[0] if card.data else card.head._replace(text="")
        increment, period = [*line.fields, ""][:2]
        if period in (REAL, WHOLE):
            return line.placeholders[increment.count(REAL) + increment.count(WHOLE)].expression
        value = literal(period or "1")
        return Expression.constant(value) if value else None


class Outline:
    def __init__(self, deck: Deck) -> None:
        self.deck = deck
        self.steps = _steps(deck)

    @property
    def periods(self) -> dict[int, Expression]:
        """Of the steps that advance total time, as far as that time follows from the deck."""
        periods = {}
        for step in (step for step in self.steps if step.kind not in MODAL):
            if (period := step.period) is None:
                break
            periods[step.number] = period
        return periods

    @cached_property
    def node_sets(self) -> Sets:
        return _sets(self.deck, "NODE", "NSET")

    @cached_property
    def element_sets(self) -> Sets:
        return _sets(self.deck, "ELEMENT", "ELSET")

    @cached_property
    def element_types(self) -> set[str]:
        return {card.options.get("TYPE", "") for card in self.deck.find("ELEMENT")}


def _steps(deck: Deck) -> list[Step]:
    steps: list[Step] = []
    step: Step | None = None
    replaced: set[str] = set()
    for card in deck.cards:
        if card.keyword == "STEP":
            if step is not None:
                break
            # Output requests carry into later steps until a card of the same kind replaces them.
            step = Step(len(steps) + 1, card, requests=list(steps[-1].requests) if steps else [])
            replaced = set()
        elif step is None:
            continue
        elif card.keyword == "ENDSTEP":
            steps.append(step)
            step = None
        elif card.keyword in (*TIMED, *MODAL, *_OTHER):
            step.procedure = card
        elif card.keyword in (*_PRINT_CARDS, *_FILE_CARDS):
            if card.keyword not in replaced:
                step.requests = [request for request in step.requests if request.card != card.keyword]
                replaced.add(card.keyword)
            name = card.options.get("NSET") or card.options.get("ELSET", "")
            totals = card.options.get("TOTALS", "").replace("NO", "")
            step.requests += [
                Request(card.keyword, variable, name, totals) for line in card.data for variable in line.fields
            ]
    if step is not None and step.card is not deck.cards[-1]:
        raise step.card.head.error("this step has no *END STEP, so ccx would not solve it; add one")
    if not steps:
        raise InputError(f"{deck.name}: the deck has no *STEP, so ccx would solve nothing; add one")
    return steps


def _sets(deck: Deck, definition: str, keyword: str) -> Sets:
    sets: Sets = {}
    for card in deck.find(definition, keyword):
        if name := card.options.get(keyword):
            added = defined_numbers(card) if card.keyword == definition else _listed(card, sets)
            before = sets.get(name, frozenset())
            sets[name] = None if added is None or before is None else before | added
    return sets


def defined_numbers(card: Card) -> frozenset[int] | None:
    """The numbers of the nodes or elements that a card defines."""
    numbers, owed = [], 0
    for line in card.data:
        fields = line.fields
        if owed <= 0:  # otherwise the line continues a long element
            numbers.append(fields[0])
            owed = 1 + _NODES_PER_ELEMENT.get(card.options.get("TYPE", ""), 0)
        owed -= len(fields)
    return frozenset(map(int, numbers)) if all(number.isdecimal() for number in numbers) else None


def _listed(card: Card, sets: Sets) -> frozenset[int] | None:
    members: set[int] = set()
    for line in card.data:
        fields = [text for text in line.fields if text]
        if "GENERATE" in card.options:
            if len(fields) not in (2, 3) or not all(text.isdecimal() and int(text) for text in fields):
                return None
            first, last, stride = map(int, [*fields, "1"][:3])
            if (last - first) // stride > 10_000_000:
                return None
            members.update(range(first, last + 1, stride))
            continue
        for text in fields:
            if (found := {int(text)} if text.isdecimal() else sets.get(text)) is None:
                return None
            members |= found
    return frozenset(members)
