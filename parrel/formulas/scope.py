"""The names that a model or a formula may use: variables, field values and parameters."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from parrel.arrays import Array
from parrel.formulas.expressions import Expression
from parrel.probability.mesh_field import MeshField


@dataclass(frozen=True)
class Scope:
    """`variables` names the columns of a point. A field `E` contributes `E[1]`, `E[2]`, ..."""

    variables: tuple[str, ...]
    # In order of definition. A whole number written as such stays an int.
    parameters: Mapping[str, Expression | int] = field(default_factory=dict)
    fields: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # Field -> the coordinates (one to three) of each of its values.
    field_points: Mapping[str, tuple[tuple[float, ...], ...]] = field(default_factory=dict)
    # These have no value in a point; the weights of their modes are among the variables.
    mesh_fields: Mapping[str, MeshField] = field(default_factory=dict)

    @cached_property
    def names(self) -> Mapping[str, None]:
        """Every usable name, in order."""
        return dict.fromkeys((*self.variables, *self.parameters))

    def restrict(self, names: Iterable[str]) -> "Scope":
        """What `names` depend on, and no more. A field's own name stands for all its values.

        The variables come sorted, so that reordering the study file keeps stored runs valid.
        """
        needed = {member for name in names for member in self.fields.get(name, (name,))}
        on_mesh = {name: found for name, found in self.mesh_fields.items() if name in needed}
        needed.update(*(found.weights for found in on_mesh.values()))
        for name, definition in reversed(list(self.parameters.items())):
            if name in needed and isinstance(definition, Expression):
                needed.update(definition.names)
        return Scope(
            tuple(sorted(needed.intersection(self.variables))),
            {name: definition for name, definition in self.parameters.items() if name in needed},
            {name: members for name, members in self.fields.items() if needed.issuperset(members)},
            self.field_points,
            mesh_fields=on_mesh,
        )

    def evaluate(self, x: Array) -> dict[str, Any]:
        """Every name's value at one point (variables,) or at many (points, variables).

        Constant parameters stay plain numbers either way.
        """
        values: dict[str, Any] = dict(zip(self.variables, x.T if x.ndim == 2 else x.tolist(), strict=True))
        for name, definition in self.parameters.items():
            values[name] = definition.evaluate(values) if isinstance(definition, Expression) else definition
        return values

    def fingerprint(self) -> dict[str, str]:
        parts = {"the list of variables": " ".join(self.variables)}
        for name, definition in self.parameters.items():
            formula = definition if isinstance(definition, Expression) else Expression.constant(definition)
            parts[f"parameter {name}"] = formula.canonical
        return parts | {f"field {name}": found.definition for name, found in self.mesh_fields.items()}
