"""The `calculix` solver."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from parrel.formulas.expressions import Expression
from parrel.formulas.scope import Scope
from parrel.solvers.calculix.buckling import (
    DOUBT,
    LOAD_SCALES,
    TRUSTED_FACTOR,
    has_scalable_loads,
    scale_loads,
)
from parrel.solvers.calculix.deck import Deck, literal
from parrel.solvers.calculix.job import JOB, Job
from parrel.solvers.calculix.log import judge_log
from parrel.solvers.calculix.outline import Outline
from parrel.solvers.calculix.pitfalls import check_deck
from parrel.solvers.calculix.readers import BucklingReader, Reader
from parrel.solvers.calculix.responses import CalculixResponse, plan
from parrel.solvers.external.crash import RunCrashed
from parrel.solvers.external.executable import find_executable, is_binary
from parrel.solvers.external.inputs import Inputs
from parrel.solvers.external.model import ExternalModel, common_fields, parse_responses
from parrel.solvers.external.runner import ExternalRunner, Values
from parrel.solvers.external.settings import ExternalSettings, Phrases, Text, is_tolerated
from parrel.solvers.external.workspace import STDOUT
from parrel.solvers.model import Outcome, Runner
from parrel.stopping import Stop
from parrel.study.table import Table

DAT_DIGITS, FRD_DIGITS = 7, 6
# Without supports ccx reports no error, only displacements that dwarf the structure.
_RIGID_MOTION_RATIO = 1e4
_RIGID_MOTION = "rigid-body motion"
_ABOUT_FIELDS = "reading *NODE/EL/CONTACT FILE"


class CalculixSettings(ExternalSettings):
    deck: Text
    executable: Text = ""
    tolerate: Phrases = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class CalculixModel(ExternalModel):
    program: str
    readers: Mapping[str, Reader]
    periods: Mapping[int, Expression]
    has_scalable_loads: bool
    tolerate: tuple[str, ...]
    # The largest coordinate that is written out, and the coordinates that vary.
    reach: float
    coordinates: tuple[Expression, ...]

    def runner(self, out: Path, stop: Stop) -> Runner:
        return CalculixRunner(self, out, stop)


class CalculixRunner(ExternalRunner[CalculixModel]):
    streams = (STDOUT,)

    def __init__(self, model: CalculixModel, out: Path, stop: Stop) -> None:
        super().__init__(model, out, stop)
        # ccx starts no other process; a wrapper script might.
        self.reuses_folders = is_binary(model.program) and model.prepare is None

    def run(self, folder: Path, values: Values) -> Outcome:
        job, responses = self._solve(folder, values), {}
        for name, reader in self.model.readers.items():
            try:
                responses[name] = reader.read(job)
                if isinstance(reader, BucklingReader) and reader.factors(job)[0] < TRUSTED_FACTOR:
                    responses[name] = self._confirmed(responses[name], reader, folder, values)
            except ValueError as error:
                raise RunCrashed(f"response '{name}': {error}", "\n".join(job.warnings)) from None
        if self._dwarfs_the_model(job.largest_displacement, values):
            raise RunCrashed(
                f"{_RIGID_MOTION}: a displacement is over {_RIGID_MOTION_RATIO:g} times the model's size; "
                "check the supports",
                f"largest displacement read: {job.largest_displacement:g}",
            )
        return Outcome(responses, warnings=tuple(dict.fromkeys(job.warnings)))

    def _solve(self, folder: Path, values: Values) -> Job:
        model, timeout = self.model, self.model.settings.timeout
        status = self.launch([model.program, "-i", JOB], folder, timeout)
        job = Job(folder, model.periods, values)
        job.warnings += judge_log(folder, status, timeout, model.tolerate)
        return job

    def _confirmed(self, factor: float, reader: BucklingReader, folder: Path, values: Values) -> float:
        """The factor as a run under a smaller load finds it."""
        if is_tolerated(DOUBT, self.model.tolerate):
            return factor
        for scale in LOAD_SCALES if self.model.has_scalable_loads else ():
            check = folder / f"step-{reader.step}-at-{scale:g}"
            if check.exists():  # solved for another response
                job = Job(check, self.model.periods, values)
            else:
                check.mkdir()
                self.place_files(check, values)
                deck = check / f"{JOB}.inp"
                deck.write_bytes(scale_loads(deck.read_bytes(), reader.step, scale))
                job = self._solve(check, values)
            if reader.factors(job)[0] >= TRUSTED_FACTOR:
                found = scale * reader.read(job)
                return factor if math.isclose(found, factor, rel_tol=1e-3) else found
        raise ValueError(
            f"{DOUBT}, so one below {TRUSTED_FACTOR:g} may not be the lowest; divide the loads of the "
            "*BUCKLE step by 100, and the response by 100 in a formula"
        )

    def _dwarfs_the_model(self, displacement: float, values: Values) -> bool:
        model, size = self.model, displacement / _RIGID_MOTION_RATIO
        if size <= model.reach or is_tolerated(_RIGID_MOTION, model.tolerate):
            return False
        reach = model.reach
        for coordinate in model.coordinates:
            if (reach := max(reach, abs(coordinate.evaluate(values)))) >= size:
                return False
        return reach > 0


def build(model: Table, responses: Table, scope: Scope) -> CalculixModel:
    settings = model.parse(CalculixSettings)
    wanted = parse_responses(responses, CalculixResponse, 'sway = { print = "U", node = 3, component = 1 }')
    inputs = Inputs(model, settings, scope, reserved=[f"{JOB}.{suffix}" for suffix in ("dat", "frd", "sta")])
    path = model.path(settings.deck, "deck")
    deck = Deck(path, inputs)
    outline = Outline(deck)
    cautions = check_deck(outline, inputs, settings.tolerate)
    inputs.add(f"{JOB}.inp", path, deck.template, "deck")
    readers = {name: plan(response, responses.table(name), outline, cautions) for name, response in wanted.items()}
    if settings.tolerate:
        inputs.record("the tolerated messages", repr(sorted(settings.tolerate)))
    program = find_executable(settings.executable or _default_program(settings), inputs, "executable")
    reads_fields = any(response.field for response in wanted.values())
    nodes = [line for card in deck.find("NODE") for line in card.data]
    return CalculixModel(
        **common_fields("calculix", inputs, wanted),
        digits=FRD_DIGITS if reads_fields else DAT_DIGITS,
        cautions=tuple(dict.fromkeys(cautions)),
        program=program,
        readers=readers,
        has_scalable_loads=has_scalable_loads(deck),
        periods=outline.periods,
        tolerate=settings.tolerate if reads_fields else (*settings.tolerate, _ABOUT_FIELDS),
        reach=max((abs(literal(text) or 0) for line in nodes for text in line.fields[1:4]), default=0),
        coordinates=tuple(placeholder.expression for line in nodes for placeholder in line.placeholders),
    )


def _default_program(settings: CalculixSettings) -> str:
    """`ccx`, or else the newest on PATH of those that carry a version, such as ccx_2.21."""
    if settings.which("ccx"):
        return "ccx"
    folders = os.get_exec_path({**os.environ, **settings.env})
    names = {path.name for folder in folders for path in Path(folder).glob("ccx_[0-9]*") if os.access(path, os.X_OK)}
    return max(names, default="ccx")
