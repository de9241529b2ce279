"""Any program that reads its inputs from files or arguments and writes its responses as text."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from parrel.formulas.scope import Scope
from parrel.solvers.external.crash import RunCrashed, describe_exit
from parrel.solvers.external.file_fields import FieldResponse, read_files, views_of
from parrel.solvers.external.inputs import Inputs
from parrel.solvers.external.model import ExternalModel, common_fields, parse_responses
from parrel.solvers.external.output_words import judge_output
from parrel.solvers.external.program import Program, read_program
from parrel.solvers.external.runner import ExternalRunner, Values
from parrel.solvers.external.settings import Arguments, ExternalSettings, Phrases
from parrel.solvers.model import Outcome, Runner
from parrel.stopping import Stop
from parrel.study.table import Table
from parrel.study.values import Count


class CommandSettings(ExternalSettings):
    command: Arguments
    digits: Count = 7
    fail_on: Phrases = ()
    require: Phrases = ()
    tolerate: Phrases = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class CommandModel(ExternalModel):
    settings: CommandSettings
    program: Program
    outputs: Mapping[str, FieldResponse]

    def runner(self, out: Path, stop: Stop) -> Runner:
        return CommandRunner(self, out, stop)


class CommandRunner(ExternalRunner[CommandModel]):
    def run(self, folder: Path, values: Values) -> Outcome:
        model, timeout = self.model, self.model.settings.timeout
        status = self.launch(model.program.argv(values), folder, timeout)
        if status != 0:
            raise RunCrashed(describe_exit(Path(model.program.path).name, status, timeout))
        files = dict.fromkeys((*self.streams, *(output.file for output in model.outputs.values() if not output.field)))
        words = (model.settings.fail_on, model.settings.require, model.settings.tolerate)
        lines = judge_output((folder / name for name in files), *words)
        return read_files(model.outputs, model.views, folder, model.digits)._replace(error_lines=lines)


def build(model: Table, responses: Table, scope: Scope) -> CommandModel:
    settings = model.parse(CommandSettings)
    outputs = parse_responses(responses, FieldResponse, 'stress = { file = "result.txt" }')
    inputs = Inputs(model, settings, scope)
    written = {output.file for output in outputs.values()}
    program = read_program(settings.command, "command", inputs, written)
    for name, output in outputs.items():
        inputs.require_fresh(output.file, responses, f"{name}.file")
    if settings.fail_on or settings.require:
        words = (settings.fail_on, settings.require, settings.tolerate if settings.fail_on else ())
        inputs.record("the judging of the output", repr([sorted(phrases) for phrases in words]))
    return CommandModel(
        **common_fields("command", inputs, outputs),
        digits=min(settings.digits, 15),
        program=program,
        outputs=outputs,
        views=views_of(outputs),
    )
