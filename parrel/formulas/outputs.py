"""What is computed from a model's responses: derived responses, limit states and systems."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from parrel.arrays import Array
from parrel.formulas.expressions import Expression, Step
from parrel.formulas.scope import Scope


def limit_key(name: str) -> str:
    """Limit states have a namespace of their own, so one may share a response's name."""
    return f"limit state {name}"


@dataclass(frozen=True)
class System:
    kind: str  # "series" fails if any member does, "parallel" if all do
    members: tuple[str, ...]

    @property
    def text(self) -> str:
        return f"{'min' if self.kind == 'series' else 'max'}({', '.join(self.members)})"

    @property
    def expression(self) -> Expression:
        steps: list[Step] = [("name", limit_key(member)) for member in self.members]
        steps += [("apply", "min" if self.kind == "series" else "max")] * (len(self.members) - 1)
        return Expression(self.text, tuple(steps))


@dataclass(frozen=True, eq=False)
class Outputs:
    """Maps (variables, responses) to columns: first `reported` responses, then `limit_names`."""

    scope: Scope  # what the formulas use directly, not through the model
    responses: tuple[str, ...]  # the model's, in its order
    derived: Mapping[str, Expression]
    limit_states: Mapping[str, Expression]
    systems: Mapping[str, System]
    # Positive factors on the members of systems, for `margins` alone. They change no sign, but without them
    # a search would follow whichever member has the smallest units.
    weights: Mapping[str, float] = field(default_factory=dict)

    @cached_property
    def reported(self) -> tuple[str, ...]:
        """Without a model, limit states are carried as responses; those are not listed twice."""
        hidden = set(map(limit_key, self.limit_states))
        return (*(name for name in self.responses if name not in hidden), *self.derived)

    @cached_property
    def limit_names(self) -> tuple[str, ...]:
        return (*self.limit_states, *self.systems)

    @cached_property
    def keys(self) -> tuple[str, ...]:
        return (*self.reported, *map(limit_key, self.limit_names))

    @cached_property
    def definitions(self) -> dict[str, Expression]:
        """Every formula by its key, in an order in which they can be evaluated."""
        own = {limit_key(name): formula for name, formula in self.limit_states.items()}
        own |= {limit_key(name): system.expression for name, system in self.systems.items()}
        return {**self.derived, **{key: formula for key, formula in own.items() if key not in self.responses}}

    def evaluate(self, x: Array, responses: Array) -> Array:
        """(points, scope.variables) and (points, responses) -> (points, keys)."""
        values: dict[str, Any] = self.scope.evaluate(x) | dict(zip(self.responses, responses.T, strict=True))
        for key, formula in self.definitions.items():
            values[key] = formula.evaluate(values)
        columns = np.empty((len(self.keys), len(responses)))
        for column, key in zip(columns, self.keys, strict=True):
            column[:] = values[key]
        return columns.T

    def margins(self, values: Array) -> Array:
        """(points, keys) -> (points, limit names): what searches follow, with the members of systems weighted."""
        g = values[:, len(self.reported) :]
        if not self.weights:
            return g
        columns = dict(zip(self.limit_names, g.T, strict=True))
        for name, system in self.systems.items():
            members = [columns[member] * self.weights.get(member, 1.0) for member in system.members]
            columns[name] = np.min(members, axis=0) if system.kind == "series" else np.max(members, axis=0)
        return np.array(list(columns.values())).T

    def sources(self, limit_name: str) -> set[str]:
        """The model responses, variables and parameters that a limit state or system rests on."""
        needed = {limit_key(limit_name)}
        for key, formula in reversed(self.definitions.items()):
            if key in needed:
                needed.update(formula.names)
        return needed - set(self.definitions)
