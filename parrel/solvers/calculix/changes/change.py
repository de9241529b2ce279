"""One entry of `changes`, as the study file gives it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from parrel.errors import InputError, suggest
from parrel.formulas.expressions import Expression
from parrel.formulas.scope import Scope
from parrel.solvers.calculix.cards import Line, literal, set_name
from parrel.solvers.calculix.edits import Slot
from parrel.solvers.external.settings import to_text
from parrel.study.table import Table

POSITION = ("node.x", "node.y", "node.z")
# Kind -> the keys that narrow down what is meant.
_SELECTORS: Mapping[str, tuple[str, ...]] = {
    "material": (),
    "section": (),
    "load": ("set", "node", "element", "step", "card", "direction", "label"),
    "nodes": ("mode", "step"),
}
# Kind -> the keys that hold formulas.
_FORMULAS = {
    "material": (
        *("young", "poisson", "yield", "density", "expansion"),
        *("conductivity", "specific_heat", "stiffness_factor"),
    ),
    "section": (
        *("thickness", "area", "width", "height", "diameter", "radius"),
        *("i11", "i22", "dimensions", "stiffness"),
    ),
    "load": ("factor", "value"),
    "nodes": ("move", "normal", "amplitude"),
}
_LISTS = {"move": '[0, 0, "e0"]', "dimensions": '["b", "h"]'}
_ALIASES = {"e": "young", "nu": "poisson", "fy": "yield", "rho": "density", "dof": "direction"}


@dataclass(frozen=True)
class Change:
    kind: str
    name: str  # of the material, the set or the load's keyword, as ccx compares it
    selectors: Mapping[str, Any]
    formulas: Mapping[str, Expression]  # the items of a list are "move[1]", "move[2]" ...
    table: Table

    @property
    def names(self) -> set[str]:
        return {name for formula in self.formulas.values() for name in formula.names} - set(POSITION)

    @property
    def definition(self) -> str:
        """For the fingerprint."""
        selectors = sorted((key, set_name(str(value))) for key, value in self.selectors.items())
        return repr((self.kind, self.name, selectors, sorted((k, f.canonical) for k, f in self.formulas.items())))

    def unknown(self, what: str, known: Iterable[str]) -> InputError:
        return self.table.error(f"the deck has no {what} '{self.name}'; {listing(self.name, known)}", self.kind)

    def slot(self, line: Line, column: int) -> Slot:
        """A number of the deck. An empty or missing field is 0."""
        text = line.field(column)
        if (value := literal(text)) is not None:
            return Slot(line, column, value)
        if line.placeholder(column):
            raise self.table.error(f"a placeholder already changes this number, at {line.place}; keep one of the two")
        raise line.error(f"expected a number, not '{text[:40]}'")


def listing(wanted: str, known: Iterable[str]) -> str:
    """What the deck has, and the nearest of it."""
    names = list(dict.fromkeys(known))
    if not names:
        return "it has none"
    hint = suggest(wanted, names)
    return f"it has {', '.join(names[:30])}{', ...' * (len(names) > 30)}" + f"; {hint}" * hint.endswith("?")


def read_changes(model: Table, entries: Any, scope: Scope, fields: Iterable[str]) -> list[Change]:
    if not isinstance(entries, list | tuple):
        raise model.error('expected a list such as [{ material = "STEEL", young = "E" }]', "changes")
    names = [*scope.names, *fields]
    return [_change(model.nested(entry, f"changes[{number}]"), names) for number, entry in enumerate(entries, 1)]


def _change(given: Table, names: list[str]) -> Change:
    data = {_ALIASES.get(str(key).lower(), str(key).lower()): value for key, value in given.data.items()}
    if len(data) < len(given.data):
        raise given.error("a key is given twice, in two spellings; keep one")
    table = Table(data, given.file, given.place)
    kinds = [kind for kind in _SELECTORS if kind in data]
    if len(kinds) != 1:
        raise table.error("give exactly one of 'material', 'section', 'load' and 'nodes', to say what changes")
    kind, formulas = kinds[0], {}
    known = [*names, *POSITION] if kind == "nodes" else names
    for key, value in data.items():
        if key not in (keys := (kind, *_SELECTORS[kind], *_FORMULAS[kind])):
            raise table.error(f"unknown key '{key}' for '{kind}'; {suggest(key, keys)}")
        if key in _LISTS:
            if not isinstance(value, list | tuple) or not value or (key == "move" and len(value) not in (2, 3)):
                raise table.error(f"expected a list such as {_LISTS[key]}", key)
            for number, item in enumerate(value, 1):
                formulas[f"{key}[{number}]"] = table.expression(item, f"{key}[{number}]", known)
        elif key in _FORMULAS[kind]:
            formulas[key] = table.expression(value, key, known)
    if not formulas:
        raise table.error(f"nothing is changed; add one of {', '.join(_FORMULAS[kind])}")
    selectors = {key: data[key] for key in _SELECTORS[kind] if key in data}
    return Change(kind, set_name(table.convert(kind, to_text)).removeprefix("*"), selectors, formulas, table)
