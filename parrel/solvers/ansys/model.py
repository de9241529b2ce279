"""The `ansys` solver."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from parrel.errors import InputError, suggest
from parrel.formulas.expressions import Expression
from parrel.formulas.scope import Scope
from parrel.solvers.ansys.deck import Deck
from parrel.solvers.ansys.locate import USUAL_ROOTS, find_mapdl
from parrel.solvers.ansys.log import JOB
from parrel.solvers.ansys.loop import Loop, plan_loop
from parrel.solvers.ansys.loop_runner import COUNT, LoopRunner
from parrel.solvers.ansys.parameters import definitions
from parrel.solvers.ansys.plan import DECK_FILE, RESULT_FILE, AnsysModel
from parrel.solvers.ansys.runner import DeckRunner
from parrel.solvers.ansys.settings import AnsysResponse, AnsysSettings
from parrel.solvers.external.executable import find_executable
from parrel.solvers.external.inputs import Inputs
from parrel.solvers.external.model import common_fields, parse_responses
from parrel.solvers.external.template import Placeholder, Template
from parrel.solvers.model import Runner, digest
from parrel.stopping import Stop
from parrel.study.table import Table

# Parameters come back with 17 digits, but a solution of equations is not that exact.
_PARAMETER_DIGITS = 12
_FILE_DIGITS = 7
_LOOP_POINTS = 100
_OWN_OPTIONS = ("-b", "-i", "-o", "-j", "-np", "-smp", "-dis", "-dir")


@dataclass(frozen=True, kw_only=True, eq=False)
class MapdlModel(AnsysModel):
    loop: Loop | None

    def runner(self, out: Path, stop: Stop) -> Runner:
        return DeckRunner(self, out, stop) if self.loop is None else LoopRunner(self, self.loop, out, stop)


def build(model: Table, responses: Table, scope: Scope) -> MapdlModel:
    settings = model.parse(AnsysSettings)
    outputs = parse_responses(responses, AnsysResponse, 'stress = { parameter = "SMAX" }')
    tables = [settings.table.input, settings.table.output] if settings.table else []
    inputs = Inputs(model, settings, scope, reserved=[f"{JOB}.inp", f"{JOB}.out", RESULT_FILE, *tables])
    path = model.path(settings.deck, "deck")
    deck = Deck(path, inputs)
    loop = plan_loop(settings.table, model.table("table"), deck, scope) if settings.table else None
    columns = None if loop is None else {name for column in loop.columns for name in column.names}
    defining = definitions(deck, scope, columns)
    if loop and loop.settings.count:
        count = Placeholder(Expression.reference(COUNT), "d", deck.name)
        defining = Template.join([*defining.pieces, f"{loop.settings.count}=".encode(), count, b"\n"])
    for name, (source, script) in {DECK_FILE: (path, deck.script), **deck.called}.items():
        inputs.files.pop(name, None)  # listed by the user, and now prepared as a part of the deck
        inputs.add(name, source, script.template(defining), "deck")
    inputs.use(defining)
    if loop:
        _check_loop(loop, outputs, inputs, responses)
        inputs.names |= columns or set()
    else:
        _check_outputs(outputs, deck, inputs, responses)
    _record_options(settings, inputs)
    program = _program(settings, inputs)
    return MapdlModel(
        **common_fields("ansys", inputs, outputs),
        digits=min(_digits(output, loop) for output in outputs.values()),
        runs_per_launch=_runs_per_launch(settings, model),
        program=program,
        definitions=defining,
        outputs=outputs,
        loop=loop,
    )


def _check_outputs(outputs: Mapping[str, AnsysResponse], deck: Deck, inputs: Inputs, responses: Table) -> None:
    builds_names = any(word.endswith("%") for word in deck.words)
    for name, output in outputs.items():
        if output.file:
            inputs.require_fresh(output.file, responses, f"{name}.file")
            if output.file == f"{JOB}.out" or output.file in ("stdout", "stderr"):
                raise responses.error("listings round their numbers; use *GET and 'parameter'", f"{name}.file")
        elif not output.parameter:
            raise responses.error('give either parameter = "NAME" or file = "name.txt"', name)
        elif (stem := output.parameter.partition("(")[0]) not in deck.words and not builds_names:
            raise responses.error(f"{deck.name} never sets {stem}; {suggest(stem, deck.assigned)}", f"{name}.parameter")


def _check_loop(loop: Loop, outputs: Mapping[str, AnsysResponse], inputs: Inputs, responses: Table) -> None:
    if any("{{" in word for word in inputs.settings.prepare):
        raise inputs.table.error("one launch of a looping deck serves many points; remove the placeholders", "prepare")
    for file in inputs.files.values():
        for placeholder in file.content.placeholders if isinstance(file.content, Template) else ():
            if inputs.scope.restrict(placeholder.expression.names).variables:
                raise InputError(
                    f"{placeholder.place}: {{{{ {placeholder.expression.text} }}}} varies, "
                    "but one launch of a "
                    "looping deck serves many points; add it to table.columns and read it from there"
                )
    width = len(loop.output_format.cells) if loop.output_format else None
    for name, output in outputs.items():
        other_keys = output.model_fields_set & {"parameter", "after", "row", "decimal"}
        if other_keys or output.file not in (None, loop.settings.output) or output.column < 1:
            raise responses.error(
                f"a looping deck's responses are columns of '{loop.settings.output}'; write {{ column = 1 }}",
                name,
            )
        if width and output.column > width:
            raise responses.error(f"the output's format has only {width} column(s)", f"{name}.column")
    layout = ([column.canonical for column in loop.columns], loop.settings.model_dump(exclude={"columns"}))
    inputs.record("the table", digest(repr(layout).encode()))


def _record_options(settings: AnsysSettings, inputs: Inputs) -> None:
    for option in settings.arguments:
        if option.lower() in _OWN_OPTIONS:
            raise inputs.table.error(f"parrel sets what '{option}' would; remove it ('cores' sets -np)", "arguments")
    # MAPDL takes any other "-name value" as a parameter, so all but licence and memory can matter.
    previous = ("", *settings.arguments)
    neutral = {"-p", "-m", "-db"}
    if options := [
        word for word, before in zip(settings.arguments, previous, strict=False) if not neutral & {word, before}
    ]:
        inputs.record("arguments", digest(repr(options).encode()))
    if settings.tolerate:
        inputs.record("the tolerated messages", repr(sorted(settings.tolerate)))


def _program(settings: AnsysSettings, inputs: Inputs) -> str:
    if settings.executable:
        return find_executable(settings.executable, inputs, "executable")
    if (found := find_mapdl(settings)) is None:
        raise inputs.table.error(
            f"ANSYS is not found on PATH, under AWP_ROOTnnn or in {', '.join(USUAL_ROOTS)}; "
            "load its module, or set 'executable' to the path of ansysNNN"
        )
    inputs.record("executable", found.name)
    return str(found)


def _runs_per_launch(settings: AnsysSettings, model: Table) -> int:
    rows = settings.table and settings.table.rows
    if rows and (settings.runs_per_launch or 0) > rows:
        raise model.error(f"the deck reads only table.rows = {rows} points; lower this", "runs_per_launch")
    return settings.runs_per_launch or rows or (_LOOP_POINTS if settings.table else 1)


def _digits(output: AnsysResponse, loop: Loop | None) -> int:
    if loop:
        return min(_PARAMETER_DIGITS, loop.digits(output.column))
    return _PARAMETER_DIGITS if output.parameter else _FILE_DIGITS
