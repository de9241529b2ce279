"""The keys of [model] that every external solver takes."""

import shutil
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator

from parrel.study.table import Schema
from parrel.study.values import Count, Duration, Whole, describe, one_of


def to_text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"expected text in quotes, not {describe(value)}")
    if "\0" in str(value):
        raise ValueError("the text holds a zero character; remove it")
    return str(value)


def to_run_file(value: Any) -> str:
    """The name of a file inside a run's folder."""
    text = to_text(value)
    path = PurePosixPath(text)
    if "\\" in text or not text.isprintable():
        raise ValueError(f"{text!r} has Windows backslashes; use forward slashes")
    if path.is_absolute() or ".." in path.parts or not path.parts:
        raise ValueError(f"'{text}' must name a file inside the run's own folder, such as 'result.txt'")
    return str(path)


def _to_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _to_arguments(value: Any) -> Any:
    if not isinstance(value, list | tuple) or not value:
        raise ValueError('expected a list such as ["python3", "model.py", "{{ x }}"]; no shell splits it')
    return value


def _to_placements(value: Any) -> tuple[tuple[str, str], ...]:
    """(name in the run's folder, path); the name is empty where the file keeps its own."""
    if isinstance(value, Mapping):
        return tuple((to_run_file(name), to_text(path)) for name, path in value.items())
    if not isinstance(value := _to_list(value), list | tuple):
        raise ValueError('expected a list such as ["mesh.txt"], or a table { "name in the run" = "path" }')
    return tuple(("", to_text(path)) for path in value)


def _to_variable_name(value: Any) -> str:
    name = to_text(value)
    if not name or "=" in name:
        raise ValueError(f"'{name}' cannot be the name of an environment variable")
    return name


def _to_phrase(value: Any) -> str:
    if not (phrase := to_text(value).strip()):
        raise ValueError("expected some words of the message, not empty text")
    return phrase


Text = Annotated[str, BeforeValidator(to_text)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(_to_list)]
Arguments = Annotated[tuple[Text, ...], BeforeValidator(_to_arguments)]
Phrases = Annotated[tuple[Annotated[str, BeforeValidator(_to_phrase)], ...], BeforeValidator(_to_list)]
RunFile = Annotated[str, BeforeValidator(to_run_file)]
Placements = Annotated[tuple[tuple[str, str], ...], BeforeValidator(_to_placements)]


class ExternalSettings(Schema):
    aliases: ClassVar[Mapping[str, str]] = {"template": "templates", "environment": "env", "threads": "cores"}

    templates: Placements = ()
    files: Placements = ()
    prepare: Arguments = ()
    timeout: Duration | None = None
    retries: Whole = 0
    env: dict[Annotated[str, BeforeValidator(_to_variable_name)], Text] = {}  # noqa: RUF012
    keep_env: Texts = ()
    keep: Annotated[str, one_of("failed", "all", "none")] = "failed"
    scratch: Text = ""
    max_parallel: Count | None = None
    cores: Count = 1

    def which(self, program: str) -> str | None:
        """Where the solver's own PATH leads for a program's bare name."""
        return shutil.which(program, path=self.env.get("PATH"))


def is_tolerated(message: str, phrases: tuple[str, ...]) -> bool:
    squeezed = "".join(message.lower().split())
    return any("".join(phrase.lower().split()) in squeezed for phrase in phrases)
