"""The check runs of the first-order methods: they warn where Pf is off, by about the right factor, and only there."""

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import run_example, run_formula, write

import parrel
from parrel.reliability.paraboloid import Paraboloid
from parrel.report.verdict import verdict

METHODS = ["form", "sorm", "kriging_form", "hdmr", "sequential_rsm", "mvfosm"]


def tail(z):
    return special.ndtr(-z)


def mean_over(law, function):
    return integrate.quad(lambda t: law.pdf(t) * function(t), law.ppf(1e-14), law.isf(1e-14), epsabs=0, limit=200)[0]


def first_order(folder, g, count, method="form", **keys):
    samples = {"samples": 1000} if method in ("kriging_form", "hdmr", "sequential_rsm") else {}
    return run_formula(folder, g, count, method=method, **samples, **keys)


def says(analysis, words):
    return any(words in text for text in analysis["warnings"])


@pytest.mark.parametrize("method", [method for method in METHODS if method != "sorm"])
def test_a_paraboloid_is_said_to_be_eighty_times_off(tmp_path, method):
    analysis, limit = first_order(tmp_path, "3.5 - x5 + x1^2 + x2^2 + x3^2 + x4^2", 5, method)
    assert limit["pf_check"] == pytest.approx(mean_over(stats.chi2(4), lambda t: tail(3.5 + t)), rel=0.2)
    assert analysis["converged"] and says(analysis, "times too high") and 0 < analysis["check_calls"] <= 15


@pytest.mark.parametrize("method", METHODS)
def test_a_nearly_flat_limit_state_passes_and_the_key_spares_the_runs(tmp_path, method):
    g = "3 - (x1 + x2 - x3) / sqrt(3) + 0.01 * x4^2"
    (checked, limit), (plain, same) = (first_order(tmp_path, g, 4, method, check=on) for on in (True, False))
    assert not checked["warnings"] and limit["pf"] == same["pf"] and plain["check_calls"] == 0
    assert checked["model_calls"] - checked["check_calls"] == plain["model_calls"] < checked["model_calls"]


@pytest.mark.parametrize("method", ["form", "sorm", "mvfosm"])
@pytest.mark.parametrize(
    ("g", "count", "truth"),
    [
        ("min(3 - x1, 4 * (3.1 + x6))", 9, tail(3) + tail(3.1)),
        ("min(3 - x1, 3.1 - (x2 - x3 + x4 + x5) / 2)", 6, tail(3) + tail(3.1)),
        ("3 - x1 - 0.02 * x2^4", 2, mean_over(stats.norm(), lambda t: tail(3 - 0.02 * t**4))),
    ],
)
def test_second_design_points_and_far_bends(tmp_path, method, g, count, truth):
    analysis, limit = first_order(tmp_path, g, count, method)
    assert says(analysis, "times too low") and analysis["check_calls"] <= count + 10
    assert truth / 1.5 < limit["pf_check"] < 1.5 * truth


@pytest.mark.parametrize(
    ("name", "method"), [("three_modes", "form"), ("three_modes", "hdmr"), ("truss", "form"), ("truss", "sfem_form")]
)
def test_the_examples_that_first_order_gets_wrong(tmp_path, name, method):
    assert says(run_example(tmp_path, f"{name}/study.toml", f'method = "{method}"'), "times too low")


def test_a_load_that_is_seldom_there(tmp_path):
    variables = {
        "strength": {"dist": "normal", "mean": 12, "std": 1},
        "dead": {"dist": "normal", "mean": 5, "std": 0.8},
        "snow": {"dist": "normal", "mean": 4, "std": 1},
        "luck": {"dist": "uniform", "lower": 0, "upper": 1},
    }
    analysis, limit = first_order(tmp_path, "strength - dead - where(luck < 0.03, snow, 0)", variables)
    truth = 0.03 * tail(3 / np.sqrt(2.64))
    assert says(analysis, "times too low") and limit["pf"] < truth / 1e4 and truth / 10 < limit["pf_check"] < 10 * truth
    assert verdict(limit, 4.7) == "undecided"


def test_a_region_without_a_value_beside_the_search(tmp_path):
    analysis, _ = first_order(tmp_path, "2.5 - x1 + 0 * sqrt(2.4 + x3) + 0 * x2", 3)
    assert not analysis["converged"] and says(analysis, "no value")
    assert not first_order(tmp_path, "2.5 - x1 + 0 * sqrt(3.6 + x3) + 0 * x2", 3)[0]["warnings"]


@pytest.mark.parametrize(
    ("kind", "bend", "warns"),
    [("series", 0, False), ("series", -0.1, True), ("parallel", 0, False), ("parallel", 0.3, True)],
)
def test_systems(tmp_path, kind, bend, warns):
    study = {
        "limit_states": {"a": f"2 - x1 + {bend} * x2^2", "b": "50 * (2.2 - x2)"},
        "systems": {"s": {kind: ["a", "b"]}},
    }
    analysis, _ = first_order(tmp_path, "", 2, study=study)
    both = mean_over(stats.truncnorm(2.2, np.inf), lambda t: tail(2 + bend * t * t)) * tail(2.2)
    either = mean_over(stats.norm(), lambda t: tail(2 + bend * t * t)) + tail(2.2) - both
    truth = either if kind == "series" else both
    assert any(text.startswith("s: ") for text in analysis["warnings"]) == warns
    assert truth / 2 < analysis["limit_states"]["s"]["pf_check"] < 2 * truth


def test_the_check_is_stored_and_shown(tmp_path):
    path = write(tmp_path / "m.py", "def f(a, b): return {'y': a + 0.2 * b * b}")
    study = {
        "variables": {name: {"dist": "normal", "mean": 0, "std": 1} for name in "ab"},
        "model": {"solver": "python", "function": f"{path}:f"},
        "limit_states": {"g": "2 - y"},
        "analyses": {"it": {"method": "form"}},
    }
    first, again = (parrel.run(study | {"seed": seed}, out=tmp_path / "out", workers=1) for seed in (1, 2))
    shown = f"{first.analyses['it'].check_calls} of them checks"
    assert again.runs["new"] == 0 and shown in repr(again) and shown in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize("weight", [-0.05, 0.02, 1.0])
def test_the_probability_of_a_paraboloid(weight):
    axes = np.eye(7)
    shape = Paraboloid(axes[0], 3.0, axes[1:], np.zeros(6), np.full(6, weight))
    assert shape.probability() == pytest.approx(mean_over(stats.chi2(6), lambda t: tail(3 + weight * t)), rel=0.05)


def test_a_function_that_refuses_a_remote_run_keeps_its_answer(tmp_path):
    path = write(tmp_path / "m.py", "def f(x1, x2):\n    assert (x2 > -4.5).all()\n    return {'y': x1}")
    study = {"model": {"solver": "python", "function": f"{path}:f", "vectorized": True}}
    analysis, limit = run_formula(tmp_path, "3 - y", study=study, method="form")
    assert analysis["converged"] and limit["pf_check"] == pytest.approx(tail(3), rel=0.01)
