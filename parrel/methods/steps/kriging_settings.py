"""The keys that choose a Kriging model."""

from typing import Annotated

from parrel.methods.steps.surrogate_sampling import require_model_variables
from parrel.problem.setup import Setup
from parrel.study.values import one_of
from parrel.surrogates.kriging.model import KERNELS
from parrel.surrogates.kriging.trends import TRENDS, trend_terms

Kernel = Annotated[str, one_of(*KERNELS, matern="matern52", squared_exponential="gaussian")]
Trend = Annotated[str, one_of(*TRENDS)]
MOST_POINTS = 5000  # A fit's time grows with the cube of the points. A choice, not tuned.


def check_design(setup: Setup, trend: str, points: int, key: str) -> None:
    require_model_variables(setup)
    needed = max(trend_terms(trend, len(setup.axes)), 2)
    if points < needed:
        raise setup.table.error(f"a {trend} trend in {len(setup.axes)} variables needs at least {needed} points", key)
    if points > MOST_POINTS:
        raise setup.table.error(f"Kriging is limited to {MOST_POINTS} points, not {points}; use sparse_pce", key)
