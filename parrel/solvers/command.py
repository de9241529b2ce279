"""Any program that reads its inputs from files or arguments and writes its responses as text."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from parrel.formulas.scope import Scope
from parrel.solvers.external.crash import RunCrashed, describe_exit
from parrel.solvers.external.executable import find_executable
from parrel.solvers.external.file_response import FileResponse
from parrel.solvers.external.inputs import Inputs
from parrel.solvers.external.model import ExternalModel, common_fields, parse_responses
from parrel.solvers.external.runner import ExternalRunner, Values
from parrel.solvers.external.settings import ExternalSettings, Text
from parrel.solvers.external.template import Template, split
from parrel.solvers.model import Outcome, Runner, digest
from parrel.stopping import Stop
from parrel.study.table import Table
from parrel.study.values import Count


def _to_arguments(value: Any) -> Any:
    if not isinstance(value, list | tuple) or not value:
        raise ValueError('expected a list such as ["python3", "model.py", "{{ x }}"]; no shell splits it')
    return value


class CommandSettings(ExternalSettings):
    command: Annotated[tuple[Text, ...], BeforeValidator(_to_arguments)]
    digits: Count = 7


@dataclass(frozen=True, kw_only=True, eq=False)
class CommandModel(ExternalModel):
    program: str
    arguments: tuple[Template, ...]
    outputs: Mapping[str, FileResponse]

    def runner(self, out: Path, stop: Stop) -> Runner:
        return CommandRunner(self, out, stop)


class CommandRunner(ExternalRunner[CommandModel]):
    def run(self, folder: Path, values: Values) -> Outcome:
        model, timeout = self.model, self.model.settings.timeout
        arguments = [os.fsdecode(argument.render(values)) for argument in model.arguments]
        status = self.launch([model.program, *arguments], folder, timeout)
        if status != 0:
            raise RunCrashed(describe_exit(Path(model.program).name, status, timeout))
        return Outcome({name: output.read(folder) for name, output in model.outputs.items()})


def build(model: Table, responses: Table, scope: Scope) -> CommandModel:
    settings = model.parse(CommandSettings)
    outputs = parse_responses(responses, FileResponse, 'stress = { file = "result.txt" }')
    inputs = Inputs(model, settings, scope)
    written = {output.file for output in outputs.values()}
    program = _program(settings.command[0], inputs)
    arguments, portable = [], []
    for position, text in enumerate(settings.command[1:], 2):
        text, without_paths = _claim_file(text, inputs, written)
        portable.append(without_paths)
        place = f"{model.file.name}: {model.place}.command[{position}]"
        arguments.append(inputs.use(Template.join(split(os.fsencode(text), place, scope))))
    inputs.record("command", digest(repr(portable).encode()))
    for name, output in outputs.items():
        inputs.require_fresh(output.file, responses, f"{name}.file")
    return CommandModel(
        **common_fields("command", inputs, outputs),
        digits=min(settings.digits, 15),
        program=program,
        arguments=tuple(arguments),
        outputs=outputs,
    )


def _program(text: str, inputs: Inputs) -> str:
    if "{{" in text:
        raise inputs.table.error("the program's own name cannot hold a placeholder", "command")
    name = os.path.normpath(text)
    if name in inputs.files and ("/" in text or not inputs.settings.which(text)):
        if not inputs.files[name].executable:
            raise inputs.table.error(f"'{text}' is not executable; run: chmod +x {inputs.sources[name]}", "command")
        inputs.record("executable", name)
        return f"./{name}"
    if " " in text and not (inputs.table.file.parent / text).exists() and not inputs.settings.which(text):
        raise inputs.table.error(
            f"the program '{text}' is not found; make each word its own item of the list", "command"
        )
    return find_executable(text, inputs, "command", watch_binary=True)


def _claim_file(argument: str, inputs: Inputs, written: Collection[str]) -> tuple[str, str]:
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
    inputs.add_copy(name, path, "command", kind="script")
    return argument, argument
