"""Defines the study's names as APDL parameters, for those that the deck mentions."""

import re
from collections import defaultdict
from collections.abc import Collection

from parrel.errors import InputError
from parrel.formulas.expressions import Expression
from parrel.formulas.scope import Scope
from parrel.solvers.ansys.deck import Deck
from parrel.solvers.ansys.settings import APDL_NAME
from parrel.solvers.external.template import Placeholder, Template

_RESERVED = re.compile(r"ARG[1-9]|AR[1-9][0-9]|ALL|STAT|PICK|DEFA|TEMP|PRES|VOLT|MAG|U[XYZ]|ROT[XYZ]|PARREL_\w*")


def definitions(deck: Deck, scope: Scope, by_table: Collection[str] | None) -> Template:
    """`by_table` holds the names that a looping deck gets from its table; None for any other deck."""
    members = {member for field in scope.fields.values() for member in field}
    spellings = defaultdict(list)
    for name in (*(name for name in scope.names if name not in members), *scope.fields):
        spellings[name.upper()].append(name)
    prefixes = tuple(word[:-1] for word in deck.words if word.endswith("%"))
    pieces: list[bytes | Placeholder] = []
    for upper, names in spellings.items():
        place = deck.words.get(upper) or deck.words.get(f"{upper}%")
        if place is None and not upper.startswith(prefixes):
            continue
        place = place or deck.name
        is_passed = all(_is_passed(name, scope, {*deck.placeholder_names, *(by_table or ())}) for name in names)
        if upper in deck.assigned and is_passed:
            continue  # the deck takes the value by a placeholder or from the table
        name = names[0]
        if len(names) > 1:
            raise InputError(
                f"{place}: APDL ignores case, so it cannot tell '{names[0]}' from '{names[1]}'; rename one"
            )
        if upper in deck.assigned:
            raise InputError(
                f"{deck.assigned[upper]}: the deck sets {upper} itself, which would override the study's "
                f"'{name}'; remove this line, or rename one of the two"
            )
        if by_table is not None and scope.restrict([name]).variables:
            if is_passed:
                continue  # a label or a command that is spelt like a column
            raise InputError(f"{place}: '{name}' varies, so a looping deck must read it; add it to table.columns")
        if problem := _unfit(name):
            if is_passed and _RESERVED.fullmatch(upper):
                continue  # the deck means the label
            raise InputError(
                f"{place}: APDL cannot take the name '{name}': {problem}; rename it, "
                f"or use only {{{{ {name} }}}} in the deck"
            )
        pieces += _define(name, scope, deck.name)
    return Template.join(pieces)


def _is_passed(name: str, scope: Scope, passed: set[str]) -> bool:
    return not passed.isdisjoint(scope.fields.get(name, (name,)))


def _unfit(name: str) -> str:
    if not re.fullmatch(APDL_NAME, name):
        return "it allows an ASCII letter followed by at most 31 letters, digits or _"
    return "it is a label or a reserved name" if _RESERVED.fullmatch(name.upper()) else ""


def _define(name: str, scope: Scope, place: str) -> list[bytes | Placeholder]:
    if name not in scope.fields:
        return [f"{name}=".encode(), Placeholder(Expression.reference(name), "", place), b"\n"]
    members = scope.fields[name]
    # Deleted first, because dimensioning an array again after RESUME is an error.
    pieces: list[bytes | Placeholder] = [f"*DEL,{name},,NOPR\n*DIM,{name},ARRAY,{len(members)}\n".encode()]
    for index, member in enumerate(members, 1):
        pieces += [f"{name}({index})=".encode(), Placeholder(Expression.reference(member), "", place), b"\n"]
    return pieces
