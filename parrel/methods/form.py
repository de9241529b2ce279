"""The first-order reliability method, with finite differences on the true model.

The design point is Hasofer and Lind's (1974), and the search begins as Rackwitz and Fiessler's (1978) does.
"""

from parrel.methods.steps.designs import warn_of_crashes
from parrel.methods.steps.first_order import with_systems
from parrel.methods.steps.first_order_check import check_first_order
from parrel.methods.steps.form_search import FormSettings, approximations_of, form_limits, search_all, search_cost
from parrel.problem.problem import Problem
from parrel.problem.result import Method, Result


def run(problem: Problem, settings: FormSettings) -> Result:
    points = search_all(problem, settings)
    result = with_systems(problem, form_limits(problem, points), points)
    origin = "the medians" if settings.starts == 1 else f"{settings.starts} starts"
    result.summary = f"FORM from {origin}. Pf is a first-order approximation."
    return check_first_order(problem, warn_of_crashes(problem, result), settings, approximations_of(points))


METHOD = Method(FormSettings, run, search_cost)
