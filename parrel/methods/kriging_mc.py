"""Kriging fitted once to a space-filling design, then Monte Carlo on its mean."""

import numpy as np

from parrel.methods.steps.designs import run_space_filling
from parrel.methods.steps.kriging_settings import Kernel, Trend, check_design
from parrel.methods.steps.surrogate_sampling import SurrogateSettings, sample_surrogate
from parrel.problem.problem import Batch, Problem, Setup
from parrel.problem.result import Calls, Method, NoAnswer, Result
from parrel.surrogates.kriging.coordinates import Coordinates
from parrel.surrogates.kriging.fit import fit_kriging
from parrel.surrogates.kriging.likelihood import Form
from parrel.surrogates.kriging.model import Kriging, KrigingSurface
from parrel.surrogates.kriging.trends import trend_terms

# Wider than the inputs themselves, because the tails are where the surrogate is used.
SPREAD = 1.3


class KrigingMc(SurrogateSettings):
    points: Calls = 200
    kernel: Kernel = "gaussian"
    trend: Trend = "linear"


def fit_runs(problem: Problem, runs: Batch, kernel: str, trend: str) -> tuple[KrigingSurface, list[Kriging]]:
    axes = problem.setup.axes
    if len(runs) < trend_terms(trend, len(axes)):
        raise NoAnswer(f"only {len(runs)} runs succeeded, too few for a {trend} trend")
    # Sending a few points to a cluster would take longer than fitting them.
    compute = problem.compute if len(runs) > 50 else problem.compute.local
    models = fit_kriging(Form(Coordinates(axes), kernel, trend), runs.u, runs.responses, compute)
    return KrigingSurface(tuple(model.mean for model in models)), models


def run(problem: Problem, settings: KrigingMc) -> Result:
    runs = run_space_filling(problem, "lhs", settings.points, SPREAD)
    surface, models = fit_runs(problem, runs, settings.kernel, settings.trend)
    left_out = np.column_stack([model.leave_one_out() for model in models])
    result = sample_surrogate(problem, surface, settings, runs, left_out, "raise points, or use auto")
    result.summary = (
        f"Kriging ({settings.kernel} kernel, {settings.trend} trend), fitted to {len(runs)} runs "
        f"and sampled {settings.samples:,} times."
    )
    return result


def _check(setup: Setup, settings: KrigingMc) -> None:
    check_design(setup, settings.trend, settings.points, "points")


METHOD = Method(KrigingMc, run, lambda _setup, settings: settings.points + settings.verify, _check)
