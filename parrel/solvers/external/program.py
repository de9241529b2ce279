"""A program with its arguments, as `command` and `prepare` give them."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from parrel.solvers.external.executable import find_executable
from parrel.solvers.external.inputs import Inputs
from parrel.solvers.external.template import Template, split
from parrel.solvers.model import digest


@dataclass(frozen=True)
class Program:
    path: str
    arguments: tuple[Template, ...]

    def argv(self, values: Mapping[str, Any]) -> list[str]:
        return [self.path, *(os.fsdecode(argument.render(values)) for argument in self.arguments)]


def read_program(words: Sequence[str], key: str, inputs: Inputs, written: Collection[str] = ()) -> Program:
    """The list at `key` of [model]. It joins the fingerprint, with the files it names, except those `written`."""
    path = _path(words[0], key, inputs)
    arguments, portable = [], []
    for position, text in enumerate(words[1:], 2):
        text, without_paths = _claim_file(text, key, inputs, written)
        portable.append(without_paths)
        place = f"{inputs.table.file.name}: {inputs.table.place}.{key}[{position}]"
        arguments.append(inputs.use(Template.join(split(os.fsencode(text), place, inputs.scope))))
    inputs.record(key, digest(repr(portable).encode()))
    return Program(path, tuple(arguments))


def _path(text: str, key: str, inputs: Inputs) -> str:
    if "{{" in text:
        raise inputs.table.error("the program's own name cannot hold a placeholder", key)
    name = os.path.normpath(text)
    if name in inputs.files and ("/" in text or not inputs.settings.which(text)):
        if not inputs.files[name].executable:
            raise inputs.table.error(f"'{text}' is not executable; run: chmod +x {inputs.sources[name]}", key)
        inputs.record("executable", name)
        return f"./{name}"
    if " " in text and not (inputs.table.file.parent / text).exists() and not inputs.settings.which(text):
        raise inputs.table.error(f"the program '{text}' is not found; make each word its own item of the list", key)
    return find_executable(text, inputs, key, watch_binary=True)


def _claim_file(argument: str, key: str, inputs: Inputs, written: Collection[str]) -> tuple[str, str]:
    """Make a file that an argument names part of the model.

    Returns the argument to pass, and its form for the fingerprint, which has no absolute path.
    """
    option, equals, text = argument.partition("=") if argument.startswith("-") else ("", "", argument)
    name = os.path.normpath(text)
    path = inputs.table.file.parent.absolute() / name
    if name in inputs.files or name in written or name in inputs.reserved or not os.path.isfile(path):
        return argument, argument
    if os.path.isabs(name) or name.startswith("../"):
        inputs.watch(path, "script")
        return f"{option}{equals}{path}", f"{option}{equals}{path.name}"
    inputs.add_copy(name, path, key, kind="script")
    return argument, argument
