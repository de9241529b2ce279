"""What the methods that work on K d = F itself have in common."""

from collections.abc import Iterable
from typing import Any

from parrel.arrays import Array
from parrel.fe.system import LinearSystem
from parrel.fe.taylor import Formulas
from parrel.formulas.outputs import Outputs
from parrel.problem.problem import Setup
from parrel.solvers.linear import LinearModel


def require_equations(setup: Setup, instead: Iterable[str]) -> None:
    if not isinstance(setup.model, LinearModel):
        raise setup.table.error(
            "this method needs the model's stiffness matrix, which only the solvers 'frame' and 'matrices' "
            f"show; with this model use {', '.join(instead)}, or auto",
            "method",
        )


def linear_model(setup: Setup) -> LinearModel:
    assert isinstance(setup.model, LinearModel)
    return setup.model


def formulas_of(outputs: Outputs) -> Formulas:
    return Formulas(outputs.scope, outputs.responses, outputs.definitions)


def structure_statistics(system: LinearSystem, responses: int, means: Array, stds: Array) -> dict[str, Any]:
    """The results' entry for the whole structure, from values of the unknowns and then the outputs."""
    unknowns = len(means) - len(system.outputs)
    displacements = {"mean": means[:unknowns], "std": stds[:unknowns]}
    names = {"names": list(system.unknown_names)} if system.unknown_names else {}
    structure: dict[str, Any] = {"displacements": names | displacements}
    if forces := system.outputs[responses:]:
        first = unknowns + responses
        structure["forces"] = {"names": list(forces), "mean": means[first:], "std": stds[first:]}
    return structure
