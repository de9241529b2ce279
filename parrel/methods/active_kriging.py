"""Active learning: Kriging that chooses its own runs, until Pf is as exact as was asked."""

from typing import Annotated

from pydantic import Field

from parrel.learning.exploration import first_size
from parrel.learning.learner import Learner
from parrel.learning.loop import LearningLoop
from parrel.methods.steps.learnt_result import learnt_result
from parrel.methods.steps.surrogate_sampling import require_model_variables
from parrel.methods.steps.verification import verify
from parrel.problem.problem import Problem
from parrel.problem.result import Calls, Method, Result, Settings
from parrel.problem.setup import Setup
from parrel.study.values import Count, Fraction, Whole

DEFAULT_CALLS = 1000
_MOST_VARIABLES = 500


class ActiveKriging(Settings):
    target_error: Annotated[Fraction, Field(ge=1e-3, lt=1)] = 0.05  # relative, at 95%
    max_calls: Calls | None = None
    batch: Annotated[Count, Field(le=1000)] | None = None
    verify: Whole = 0


def run(problem: Problem, settings: ActiveKriging) -> Result:
    # Remembered, so that resuming on another number of ranks gives the same result.
    batch = settings.batch or problem.replay.value("batch", min(problem.runs.workers, 64))
    learner = Learner(problem, settings.max_calls or DEFAULT_CALLS, batch)
    loop = LearningLoop(learner, settings.target_error, may_ease="target_error" not in settings.model_fields_set)
    loop.run()
    return verify(problem, learnt_result(problem, loop, settings.target_error), settings.verify)


def check(setup: Setup, _settings: ActiveKriging) -> None:
    require_model_variables(setup)
    if len(setup.used_axes) > _MOST_VARIABLES:
        raise setup.table.error(f"active learning is limited to {_MOST_VARIABLES} variables; use subset")


def cost(setup: Setup, settings: ActiveKriging) -> tuple[int, int]:
    most = settings.max_calls or DEFAULT_CALLS
    return min(first_size(len(setup.axes)) + 15, most), most + settings.verify


METHOD = Method(ActiveKriging, run, cost, check)
