"""The keys of every method that learns actively."""

from typing import Annotated

from pydantic import Field

from parrel.problem.problem import Problem
from parrel.problem.result import Calls, Settings
from parrel.problem.setup import Setup
from parrel.study.values import Count, Fraction, Whole

DEFAULT_CALLS = 1000


class ActiveKriging(Settings):
    target_error: Annotated[Fraction, Field(ge=1e-3, lt=1)] = 0.05  # relative, at 95%
    max_calls: Calls | None = None
    batch: Annotated[Count, Field(le=1000)] | None = None
    verify: Whole = 0


def batch_size(problem: Problem, settings: ActiveKriging) -> int:
    """Remembered, so that resuming on another number of ranks gives the same result."""
    return settings.batch or problem.replay.value("batch", min(problem.runs.workers, 64))


def samples_directly(setup: Setup, settings: ActiveKriging) -> bool:
    """A max_calls that the user has set holds even for a model that allows millions of calls."""
    affordable = settings.max_calls is None or settings.max_calls >= 10**7
    return (setup.allows_millions_of_calls and affordable) or not len(setup.axes)
