"""The sequential response surface method: quadratics without cross terms, recentred toward g = 0.

The design and the new centre are those of Bucher and Bourgund (1990), repeated as by Rajashekhar and Ellingwood (1993).
"""

import numpy as np

from parrel.arrays import Array
from parrel.methods.steps.first_order_check import check_cost
from parrel.methods.steps.moving_surfaces import MovingSettings, run_moving_surfaces
from parrel.methods.steps.surrogate_sampling import require_model_variables
from parrel.problem.problem import Problem
from parrel.problem.result import Method, Result
from parrel.problem.setup import Setup
from parrel.reliability.margins import Asking

_SHARES = (0.25, 2.0)  # The new centre stays within these multiples of the design point. A choice, not tuned.


def _interpolated(column: int, design_point: Array, at_origin: float) -> Asking[Array]:
    """Where the straight line from the origin through the design point's true g reaches zero."""
    g = (yield design_point[None]).g[0, column]
    share = at_origin / (at_origin - g) if np.isfinite(g) and g != at_origin else 1.0
    return np.asarray(design_point * (np.clip(share, *_SHARES) if share > 0 else 1.0))


def run(problem: Problem, settings: MovingSettings) -> Result:
    result = run_moving_surfaces(problem, settings, 1, 3, _interpolated)
    result.summary = "Quadratic surfaces, moved to the design point. Pf is a first-order approximation."
    return result


def _cost(setup: Setup, settings: MovingSettings) -> tuple[int, int]:
    each = (2 * len(setup.axes) + 2) * len(setup.outputs.limit_states)
    return 2 * each, 7 * each + check_cost(setup, settings)


METHOD = Method(MovingSettings, run, _cost, lambda setup, _settings: require_model_variables(setup))
