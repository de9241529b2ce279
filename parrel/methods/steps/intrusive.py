"""What the methods that work on K d = F itself have in common."""

from collections.abc import Iterable

from parrel.arrays import Array
from parrel.fe.system import LinearSystem
from parrel.fe.taylor import Formulas
from parrel.formulas.outputs import Outputs
from parrel.problem.setup import Setup
from parrel.records import NamedMoments, StructureStatistics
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


def structure_statistics(system: LinearSystem, responses: int, means: Array, stds: Array) -> StructureStatistics:
    """The results' entry for the whole structure, from values of the unknowns and then the outputs."""
    unknowns = len(means) - len(system.outputs)
    displacements: NamedMoments = {"mean": means[:unknowns], "std": stds[:unknowns]}
    if system.unknown_names:
        displacements["names"] = list(system.unknown_names)
    structure: StructureStatistics = {"displacements": displacements}
    if forces := system.outputs[responses:]:
        first = unknowns + responses
        structure["forces"] = {"names": list(forces), "mean": means[first:], "std": stds[first:]}
    return structure
