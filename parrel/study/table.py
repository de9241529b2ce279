"""A table of the study file that knows where it stands, so that every error can name its place."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from parrel.errors import InputError, suggest
from parrel.formulas.expressions import Expression, ExpressionError
from parrel.study.values import describe, to_number


class Schema(BaseModel):
    """The keys of one table. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
    aliases: ClassVar[Mapping[str, str]] = {}


SchemaType = TypeVar("SchemaType", bound=Schema)
Value = TypeVar("Value")

_EXPECTED = {
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "list_type": "a list in [ ]",
    "tuple_type": "a list in [ ]",
    "dict_type": "a table in { }",
    "model_type": "a table in { }",
}


@dataclass(frozen=True)
class Table:
    data: Mapping[str, Any]
    file: Path
    place: str = ""

    def where(self, key: str | None = None) -> str:
        place = self._join(key)
        return f"{self.file}: {place}" if place else str(self.file)

    def error(self, message: str, key: str | None = None) -> InputError:
        return InputError(f"{self.where(key)}: {message}")

    def table(self, key: str) -> "Table":
        """The table under `key`; empty if there is none."""
        return self.nested(self.data.get(key, {}), key)

    def nested(self, value: Any, key: str) -> "Table":
        """`value` as a table that stands at `key`, such as "members[2]"."""
        if not isinstance(value, Mapping):
            raise self.error(f"expected a table of keys and values, not {describe(value)}", key)
        return Table(value, self.file, self._join(key))

    def without(self, *keys: str) -> "Table":
        return replace(self, data={key: value for key, value in self.data.items() if key not in keys})

    def convert(self, key: str, converter: Callable[[Any], Value]) -> Value:
        """One required value, through a converter that raises ValueError."""
        if key not in self.data:
            raise self.error(f"the key '{key}' is missing; add it")
        try:
            return converter(self.data[key])
        except ValueError as error:
            raise self.error(str(error), key) from None

    def parse(self, schema: type[SchemaType]) -> SchemaType:
        spellings = {name.lower(): name for name in schema.model_fields} | dict(schema.aliases)
        data: dict[str, Any] = {}
        for key, value in self.data.items():
            name = key if key in schema.model_fields else spellings.get(str(key).lower())
            if name is None:
                raise self.error(f"unknown key '{key}'; {suggest(str(key), schema.model_fields)}")
            if name in data:
                raise self.error(f"'{name}' is given twice, once as '{key}'; keep one")
            data[name] = value
        try:
            return schema.model_validate(data)
        except ValidationError as error:
            raise self._explain(error.errors()[0]) from None

    def expression(self, value: Any, key: str, known: Iterable[str] | None) -> Expression:
        """A number or formula that stands at `key` and may use the `known` names (None: any)."""
        try:
            if not isinstance(value, str):
                return Expression.constant(to_number(value))
            return Expression.parse(value, known)
        except (ExpressionError, ValueError) as error:
            raise self.error(str(error), key) from None

    def path(self, text: str, key: str) -> Path:
        """An existing file or folder, named relative to the study file."""
        path = (self.file.parent / Path(text).expanduser()).absolute()
        if text and "\0" not in text and path.exists():
            return path
        if "\\" in text or not text.isprintable():
            raise self.error(f"{text!r} is not found: it has Windows backslashes; use forward slashes", key)
        siblings = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggest(path.name, siblings)
        fix = hint if hint.endswith("?") else "paths are relative to the study file"
        raise self.error(f"'{text}' is not found in {path.parent}; {fix}", key)

    def _join(self, key: str | None) -> str:
        return ".".join(part for part in (self.place, key) if part)

    def _explain(self, problem: Mapping[str, Any]) -> InputError:
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])[1:]
        kind, given = problem["type"], describe(problem["input"])
        if kind == "missing":
            return self.error(f"the key '{key}' is missing; add it")
        if kind == "value_error":
            return self.error(str(problem["ctx"]["error"]), key)
        if kind in _EXPECTED:
            return self.error(f"expected {_EXPECTED[kind]}, not {given}", key)
        return self.error(f"{problem['msg'].replace('Input should', 'must')}, not {given}", key)
