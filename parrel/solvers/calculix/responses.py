"""The entries of [responses], checked against what the deck will write."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from parrel.errors import suggest
from parrel.solvers.calculix.outline import BINARY_CARDS, MODAL, TIMED, Outline, Request, Sets, Step
from parrel.solvers.calculix.quantities import ALIASES, INVARIANTS, QUANTITIES, TENSOR, component_name
from parrel.solvers.calculix.readers import BucklingReader, FieldReader, FrequencyReader, PrintReader, Reader
from parrel.solvers.model import ResponseSchema
from parrel.study.table import Table
from parrel.study.values import Count, one_of, to_count

_SOURCES = ("print", "field", "frequency", "buckling")
_STATE_KEYS = ("node", "element", "set", "point", "component", "reduce", "over_time")
_LARGEST = {"maxabs": "absmax", "maximum": "max", "minimum": "min"}


def _to_component(value: Any) -> int | str:
    return value if isinstance(value, str) and not value.strip().isdecimal() else to_count(value)


Variable = Annotated[str, one_of(*QUANTITIES, **ALIASES)]


class CalculixResponse(ResponseSchema):
    print: Variable | None = None
    field: Variable | None = None
    frequency: Count | None = None
    buckling: Count | None = None
    node: Count | None = None
    element: Count | None = None
    set: str | None = None
    point: Count | None = None
    component: Annotated[int | str, BeforeValidator(_to_component)] | None = None
    step: Count | None = None
    reduce: Annotated[str, one_of("max", "min", "absmax", "sum", "mean", total="sum", **_LARGEST)] | None = None
    over_time: Annotated[str, one_of("max", "min", "absmax", **_LARGEST)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self._given(_SOURCES)) != 1:
            raise ValueError('give exactly one of print = "U", field = "U", frequency = 1 and buckling = 1')
        if not (self.print or self.field) and (extra := self._given(_STATE_KEYS)):
            raise ValueError(f"'{extra[0]}' has no meaning for a frequency or a buckling factor; remove it")
        if len(self._given(("node", "element", "set"))) > 1:
            raise ValueError("give only one of 'node', 'element' and 'set'")
        return self

    def _given(self, keys: tuple[str, ...]) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]


def plan(response: CalculixResponse, table: Table, outline: Outline, cautions: list[str]) -> Reader:
    """The reader of a response. Raises InputError if no run could deliver it."""
    if variable := response.print or response.field:
        return _StatePlan(response, variable, table, outline).reader(cautions)
    kind, key = ("FREQUENCY", "frequency") if response.frequency else ("BUCKLE", "buckling")
    mode = response.frequency or response.buckling or 1
    steps = [step for step in outline.steps if step.kind == kind]
    step = _pick_step(steps, response.step, f"*{kind}", table)
    asked = step.procedure.data[0].fields[0] if step.procedure and step.procedure.data else ""
    if asked.isdecimal() and mode > int(asked):
        raise table.error(f"step {step.number} computes only {asked} mode(s); ask for more under *{kind}", key)
    return (FrequencyReader if response.frequency else BucklingReader)(mode, step.number, steps.index(step), len(steps))


def _pick_step(steps: list[Step], number: int | None, kind: str, table: Table) -> Step:
    if not steps:
        raise table.error(f"the deck has no {kind} step; add one")
    for step in reversed(steps):
        if number in (None, step.number):
            return step
    numbers = ", ".join(str(step.number) for step in steps)
    raise table.error(f"the deck has no {kind} step with the number {number}; choose from {numbers}", "step")


class _StatePlan:
    def __init__(self, response: CalculixResponse, variable: str, table: Table, outline: Outline) -> None:
        self.response, self.variable, self.table, self.outline = response, variable, table, outline
        self.quantity = QUANTITIES[variable]
        timed = [step for step in outline.steps if step.kind in TIMED]
        self.step = _pick_step(timed, response.step, "static, dynamic or thermal", table)
        self.by_node = bool(response.field) or self.quantity.card == "NODEPRINT"
        self.number = response.node or response.element
        self.set = "".join((response.set or "").split()).upper()
        try:
            self.component = component_name(variable, response.component, bool(response.field))
        except ValueError as error:
            raise table.error(str(error), "component") from None

    @property
    def sets(self) -> Sets:
        return self.outline.node_sets if self.by_node else self.outline.element_sets

    def reader(self, cautions: list[str]) -> Reader:
        response = self.response
        self._check_location()
        self._check_beams(cautions)
        if response.reduce == "sum" and self.quantity.components == TENSOR:
            raise self.table.error(f"a sum of {self.variable} has no meaning; use max, min, absmax or mean", "reduce")
        shared: dict[str, Any] = {
            "variable": self.variable,
            "component": self.component,
            "step": self.step.number,
            "number": self.number,
            "point": response.point,
            "reduce": response.reduce,
            "over_time": response.over_time,
        }
        if response.field:
            return FieldReader(**shared, nodes=self._field_nodes())
        requests = self._print_requests()
        use_total = (
            bool(requests[0].totals and self.quantity.total) and response.reduce in ("sum", None) and not self.number
        )
        use_total = use_total and (response.reduce == "sum" or requests[0].totals == "ONLY")
        if not use_total:
            if all(request.totals == "ONLY" for request in requests) and self.quantity.total:
                raise self.table.error('the deck prints the total only; use set and reduce = "sum", or TOTALS=YES')
            self._require_reduce(self.sets.get(requests[0].set))
        return PrintReader(
            **shared,
            label=self.quantity.total if use_total else self.quantity.label,
            sets=tuple((request.set, self._silent_tables(request, use_total)) for request in requests),
            is_last_step=self.step is self.outline.steps[-1],
        )

    def _check_location(self) -> None:
        response, what = (
            self.response,
            f"{self.variable} in the {'.frd' if self.response.field else '.dat'} file",
        )
        if response.print and self.quantity.card == "CONTACTPRINT":
            if self.number or self.set or response.point:
                raise self.table.error(f"{what} covers all contact; give only 'component' and 'reduce'")
        elif self.by_node and (response.element or response.point):
            raise self.table.error(f"{what} is given at nodes; use 'node' or a node 'set'")
        elif not self.by_node and response.node:
            raise self.table.error(f"{what} is given in elements; use 'element' or 'set', or 'field' for nodes")
        if self.set and self.set not in self.sets:
            kind = "node" if self.by_node else "element"
            raise self.table.error(
                f"the deck has no {kind} set '{response.set}'; {suggest(self.set, self.sets)}", "set"
            )

    def _check_beams(self, cautions: list[str]) -> None:
        types = self.outline.element_types
        if self.variable == "RF" and any(name == "U1" or name.startswith(("B2", "B3")) for name in types):
            cautions.append("ccx's RF is unreliable at the nodes of beams; check it by hand, or use section forces")
        if self.variable == "S" and "U1" in types and self.component in INVARIANTS:
            problem = "S of a U1 beam holds end forces, not stresses"
            if types == {"U1"}:
                raise self.table.error(f"{problem}; pick one by its number", "component")
            cautions.append(f"{problem}; keep such beams out of {self.component}")
        if self.component in ("rx", "ry", "rz") and not any(name.startswith("U") for name in types):
            raise self.table.error("ccx prints rotations for user elements such as U1 only", "component")

    def _require_reduce(self, members: frozenset[int] | None) -> None:
        if self.response.reduce is None and not self.number and members is not None and len(members) > 1:
            raise self.table.error(
                f'the set has {len(members)} members; add reduce = "max", "min", "absmax", "sum" or "mean"'
            )

    def _print_requests(self) -> list[Request]:
        card = {"NODEPRINT": "*NODE PRINT, NSET=", "ELPRINT": "*EL PRINT, ELSET="}.get(self.quantity.card)
        requests = [r for r in self.step.requests if (r.card, r.variable) == (self.quantity.card, self.variable)]
        if card is None:
            requests = [request._replace(set="") for request in requests]
        elif self.set:
            requests = [request for request in requests if request.set == self.set]
        else:
            requests = [request for request in requests if self._may_hold_number(request.set)]
        if not requests:
            where = f" for set {self.set}" if self.set else ""
            where = f" for a set with {'node' if self.by_node else 'element'} {self.number}" if self.number else where
            line = f"{card}{self.set or '...'}" if card else "*CONTACT PRINT"
            raise self.table.error(
                f"step {self.step.number} of {self.outline.deck.name} does not print {self.variable}{where}; "
                f"add the lines '{line}' and '{self.variable}' to it"
            )
        names = sorted({request.set for request in requests})
        if not self.number and len(names) > 1:
            raise self.table.error(f"the deck prints {self.variable} for {', '.join(names)}; pick one with 'set'")
        return requests

    def _may_hold_number(self, name: str) -> bool:
        members = self.sets.get(name, frozenset())
        return name in self.sets and (self.number is None or members is None or self.number in members)

    def _silent_tables(self, wanted: Request, total: bool) -> frozenset[int]:
        def prints(request: Request) -> bool:
            same = request[:3] == wanted[:3]
            return same and (bool(request.totals) if total else request.totals != "ONLY" or not self.quantity.total)

        modal = [step for step in self.outline.steps if step.kind in MODAL]
        return frozenset(index for index, step in enumerate(modal) if not any(map(prints, step.requests)))

    def _field_nodes(self) -> frozenset[int] | None:
        if not self.quantity.field:
            raise self.table.error(f"the .frd file cannot hold {self.variable}; use 'print'", "field")
        if binary := self.outline.deck.find(*BINARY_CARDS):
            raise binary[0].head.error("this request makes the .frd file binary; use *NODE FILE and *EL FILE")
        if not any(not r.is_print and r.variable == self.variable for r in self.step.requests):
            card = {"NODEPRINT": "*NODE FILE", "ELPRINT": "*EL FILE"}.get(self.quantity.card, "*CONTACT FILE")
            raise self.table.error(
                f"step {self.step.number} of {self.outline.deck.name} does not write {self.variable} to the "
                f".frd file; add the lines '{card}' and '{self.variable}' to it"
            )
        if not self.set:
            return None
        if (members := self.sets[self.set]) is None:
            raise self.table.error("the set's members are not plain numbers in the deck; use 'print'", "set")
        self._require_reduce(members)
        return members
