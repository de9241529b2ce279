"""Active learning: Kriging that chooses its own runs, until Pf is as exact as was asked."""

import math
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from parrel.learning.assessment import NEGLIGIBLE
from parrel.learning.exploration import first_size
from parrel.learning.learner import Learner
from parrel.learning.loop import LearningLoop, Track
from parrel.methods.steps.convergence import judge_no_failure, judge_precision
from parrel.methods.steps.rare_event_result import estimated
from parrel.methods.steps.surrogate_design_point import add_design_point
from parrel.methods.steps.surrogate_sampling import add_statistics, record_fit, require_model_variables
from parrel.methods.steps.verification import verify
from parrel.problem.problem import Problem
from parrel.problem.result import Calls, LimitResult, Method, Result, Settings
from parrel.problem.setup import Setup
from parrel.reliability.rare_event import precise_probability
from parrel.study.values import Count, Fraction, Whole

DEFAULT_CALLS = 1000
_MOST_VARIABLES = 500


class ActiveKriging(Settings):
    target_error: Annotated[Fraction, Field(ge=1e-3, lt=1)] = 0.05  # relative, at 95%
    max_calls: Calls | None = None
    batch: Annotated[Count, Field(le=1000)] | None = None
    verify: Whole = 0


def _limit_result(problem: Problem, loop: LearningLoop, column: int, settings: ActiveKriging) -> LimitResult:
    track: Track = loop.tracks[column]
    state, check, target = track.state, track.check, settings.target_error
    # An unfinished correction still knows more than the model's opinion of itself.
    corrected = track.corrected and check is not None and (track.done or check.margin < state.error * check.factor)
    limit_state = track.tested if track.tested and (track.done or corrected) else state.limit_state
    estimate = precise_probability(
        limit_state, len(limit_state.axes), problem.setup.seed, problem.compute, target / 6, target
    )
    error = max(state.error, check.error if check else 0.0)
    if corrected and check:
        estimate, error = (
            replace(estimate, pf=min(estimate.pf * check.factor, 1.0)),
            check.margin / check.factor,
        )
    if estimate.pf < NEGLIGIBLE:
        estimate = replace(estimate, pf=0.0, undefined=0.0, bound=10 * NEGLIGIBLE)
    elif track.done or corrected:
        estimate = replace(estimate, cov=math.hypot(estimate.cov, error / 1.96))
    limit = estimated(estimate, problem.setup.on_failure)
    limit.covers = ("sampling", "surrogate", *limit.covers[1:])
    limit.details |= {"error": error, "history": track.history}
    if check:
        limit.details["check"] = {"runs": check.runs, "factor": check.factor, "margin": check.margin}
    assert limit.pf_interval is not None
    if not track.done:
        low, high = limit.pf_interval
        if not corrected:
            # No fresh runs have confirmed the model, so its own doubts are taken half as much again.
            low, high = (
                min(low / 2, state.pf_at(-3)),
                min(max(high * 2, state.pf_at(3), 5 * state.misclassified), 1.0),
            )
        limit.pf_interval = low, high
        limit.distrust(
            f"max_calls = {settings.max_calls or DEFAULT_CALLS} ran out before Pf was confirmed to {100 * target:g}%; "
            "this is the best estimate so far. Raise max_calls to carry on from here"
        )
    elif estimate.pf:
        judge_precision(limit, estimate.cov, target)
    else:
        flat = loop.learner.looks_constant(column)
        limit.pf_interval = None if flat else limit.pf_interval
        judge_no_failure(limit, f"in the runs or on the surrogate; Pf is below {estimate.bound:.0e}", flat)
    return limit


def run(problem: Problem, settings: ActiveKriging) -> Result:
    # Remembered, so that resuming on another number of ranks gives the same result.
    batch = settings.batch or problem.replay.value("batch", min(problem.runs.workers, 64))
    loop = LearningLoop(
        learner := Learner(problem, settings.max_calls or DEFAULT_CALLS, batch), batch, settings.target_error
    )
    loop.run()
    names = problem.outputs.limit_names
    limits = {name: _limit_result(problem, loop, column, settings) for column, name in enumerate(names)}
    surrogate, runs, left_out = learner.surrogate()
    result = Result(limits, details={"batch": batch, "batch_rounds": learner.rounds})
    add_statistics(problem, result, surrogate)
    for column, limit in enumerate(limits.values()):
        add_design_point(problem, surrogate, column, limit)
    record_fit(problem, result, runs, left_out)
    checked = sum(track.check.runs for track in loop.tracks if track.check)
    verb = "corrected" if any(track.corrected for track in loop.tracks) else "checked"
    result.summary = (
        f"Active learning with Kriging ({learner.describe()}) on {problem.calls.total} runs"
        + (f", {learner.reused} of them stored already" if learner.reused else "")
        + (f"; {checked} fresh runs near the limit state {verb} the result." if checked else ".")
    )
    if problem.calls.crashes:
        result.warnings.append(
            problem.calls.crash_summary()
            + (f"; {learner.sporadic} were replaced by a run just beside them" if learner.sporadic else "")
        )
    return verify(problem, result, settings.verify)


def check(setup: Setup, _settings: ActiveKriging) -> None:
    require_model_variables(setup)
    if len(setup.used_axes) > _MOST_VARIABLES:
        raise setup.table.error(f"active learning is limited to {_MOST_VARIABLES} variables; use subset")


def cost(setup: Setup, settings: ActiveKriging) -> tuple[int, int]:
    most = settings.max_calls or DEFAULT_CALLS
    return min(first_size(len(setup.axes)) + 15, most), most + settings.verify


METHOD = Method(ActiveKriging, run, cost, check)
