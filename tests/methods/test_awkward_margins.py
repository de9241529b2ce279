"""Samplers on margins that are infinite, flat, stepped, thin or without a value."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import run_formula

from parrel.reliability.subset import subset_simulation

SAMPLERS = ["subset", "importance", "line_sampling", "auto"]
MARGINS = {
    "+inf": "1.5 / max(x1 - 2, 0) - 1",
    "-inf": "log(max(3.5 - x1, 0)) + 50",
    "plateau": "min(0.5, 3.5 - x1)",
    "zero beyond": "max(3.5 - x1, 0)",
    "steps": "where(x1 > 1, where(x1 > 3.5, -1, 1), 2)",
    "overflow": "1e300 * (3.5 - x1) * 1e8",
}


def assert_within_its_error(limit, truth):
    """The stated interval is two standard errors to each side; allow four."""
    low, high = limit["pf_interval"]
    assert abs(math.log(limit["pf"] / truth)) <= math.log(high / low), (limit["pf"], truth)


def mean_over(law, function):
    return integrate.quad(lambda t: law.pdf(t) * function(t), law.ppf(1e-14), law.isf(1e-14), epsabs=0, limit=200)[0]


@pytest.mark.parametrize("method", SAMPLERS)
@pytest.mark.parametrize("kind", MARGINS)
def test_infinite_and_flat_margins(tmp_path, method, kind):
    keys = {} if method == "auto" else {"max_calls": 99_000, "target_cov": 0.2}
    analysis, limit = run_formula(tmp_path, f"{MARGINS[kind]} + 0 * x2", method=method, **keys)
    if method == "line_sampling" and kind in ("steps", "overflow"):
        assert not analysis["converged"] and limit["pf"] is None
    else:
        assert analysis["converged"]
        assert_within_its_error(limit, special.ndtr(-3.5))


def test_a_plateau_without_failure_gives_only_the_bound_of_counting():
    estimate = subset_simulation(lambda u: np.ones(len(u)), 30, 1000, np.random.default_rng(0)).estimate
    assert estimate.pf == 0 and estimate.bound == pytest.approx(3e-3)


def test_lines_find_the_edge_of_a_plateau_of_failure(tmp_path):
    _, limit = run_formula(tmp_path, "max(3.5 - x1 - 0.1 * x2^2, -0.001)", method="line_sampling", target_cov=0.03)
    assert_within_its_error(limit, mean_over(stats.norm(), lambda t: special.ndtr(0.1 * t * t - 3.5)))


def test_lines_through_a_thin_band(tmp_path):
    analysis, limit = run_formula(
        tmp_path, "abs(x1 - 0.3 * x2^2 - 3.01) - 0.01", method="line_sampling", target_cov=0.03
    )
    truth = mean_over(stats.norm(), lambda t: special.ndtr(-3 - 0.3 * t * t) - special.ndtr(-3.02 - 0.3 * t * t))
    assert not analysis["converged"] and limit["pf"] == pytest.approx(truth, rel=0.12)


@pytest.mark.parametrize("method", SAMPLERS)
def test_a_region_without_a_value_that_no_slope_leads_to(tmp_path, method):
    idle = " + ".join(f"x{index}" for index in range(3, 13))
    keys = {} if method == "auto" else {"target_cov": 0.15}
    analysis, limit = run_formula(tmp_path, f"5 - x1 + 0 * sqrt(4.8 + x2) + 0 * ({idle})", 12, method=method, **keys)
    assert not analysis["converged"] and limit["pf_interval"][1] > 0.9 * special.ndtr([-5, -4.8]).sum()
