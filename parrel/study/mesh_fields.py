"""[fields] that lie `on` a set or a mesh. They get their modes once the places are known."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from parrel import limits
from parrel.probability.inputs import Variable
from parrel.study.fields import FieldKeys, read_law, read_lengths
from parrel.study.table import Table
from parrel.study.values import one_of

DEFAULT_VARIANCE = 0.98


class MeshFieldKeys(FieldKeys):
    aliases: ClassVar = {**FieldKeys.aliases, "set": "on", "modes": "terms"}
    on: str = ""
    mesh: str = ""
    at: Annotated[str, one_of("element", "node", elements="element", nodes="node", cells="element")] | None = None
    file: str = ""
    points: Any = None
    grid: Any = None


@dataclass(frozen=True, eq=False)
class FieldRequest:
    variable: Variable
    keys: MeshFieldKeys
    lengths: list[float]
    table: Table

    @property
    def name(self) -> str:
        return self.variable.name


def is_on_mesh(table: Table) -> bool:
    return any(str(key).lower() in ("on", "set", "mesh") for key in table.data)


def read_requests(fields: Table, warnings: list[str]) -> tuple[FieldRequest, ...]:
    tables = {name: fields.table(name) for name in fields.data}
    return tuple(_request(name, table, warnings) for name, table in tables.items() if is_on_mesh(table))


def _request(name: str, table: Table, warnings: list[str]) -> FieldRequest:
    keys = table.parse(MeshFieldKeys)
    if keys.points is not None or keys.grid is not None:
        raise table.error("the positions come from the mesh; remove 'points' or 'grid', or else 'on' and 'mesh'")
    if not (keys.on.strip() or keys.mesh):
        raise table.error('name a set of the deck, or "all"', "on")
    if keys.terms and keys.terms > limits.FIELD_MODES:
        raise table.error(f"a field has at most {limits.FIELD_MODES} modes; lower this", "terms")
    lengths = read_lengths(table, keys)
    if not 1 <= len(lengths) <= 3:
        raise table.error("give one length, or one for each of x, y and z", "length")
    return FieldRequest(read_law(name, table, keys, warnings), keys, lengths, table)
