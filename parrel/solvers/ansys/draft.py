"""A study drafted from an APDL deck: variables from its NAME=number lines, and responses from its *GETs."""

import math
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from parrel.errors import InputError
from parrel.formulas.scope import Scope
from parrel.solvers.ansys.apdl import Statement
from parrel.solvers.ansys.deck import Deck
from parrel.solvers.ansys.description import value_of
from parrel.solvers.ansys.locate import find_mapdl
from parrel.solvers.ansys.parameters import Parameters
from parrel.solvers.ansys.pitfalls import check_pitfalls
from parrel.solvers.ansys.settings import APDL_NAME, AnsysSettings
from parrel.solvers.draft import Draft, Entry
from parrel.solvers.external.inputs import Inputs
from parrel.study.table import Table


class _Role(NamedTuple):
    words: str
    dist: str
    cov: float  # a first guess, of the size that is usual for steel structures
    commands: dict[str, int]  # the commands that give a value this role, from this field on (counted from 0)


def _from(field: int, commands: str) -> dict[str, int]:
    return dict.fromkeys(commands.split(), field)


# A value that reaches several gets the first. A length that also enters a load is still a length.
_ROLES = (
    _Role("a dimension", "normal", 0.01, _from(1, "N K") | _from(0, "BLOCK BLC4 BLC5 RECTNG CYL4 CYLIND PCIRC SPHERE")),
    _Role("a dimension", "normal", 0.01, _from(3, "VEXT") | _from(1, "VOFFST") | _from(4, "KGEN LGEN AGEN VGEN")),
    _Role("a section's size", "normal", 0.03, _from(1, "R") | _from(0, "RMORE SECDATA")),
    _Role("a material's property", "lognormal", 0.05, _from(2, "MP MPDATA") | _from(1, "TBDATA TBPT")),
    _Role("a load", "gumbel", 0.15, _from(2, "F FK SF SFL BF BFA BFV BFE") | _from(3, "SFA SFE SFBEAM")),
    _Role("a load", "normal", 0.10, _from(2, "D DK DA") | _from(3, "DL") | _from(0, "ACEL OMEGA TUNIF BFUNIF")),
)
# The fields that take a count or an item's number, and so must stay whole.
_WHOLE = {
    **dict.fromkeys(("N", "K", "F", "FK", "D", "DK", "R", "ET", "MAT", "TYPE", "REAL", "NGEN", "EGEN", "KGEN"), (0,)),
    **dict.fromkeys(("E", "L", "A", "NSUBST", "MXPAND", "KEYOPT"), (0, 1, 2, 3)),
    **{"*DO": (1, 2, 3), "*DIM": (2, 3, 4), "LESIZE": (3,), "ESIZE": (1,), "MODOPT": (1,), "BUCOPT": (1,)},
}
_GET_FUNCTIONS = frozenset(f"{name}(" for name in ("UX", "UY", "UZ", "ROTX", "ROTY", "ROTZ", "TEMP", "PRES"))
_NO_RESULT = re.compile(r"COUN\w*|NUM|NXT[HL]|IM(AX|IN)|(M[XN])?LOC|ATTR|NODE|TIME|DIM|TYPE|JOBNAM\w*")
_NOT_UNCERTAIN = re.compile(r"PI|G|GRAV\w*")


def draft(path: Path) -> Draft:
    settings = AnsysSettings(deck=path.name)
    deck = _read(path, settings, Scope(()))
    check_pitfalls(deck, (), ())
    result = Draft("ansys", path)
    problems = list(deck.problems)
    _add_variables(result, deck, path, settings)
    _add_responses(result, deck)
    if not result.variables:
        problems.append(
            f"{deck.name}: no line such as LOAD=1000 gives a load, a material or a size its value; "
            "give each uncertain number a name in that way"
        )
    if not result.responses:
        problems.append(
            f"{deck.name}: the deck keeps no result in a parameter; after SOLVE and /POST1, add a line such as "
            "*GET,SAG,NODE,12,U,Y"
        )
    if problems:
        raise InputError("\n".join(problems))
    first = next(iter(result.responses))
    limit = result.free_name(f"{first}_limit")
    result.parameters[limit] = Entry(1.0, f"a guess; `parrel check` shows {first} at the means")
    result.limit_states["limit"] = Entry(f"{limit} - abs({first})", "a guess")
    if find_mapdl(settings) is None:
        result.comments.append("ANSYS was not found. Load its module, or give [model] the key executable.")
    return result


def _read(path: Path, settings: AnsysSettings, scope: Scope) -> Deck:
    return Deck(path.absolute(), Inputs(Table({}, path.absolute().with_suffix(".toml"), "model"), settings, scope))


def _add_variables(result: Draft, deck: Deck, path: Path, settings: AnsysSettings) -> None:
    roles, whole = _roles(deck)
    spelling = {s.target: s.field(0) for s in deck.flow if s.constant and re.fullmatch(APDL_NAME, s.target)}
    # The study's own rules say which lines are defaults.
    trial = _read(path, settings, scope := Scope(tuple(spelling)))
    overrides = Parameters(trial, scope, None, ())
    fixed = []
    for name, place, _, default in overrides.overrides:
        mean = value_of(default)
        is_count = name in whole and mean is not None and mean.is_integer()
        is_usable = name in roles and name not in overrides.refused and not _NOT_UNCERTAIN.fullmatch(name)
        if not (is_usable and mean and math.isfinite(mean)) or is_count:
            fixed.append(f"{spelling[name]}={default}")
            continue
        role = _ROLES[roles[name]]
        # APDL ignores case, so a name that formulas reserve can be spelt otherwise.
        wanted = spelling[name] if result.free_name(spelling[name]) == spelling[name] else name
        comment = f"{role.words}, from {place}; the scatter is a guess"
        result.add_variable(wanted, mean, role.dist if mean > 0 else "normal", role.cov, comment)
    if fixed:
        result.comments.append(f"These keep the deck's values, unless you give them a line here: {', '.join(fixed)}.")


def _roles(deck: Deck) -> tuple[dict[str, int], set[str]]:
    """Each parameter's place in `_ROLES`, by the commands that its value reaches; and those that count something."""
    sources: dict[str, set[str]] = defaultdict(set)
    counted: dict[str, set[str]] = defaultdict(set)
    roles: dict[str, int] = {}
    whole: set[str] = set()

    def names_in(fields: list[str], made_from: dict[str, set[str]]) -> set[str]:
        words = set(re.findall(r"[A-Z]\w*", ",".join(fields).upper())) & {r.rstrip("(") for r in statement.reads}
        return words.union(*(made_from[word] for word in words))

    for statement in deck.flow:
        if statement.name == "=":
            sources[statement.target] |= names_in(statement.fields[1:], sources)
            if "NINT(" not in statement.reads:
                counted[statement.target] |= names_in(statement.fields[1:], counted)
        counts = [statement.field(index) for index in _WHOLE.get(statement.name, ())]
        whole |= names_in([text for text in counts if "(" not in text], counted)
        for index, role in enumerate(_ROLES):
            if statement.name in role.commands:
                for name in names_in(statement.fields[role.commands[statement.name] :], sources):
                    roles[name] = min(index, roles.get(name, index))
    return roles, whole


def _add_responses(result: Draft, deck: Deck) -> None:
    results: dict[str, Statement] = {}
    used: set[str] = set()
    has_solved = False
    for statement in deck.flow:
        has_solved |= statement.is_a("SOLVE", "LSSOLVE")
        if not (has_solved and statement.target):
            continue
        is_fetched = statement.name == "*GET" and not _NO_RESULT.fullmatch(statement.field(3).upper())
        parts = {name.rstrip("(") for name in statement.reads}.intersection(results)
        if is_fetched or (statement.name in ("=", "*VSC") and (parts or statement.reads & _GET_FUNCTIONS)):
            results[statement.target] = statement
            used |= parts - {statement.target}
        elif statement.name == "*VGE":
            results[statement.target] = statement
    # What the deck works out from other results comes first, and so gets the limit.
    for name, statement in sorted(results.items(), key=lambda item: item[0] in used):
        # A *GET in a loop keeps only the last round's value.
        is_scratch = name in used and any(block.name in ("*DO", "*DOW") for block in statement.blocks)
        if re.fullmatch(APDL_NAME, statement.field(0)) and not is_scratch:
            comment = f"{statement.place}: {statement.text[:70]}"
            result.responses[result.free_name(name.lower())] = Entry({"parameter": name}, comment)
