"""A surrogate whose error is unknown, or large in the tail, must say so."""

import math

import pytest
from scipy import special
from support import run_formula

import parrel


@pytest.mark.parametrize(
    ("count", "keys"),
    [
        (1, {"method": "srsm"}),
        (1, {"method": "rsm"}),
        (2, {"method": "srsm", "order": 2, "points": 6, "design": "lhs"}),
        (2, {"method": "kriging_mc", "points": 3}),
        (2, {"method": "importance", "surrogate": "kriging", "points": 3, "target_cov": 0.1}),
    ],
)
def test_a_fit_without_spare_runs_is_not_converged(tmp_path, count, keys):
    samples = {} if "surrogate" in keys else {"samples": 1e4}
    analysis, _ = run_formula(tmp_path, f"3 - exp(x1 / 2) + sin(x{count})", count, **keys, **samples)
    assert not analysis["converged"] and any("no spare runs" in text for text in analysis["warnings"])


def test_true_runs_can_vouch_for_such_a_fit(tmp_path):
    analysis, limit = run_formula(tmp_path, "8 - x1^3", 1, method="srsm", samples=1e6, verify=10)
    assert analysis["converged"] and limit["pf"] == pytest.approx(special.ndtr(-2), rel=0.03)
    assert not run_formula(tmp_path, "1 + x1^2", 1, method="srsm", samples=1e4, verify=10)[0]["converged"]


def test_a_grid_cannot_show_the_error_of_a_sum_of_curves(tmp_path):
    analysis, limit = run_formula(tmp_path, "12 - exp(0.8 * x1) + 0.1 * x2", method="srsm", order=2, samples=1e6)
    assert limit["loo_error"] < 1e-12 and limit["pf"] < special.ndtr(-math.log(12) / 0.8) / 2 and analysis["warnings"]


@pytest.mark.parametrize("seed", range(4))
def test_a_sparse_chaos_on_fixed_points_has_an_interval_that_holds(tmp_path, seed):
    spreads = {"load": 0.2, "modulus": 0.12, "width": 0.05, "depth": 0.05, "span": 0.02}
    variables = {name: {"dist": "lognormal", "log_mean": 0, "log_std": spread} for name, spread in spreads.items()}
    g = "2.5 - load * span^3 / (modulus * width * depth^3)"
    _, limit = run_formula(tmp_path, g, variables, seed, method="sparse_pce", points=60, samples=1e6)
    low, high = limit["pf_interval"]
    assert low < special.ndtr(-math.log(2.5) / math.hypot(0.2, 0.12, 0.05, 0.15, 0.06)) < high


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "monte_carlo", "samples": 1e5},
        {"method": "auto"},
        {"method": "active_kriging", "batch": 8},
        *({"method": method, "samples": 1e5} for method in ("srsm", "sparse_pce", "rsm")),
        {"method": "kriging_mc", "points": 20, "samples": 1e5},
        *(
            {"method": method, "surrogate": "chaos", "points": 20, "target_cov": 0.2}
            for method in ("importance", "subset", "line_sampling")
        ),
    ],
    ids=lambda keys: keys["method"],
)
def test_a_system_keeps_the_units_of_its_members(tmp_path, keys):
    study = {"limit_states": {"a": "100 * (3 - x1)", "b": "50 * (4 - x2)"}, "systems": {"s": {"series": ["a", "b"]}}}
    analysis, _ = run_formula(tmp_path, "", study=study, **keys)
    # Clark's mean of the lesser of two normals is 188.6, and 1e5 samples give it to 0.17.
    assert analysis["limit_states"]["s"]["mean"] == pytest.approx(188.6, abs=0.7)
    if analysis["surrogate"]:
        assert parrel.load_surrogate(next(tmp_path.iterdir()))(x1=0.5, x2=1)["s"] == pytest.approx(150, rel=1e-3)
