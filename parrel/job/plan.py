"""Everything that can be checked before a solver starts: the model, the formulas and the analyses."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from parrel.errors import InputError, suggest
from parrel.methods.problem import Setup
from parrel.methods.registry import find_method
from parrel.methods.result import Method, Settings
from parrel.solvers.formulas import formula_model
from parrel.solvers.model import CheapModel, Model
from parrel.solvers.registry import build_model, solver_name
from parrel.study.expressions import Expression
from parrel.study.outputs import Outputs, limit_key
from parrel.study.study import Study
from parrel.study.variables import check_name

# Raising one of these carries an analysis on; changing any other key makes it a new one.
_BUDGETS = {"max_calls", "max_iterations", "samples", "target_error"}


def short_digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class Analysis:
    name: str
    method_name: str
    method: Method
    settings: Settings
    setup: Setup


@dataclass(frozen=True, eq=False)
class Plan:
    study: Study
    solver: str
    model: Model
    outputs: Outputs
    analyses: tuple[Analysis, ...]

    @cached_property
    def fingerprint(self) -> dict[str, str]:
        return {"the solver": self.solver, **self.model.scope.fingerprint(), **self.model.fingerprint}

    @cached_property
    def model_key(self) -> str:
        return short_digest(self.fingerprint)

    @cached_property
    def _question(self) -> str:
        inputs = self.study.inputs
        laws = [(variable.name, _rounded(variable.law)) for variable in inputs.variables]
        mixing = None if inputs.mixing is None else f"{inputs.mixing.shape} {np.abs(inputs.mixing).sum():.8g}"
        formulas = [(key, formula.canonical) for key, formula in self.outputs.definitions.items()]
        correlations = list(inputs.correlations.items())
        return short_digest(
            self.model_key,
            laws,
            mixing,
            correlations,
            formulas,
            self.outputs.scope.fingerprint(),
            self.outputs.limit_names,
        )

    def key(self, analysis: Analysis, *, budgets: bool = False) -> str:
        """The same for analyses that would ask for the same points."""
        settings = analysis.settings.model_dump(exclude=set() if budgets else _BUDGETS, exclude_defaults=True)
        bounds = sorted(self.model.bounds.items()) if budgets else None
        return short_digest(
            self._question, self.study.seed, analysis.setup.on_failure, analysis.method_name, settings, bounds
        )

    def select(self, names: Sequence[str]) -> tuple[Analysis, ...]:
        known = [analysis.name for analysis in self.analyses]
        for name in names:
            if name not in known:
                raise InputError(f"{self.study.path}: --only: no analysis '{name}'; {suggest(name, known)}")
        return tuple(analysis for analysis in self.analyses if not names or analysis.name in names)


def _rounded(law: Any) -> list[Any]:
    """A law's parameters, without the last digits that differ between CPUs."""
    values = [getattr(law, name) for name in law.__dataclass_fields__]
    return [type(law).__name__] + [
        f"{value:.10g}" if isinstance(value, float) else _rounded(value) if hasattr(value, "from_normal") else value
        for value in values
    ]


def make_plan(study: Study) -> Plan:
    model, outputs = _model_and_outputs(study)
    tables = (
        {name: study.analyses.table(name) for name in study.analyses.data}
        if "method" not in study.analyses.data
        else None
    )
    if tables is None:
        raise study.analyses.error("an analysis needs a name; write [analyses.NAME] above its keys")
    analyses = []
    for name, table in (tables or {"auto": study.analyses.nested({"method": "auto"}, "auto")}).items():
        method_name, method = find_method(table)
        settings = table.without("method").parse(method.settings)
        setup = Setup(study.inputs, model, outputs, table, study.seed, settings.on_failure or study.on_failure)
        method.check(setup, settings)
        analyses.append(Analysis(name, method_name, method, settings, setup))
    return Plan(study, solver_name(study.model) if study.model else "formulas", model, outputs, tuple(analyses))


def _model_and_outputs(study: Study) -> tuple[Model, Outputs]:
    table, scope = study.responses, study.scope
    for name in table.data:
        check_name(name, table, {*scope.names, *scope.fields})
    written = [name for name, value in table.data.items() if isinstance(value, str)]
    own = table.without(*written)
    if study.model is None and own.data:
        raise table.error("without [model], a response is a formula in quotes; add [model]", next(iter(own.data)))
    model = _solver_model(study, own) if study.model else None
    # A Python function without [responses] is trusted to return the names that formulas use.
    open_ended = model is not None and not model.responses
    known = dict.fromkeys([*scope.names, *(model.responses if model else ())])
    derived: dict[str, Expression] = {}
    for name in written:
        derived[name] = table.expression(table.data[name], name, None if open_ended else known)
        for used in set(derived[name].names).intersection(written) - known.keys():
            raise table.error(f"'{used}' is used before it is defined; move it above '{name}'", name)
        if name in known:
            raise table.error(f"the model already has a response '{name}'; rename this one", name)
        known[name] = None
    limit_states = _read_limit_states(study, None if open_ended else known)
    if model is None:
        direct = {limit_key(name): g for name, g in limit_states.items() if not derived.keys() & set(g.names)}
        model, derived = formula_model(derived | direct, scope), {}
    formulas = [
        *derived.values(),
        *(g for name, g in limit_states.items() if limit_key(name) not in model.responses),
    ]
    used_names = [name for formula in formulas for name in formula.names]
    responses = model.responses or tuple(dict.fromkeys(name for name in used_names if name not in known))
    if not responses:
        raise study.limit_states.error("no limit state uses a response of the model; use one, or remove [model]")
    return model, Outputs(scope.restrict(used_names), responses, derived, limit_states, study.systems)


def _solver_model(study: Study, responses: Any) -> Model:
    assert study.model is not None
    model = build_model(study.model, responses, study.scope)
    if isinstance(model, CheapModel):
        means = study.inputs.means[study.inputs.columns(model.scope.variables)]
        model = model.named(means)
        model.check(means)
        # A function may hand its inputs back; those are no responses.
        model = (
            replace(model, responses=tuple(name for name in model.responses if name not in study.scope.names))
            if not responses.data
            else model
        )
    return model


def _read_limit_states(study: Study, known: dict[str, None] | None) -> dict[str, Expression]:
    table = study.limit_states
    if not table.data:
        raise InputError(
            f'{study.path}: no limit state; add [limit_states] with a line such as strength = "R - S", '
            "where failure is a value <= 0"
        )
    limit_states = {name: table.expression(value, name, known) for name, value in table.data.items()}
    for name, formula in limit_states.items():
        if formula.is_comparison:
            raise table.error(
                "a comparison does not say which side fails; write 'capacity - demand', which fails at <= 0",
                name,
            )
        if not formula.names:
            raise table.error("this is a constant; write a formula such as 'capacity - demand'", name)
    return limit_states
