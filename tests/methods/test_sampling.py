import math

import numpy as np
import pytest
from scipy import special, stats
from support import CONFIGS, assert_sampled, cli, results_in, run_example, run_formula, run_text, write

import parrel
from parrel.methods.steps.counting import binomial_interval


def only(analysis):
    (limit,) = analysis["limit_states"].values()
    return limit


@pytest.mark.parametrize("design", ["random", "lhs", "sobol"])
def test_monte_carlo(tmp_path, design):
    _, limit = run_formula(tmp_path, "3 - x1 - x2", method="monte_carlo", samples=3e5, design=design)
    assert_sampled(limit["pf"], special.ndtr(-3 / math.sqrt(2)), 3e5)
    assert limit["pf_interval"][0] < limit["pf"] < limit["pf_interval"][1]
    assert limit["mean"] == pytest.approx(3, abs=4 * math.sqrt(2 / 3e5))


def test_the_interval_is_clopper_and_pearsons():
    assert binomial_interval(7, 200) == pytest.approx(tuple(stats.binomtest(7, 200).proportion_ci()))


def test_no_failure_gives_a_bound(tmp_path):
    analysis, limit = run_formula(tmp_path, "9 - x1", method="monte_carlo", samples=1000)
    assert (limit["pf"], limit["beta"]) == (None, None)
    assert limit["pf_interval"] == pytest.approx([0, 3e-3], rel=0.01)
    assert "below" in analysis["warnings"][0]


def test_target_cov(tmp_path):
    analysis, limit = run_formula(tmp_path, "3 - x1", method="monte_carlo", target_cov="5%")
    assert limit["cov"] <= 0.05 and analysis["model_calls"] < 1.5 / (0.05**2 * 1.35e-3)
    assert not run_formula(tmp_path, "3 - x1", method="monte_carlo", target_cov=0.01, samples=1e5)[0]["converged"]


@pytest.mark.parametrize("method", ["monte_carlo", "auto", "subset", "importance"])
def test_nan_is_neither_safe_nor_dropped(tmp_path, method):
    g, truth, if_safe = "0.5 - x1 + 0 * sqrt(1 - x1)", special.ndtr(-0.5), special.ndtr(1) - special.ndtr(0.5)
    analysis, limit = run_formula(tmp_path, g, 1, method=method)
    assert limit["pf_interval"][0] < 1.02 * if_safe and truth < 1.02 * limit["pf_interval"][1]
    assert not analysis["converged"] and "on_failure" in analysis["warnings"][0]
    analysis, limit = run_formula(tmp_path, g, 1, study={"on_failure": "fail"}, method=method)
    assert analysis["converged"] and limit["pf_interval"] == pytest.approx([truth, truth], rel=0.1)


def test_one_formulas_nan_leaves_the_others_alone(tmp_path):
    study = {"limit_states": {"a": "2 - sqrt(x1)", "b": "1 - x2"}}
    limits = run_formula(tmp_path, "", study=study, method="monte_carlo")[0]["limit_states"]
    assert (limits["a"]["converged"], limits["b"]["converged"]) == (False, True)
    assert_sampled(limits["b"]["pf"], special.ndtr(-1), 1e6)


def test_systems(tmp_path):
    study = {
        "limit_states": {"a": "1 - x1", "b": "1.5 - x2", "c": "2 - x3"},
        "systems": {"both": {"parallel": ["a", "b"]}, "any": {"series": ["both", "c"]}},
    }
    a, b, c = special.ndtr([-1, -1.5, -2])
    for method in ("monte_carlo", "form", "srsm"):
        limits = run_formula(tmp_path, "", 3, study=study, method=method)[0]["limit_states"]
        assert_sampled(limits["both"]["pf"], a * b, 1e6)
        assert_sampled(limits["any"]["pf"], 1 - (1 - a * b) * (1 - c), 1e6)


def test_direct_monte_carlo_of_the_portal_frame(tmp_path):
    found = run_example(tmp_path, "portal_frame/study.toml", 'method = "monte_carlo"\nsamples = 1e7')
    assert_sampled(only(found)["pf"], 2.3143e-3, 1e7)
    assert found["model_calls"] == 10**7


def test_short_column_gives_the_reference_coefficients(tmp_path):
    results = parrel.run(CONFIGS / "short_column/study.toml", out=tmp_path).to_dict()
    limit = only(results["analyses"]["chaos"])
    assert results["runs"] == {"new": 9, "reused": 0, "failed": 0}
    found = {tuple(term["degrees"].items()): term["value"] for term in limit["coefficients"]}
    b, fc = ("b", 1), ("fc", 1)
    expected = {(): 980792, (b,): 79200, (fc,): 450360, (("b", 2),): 792, (b, fc): 18000, (("fc", 2),): 0}
    assert found == pytest.approx(expected, abs=1e-3)
    assert limit["pf"] == pytest.approx(1.5139e-2, rel=0.01)


@pytest.mark.calculix
@pytest.mark.parametrize(("order", "runs"), [(2, 42), (3, 112)])
def test_the_cantilever_through_calculix(tmp_path, order, runs):
    found = run_example(tmp_path, "cantilever/calculix.toml", f'method = "srsm"\norder = {order}')
    assert found["model_calls"] == runs
    assert only(found)["pf"] == pytest.approx(6.8455e-2, rel=0.01)


@pytest.mark.calculix
@pytest.mark.mpi
def test_the_main_job(tmp_path):
    study, found = CONFIGS / "portal_frame/calculix.toml", []
    for name, arguments, ranks in (("ranks", (), 3), ("one", ("--workers", 1), None), ("two", ("--workers", 2), None)):
        done = cli("run", study, "--out", tmp_path / name, *arguments, ranks=ranks)
        assert done.returncode == 0, done.stderr
        results = results_in(tmp_path / name)
        assert results["runs"] == {"new": 40, "reused": 0, "failed": 0}
        assert results["execution"]["dask"] == ("distributed" if ranks else "threads")
        found.append(results["analyses"]["chaos"])
    assert found[0] == found[1] == found[2]
    assert found[0]["samples"] == 10**7
    assert only(found[0])["pf"] == pytest.approx(2.3143e-3, rel=0.04)


@pytest.mark.parametrize("design", ["collocation", "lhs"])
def test_sobol_indices(tmp_path, design):
    variables = {name: {"dist": "normal", "mean": 0, "std": 1} for name in "abc"}
    _, limit = run_formula(
        tmp_path, "9 + a + 2 * b + a * c", variables, method="srsm", order=2, design=design, samples=1e4
    )
    assert limit["sobol_first"] == pytest.approx({"a": 1 / 6, "b": 4 / 6, "c": 0}, abs=1e-9)
    assert limit["sobol_total"] == pytest.approx({"a": 2 / 6, "b": 4 / 6, "c": 1 / 6})
    assert limit["loo_error"] < 1e-20


def test_a_pf_that_moves_with_the_order_is_flagged(tmp_path):
    found = run_example(tmp_path, "portal_frame/study.toml", 'method = "srsm"\norder = 2\nsamples = 1e6')
    assert any("order 1 gives" in text for text in found["warnings"])


def test_verify_exposes_a_poor_surrogate_and_confirms_a_good_one(tmp_path):
    poor = run_example(tmp_path, "portal_frame/study.toml", 'method = "srsm"\norder = 1\nverify = 20\nsamples = 1e6')
    assert not poor["converged"] and poor["model_calls"] == 28
    good = run_example(tmp_path, "portal_frame/study.toml", 'method = "srsm"\norder = 3\nverify = 20')
    low, high = only(good)["pf_interval"]
    assert good["converged"] and not good["warnings"] and "surrogate" in only(good)["interval_covers"]
    assert 0.9 * 2.3143e-3 < low < 2.3143e-3 < high < 1.1 * 2.3143e-3


def test_a_design_replaces_lost_points_and_warns(tmp_path):
    analysis, limit = run_formula(tmp_path, "2 - x1 + 0 * sqrt(2 - x2)", method="srsm", samples=1e6)
    assert_sampled(limit["pf"], special.ndtr(-2), 1e6)
    assert any("replaced" in text for text in analysis["warnings"])


def test_a_variable_outside_the_model_costs_no_runs(tmp_path):
    write(tmp_path / "model.py", "def load(S): return {'stress': 2 * S}")
    study = """
        [variables]
        R = { dist = "normal", mean = 10, std = 1 }
        S = { dist = "normal", mean = 3, std = 1 }
        [model]
        solver = "python"
        function = "model.py:load"
        [responses]
        spare = "R / stress"
        [limit_states]
        stress = "R - stress"
        [analyses.it]
        method = "srsm"
        samples = 1e6
    """
    results = run_text(tmp_path, study)
    assert results["runs"]["new"] == 4 and set(results["analyses"]["it"]["responses"]) == {"stress", "spare"}
    assert_sampled(only(results["analyses"]["it"])["pf"], special.ndtr(-4 / math.sqrt(5)), 1e6)


def test_rsm_on_the_truss(tmp_path):
    found = run_example(tmp_path, "truss/study.toml", 'method = "rsm"\nsamples = 1e6')
    assert found["model_calls"] == 285
    # No further off than the published composite design's 0.1154.
    assert only(found)["pf"] == pytest.approx(0.1328, abs=0.1328 - 0.1154)


def test_kriging_mc(tmp_path):
    found = run_example(tmp_path, "product/study.toml", 'method = "kriging_mc"\npoints = 60\nsamples = 1e6')
    assert_sampled(only(found)["pf"], 5.6882e-2, 1e6)


def test_sparse_pce_in_eighty_variables(tmp_path):
    g = "4 - x7 - 0.3 * x21^2 + 0.02 * (" + " + ".join(f"x{index}" for index in range(30, 81)) + ")"
    analysis, limit = run_formula(
        tmp_path, g + "".join(f" + 0 * x{i}" for i in range(1, 30)), 80, method="sparse_pce", samples=1e6
    )
    t, weights = np.polynomial.hermite_e.hermegauss(120)
    truth = weights @ special.ndtr(-(4 - 0.3 * t**2) / math.sqrt(1 + 51 * 0.02**2)) / weights.sum()
    assert analysis["converged"] and analysis["model_calls"] < 300
    assert_sampled(limit["pf"], truth, 1e6)


def test_sparse_pce_says_when_its_budget_ends(tmp_path):
    assert not run_formula(tmp_path, "3 - abs(x1) - abs(x2)", method="sparse_pce", max_calls=60, samples=1e4)[0][
        "converged"
    ]
