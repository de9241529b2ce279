"""A mesh field's values as text, for programs that read them from a file or from their deck."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from parrel.formulas.expressions import Expression
from parrel.probability.mesh_field import MeshField
from parrel.solvers.external.template import Placeholder, Template


@dataclass(frozen=True, kw_only=True)
class FieldLines(Placeholder):
    """A line for each place. Its `format` may use {0}, the place's number, and {1}, the value."""

    field: MeshField

    def render(self, values: Mapping[str, Any]) -> bytes:
        return "\n".join(map(self.format.format, self.field.numbers.tolist(), self.field.at(values).tolist())).encode()


def field_lines(field: MeshField, line: str) -> FieldLines:
    return FieldLines(Expression.reference(field.variable.name), line, field.file, field=field)


def field_file(field: MeshField) -> Template:
    """A table with the places' numbers, or else the bare values in 24 columns, which Fortran formats can read."""
    if field.file.lower().endswith(".csv"):
        head = f"{field.place},{field.variable.name}\n".encode()
        return Template((head, field_lines(field, "{0},{1!r}"), b"\n"))
    return Template((field_lines(field, "{1:24.16E}"), b"\n"))
