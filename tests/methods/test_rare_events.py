import math

import numpy as np
import pytest
from scipy import special, stats
from support import run_formula, standard_normals, write

import parrel
from parrel.parallel.compute import Compute
from parrel.reliability.rare_event import rare_probability
from parrel.reliability.subset import subset_simulation

TWO_POINTS, TWO_POINTS_PF = "5 - x2 - 0.5 * (x1 - 0.1)^2", 3.016e-3
CLASSICAL = ["importance", "subset", "line_sampling"]


def assert_within_its_error(limit, truth):
    """The stated interval is two standard errors to each side; allow four."""
    low, high = limit["pf_interval"]
    assert abs(math.log(limit["pf"] / truth)) <= math.log(high / low), (limit["pf"], truth)


def black_box(folder, body, count=2):
    names = ", ".join(standard_normals(count))
    path = write(folder / "model.py", f"from math import *\ndef model({names}):\n    {body}\n")
    return {"model": {"solver": "python", "function": f"{path}:model"}}


@pytest.mark.parametrize("method", CLASSICAL)
@pytest.mark.parametrize("where", ["runs", "cheap", "kriging", "chaos"])
def test_classical_estimators(tmp_path, method, where):
    study = black_box(tmp_path, "return {'y': 5 - x2 - 0.5 * (x1 - 0.1) ** 2}") if where == "runs" else None
    keys = {"surrogate": where, "points": 60} if where in ("kriging", "chaos") else {}
    analysis, limit = run_formula(
        tmp_path, "y" if study else TWO_POINTS, study=study, method=method, target_cov=0.1, **keys
    )
    assert analysis["converged"] and limit["cov"] <= 0.1
    assert_within_its_error(limit, TWO_POINTS_PF)
    assert analysis["model_calls"] == 60 if keys else analysis["rounds"] < analysis["model_calls"] / 3


@pytest.mark.parametrize("method", CLASSICAL)
def test_the_budget_holds(tmp_path, method):
    study = black_box(tmp_path, "return {'y': 5 - x2 - 0.5 * (x1 - 0.1) ** 2}")
    analysis, _ = run_formula(tmp_path, "y", study=study, method=method, target_cov=0.001, max_calls=700)
    assert analysis["model_calls"] <= 700 and not analysis["converged"]
    assert "max_calls" in analysis["warnings"][0]


@pytest.mark.parametrize("method", ["importance", "line_sampling"])
def test_a_mode_that_the_gradient_hides_is_found(tmp_path, method):
    _, limit = run_formula(tmp_path, "min(3.4 - x1, 20 * (3.3 + x3))", 3, method=method)
    assert_within_its_error(limit, 1 - special.ndtr(3.4) * special.ndtr(3.3))


def test_line_sampling_declines_a_thin_failure_domain(tmp_path):
    assert not run_formula(tmp_path, "(x1 - 3)^2 - 0.04 + 0 * x2", method="line_sampling")[0]["converged"]


def test_subset_intervals_hold_as_often_as_they_say():
    runs = [subset_simulation(lambda u: 3.5 - u[:, 0], 5, 1000, np.random.default_rng(seed)) for seed in range(200)]
    held = sum(low <= special.ndtr(-3.5) <= high for low, high in (run.estimate.interval() for run in runs))
    assert held >= stats.binom(200, 0.95).ppf(1e-3)


@pytest.mark.parametrize(
    ("margin", "dimension", "truth"),
    [
        (lambda u: 5.6 - np.abs(u[:, 0]), 4, 2 * special.ndtr(-5.6)),
        (lambda u: 50 - np.sum(u**2, axis=1), 8, stats.chi2(8).sf(50)),
        (lambda u: np.minimum(1, 5 - u.sum(axis=1) / 8), 64, special.ndtr(-5)),
        (lambda u: u[:, 0] - 1, 2, special.ndtr(1)),
    ],
)
def test_rare_probabilities(margin, dimension, truth):
    estimate = rare_probability(margin, dimension, 1, Compute(2), 0.02)
    assert estimate.cov < 0.05 and estimate.pf == pytest.approx(truth, rel=4 * estimate.cov)


def test_auto_samples_a_cheap_model_directly(tmp_path):
    study = {"limit_states": {"often": "2 - x1", "rarely": "5.5 - x2", "never": "1 + x1^2"}}
    analysis, _ = run_formula(tmp_path, "", study=study, method="auto")
    limits = analysis["limit_states"]
    assert analysis["converged"] and "sampled directly" in analysis["summary"]
    assert_within_its_error(limits["often"], special.ndtr(-2))
    assert_within_its_error(limits["rarely"], special.ndtr(-5.5))
    assert limits["never"]["pf"] is None and limits["rarely"]["design_point"]["x2"] == pytest.approx(5.5)


@pytest.mark.parametrize(
    ("body", "count", "truth", "calls"),
    [
        ("min(3 + 0.1 * (x1 - x2) ** 2 - abs(x1 + x2) / sqrt(2), 6 / sqrt(2) - abs(x1 - x2))", 2, 4.4573e-3, 123),
        ("(x1 - 3) ** 2 + (x2 - 1) ** 2 - 1", 2, 7.181e-3, 100),
        ("5.6 - abs(x1)", 4, 2 * special.ndtr(-5.6), 100),
        ("min(3.4 - x1 - 0 * x2, 20 * (3.3 + x3))", 3, 1 - special.ndtr(3.4) * special.ndtr(3.3), 300),
    ],
)
def test_auto_on_black_boxes(tmp_path, body, count, truth, calls):
    study = black_box(tmp_path, f"return {{'y': {body}}}", count)
    analysis, limit = run_formula(tmp_path, "y", count, study=study, method="auto", batch=1)
    assert analysis["converged"] and analysis["model_calls"] <= calls and "fresh runs" in analysis["summary"]
    assert limit["pf"] == pytest.approx(truth, rel=0.1)
    assert_within_its_error(limit, truth)


def test_a_system_is_learnt_from_its_smooth_responses(tmp_path):
    study = black_box(tmp_path, "return {'a': x1 + 0.1 * x1**3, 'b': exp(x2 / 2)}")
    study["limit_states"] = {"first": "2.8 - a", "second": "exp(1.25) - b", "remote": "1000 - a"}
    study["systems"] = {"either": {"series": ["first", "second"]}, "both": {"parallel": ["first", "second"]}}
    analysis, _ = run_formula(tmp_path, "", study=study, method="active_kriging", batch=4)
    a, b = special.ndtr([-2, -2.5])
    assert analysis["converged"] and analysis["model_calls"] < 130
    for name, truth in {"first": a, "second": b, "either": a + b - a * b, "both": a * b}.items():
        assert_within_its_error(analysis["limit_states"][name], truth)
    assert analysis["limit_states"]["remote"]["pf"] is None


def test_a_larger_budget_carries_on(tmp_path):
    def run(out, **keys):
        study = black_box(tmp_path, "return {'y': 3.5 + 0.6 * sin(3 * x1) - x2}")
        study |= {"variables": standard_normals(2), "limit_states": {"g": "y"}}
        return parrel.run(study | {"analyses": {"it": {"method": "auto", "batch": 1, **keys}}}, out=tmp_path / out)

    short = run("a", max_calls=16)
    low, high = short.analyses["it"].limit_states["g"].pf_interval
    assert not short.converged and short.runs["new"] <= 16 and high / low >= 4
    longer, straight = run("a"), run("b")
    assert longer.converged and longer.runs["reused"] == short.runs["new"]
    assert longer.analyses["it"] == straight.analyses["it"]


def test_auto_uses_the_runs_already_stored(tmp_path):
    study = black_box(tmp_path, "return {'y': 3.5 + 0.6 * sin(3 * x1) - x2}")
    study |= {"variables": standard_normals(2), "limit_states": {"g": "y - 1"}}
    alone = parrel.run(study, out=tmp_path / "a", workers=1)
    parrel.run(
        study | {"analyses": {"first": {"method": "kriging_mc", "points": 100, "samples": 10}}}, out=tmp_path / "b"
    )
    after = parrel.run(study, out=tmp_path / "b", workers=1)
    assert after.converged and after.runs["reused"] == 100 and after.runs["new"] < alone.runs["new"]


def test_a_region_where_the_solver_crashes(tmp_path):
    study = black_box(tmp_path, "return {'y': 2.5 - x1 + 0 * sqrt(2.2 - x2)}")
    if_safe, if_failed = special.ndtr(-2.5) * special.ndtr(2.2), 1 - special.ndtr(2.5) * special.ndtr(2.2)
    analysis, limit = run_formula(tmp_path, "y", study=study, method="auto", batch=4, max_calls=250)
    assert not analysis["converged"] and "failed runs" in limit["interval_covers"]
    assert limit["pf_interval"][0] < if_safe and if_failed < limit["pf_interval"][1]
    analysis, limit = run_formula(tmp_path, "y", study=study, method="auto", batch=4, on_failure="fail")
    assert analysis["converged"] and limit["pf"] == pytest.approx(if_failed, rel=0.1)


def test_a_stray_crash_is_replaced(tmp_path):
    study = black_box(tmp_path, "return {'y': 2.5 - x1 + 0.1 * x2**2 if int(abs(x1) * 1e7) % 12 != 5 else nan}")
    analysis, limit = run_formula(tmp_path, "y", study=study, method="auto", batch=1)
    truth = run_formula(tmp_path, "2.5 - x1 + 0.1 * x2^2", method="monte_carlo", samples=1e7)[1]["pf"]
    assert analysis["converged"] and "replaced" in analysis["warnings"][0]
    assert limit["pf"] == pytest.approx(truth, rel=0.05)


def test_a_limit_state_that_never_moves_is_not_called_safe(tmp_path):
    study = black_box(tmp_path, "return {'y': 1.0}")
    assert not run_formula(tmp_path, "y", study=study, method="auto", batch=8)[0]["converged"]
