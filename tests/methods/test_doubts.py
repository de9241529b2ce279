"""Answers that would be wrong must not pass as right."""

import pytest
from scipy import special
from support import run_formula, run_text

from parrel.formulas.outputs import System
from parrel.methods.steps.system_bounds import check_systems
from parrel.problem.result import LimitResult, Result


@pytest.mark.parametrize(("method", "count"), [("auto", 40), ("subset", 2), ("active_kriging", 12)])
def test_a_system_whose_members_have_different_units(tmp_path, method, count):
    p, q = (f"({' + '.join(f'x{i + 1}' for i in range(half, count, 2))}) / sqrt({count // 2})" for half in (0, 1))
    study = {
        "limit_states": {"a": f"0.001 * (5.5 - {p})", "b": f"1e6 * (4.5 - {q})"},
        "systems": {"s": {"series": ["a", "b"]}},
    }
    keys = {"target_cov": 0.1} if method == "subset" else {"batch": 4}
    system = run_formula(tmp_path, "", count, study=study, method=method, **keys)[0]["limit_states"]["s"]
    low, high = system["pf_interval"]
    assert (
        system["converged"] and low * low / system["pf"] < special.ndtr([-5.5, -4.5]).sum() < high * high / system["pf"]
    )


@pytest.mark.parametrize(
    ("kind", "pf", "trusted"), [("series", 1e-5, False), ("series", 1.5e-3, True), ("parallel", 5e-4, False)]
)
def test_a_system_must_fit_its_members(kind, pf, trusted):
    result = Result({"a": LimitResult(1e-3), "b": LimitResult(4e-4), "s": LimitResult(pf)})
    check_systems(result, {"s": System(kind, ("a", "b"))})
    assert result.limit_states["s"].converged == trusted


@pytest.mark.parametrize("keys", [{"method": "rsm"}, {"method": "sparse_pce"}, {"method": "srsm", "order": 2}])
def test_a_response_that_never_moved_proves_nothing(tmp_path, keys):
    analysis, _ = run_formula(tmp_path, "0.1 - max(0, (x1 + x2) / sqrt(2) - 3.2)", samples=1e5, **keys)
    assert not analysis["converged"] and any("one value in all runs" in text for text in analysis["warnings"])


@pytest.mark.parametrize("method", ["srsm", "rsm", "kriging_mc", "kriging_form", "form"])
def test_a_solver_that_crashes_short_of_failure(tmp_path, method):
    keys = {} if method == "form" else {"samples": 1e5}
    analysis, _ = run_formula(
        tmp_path, "3 - (x1 + x2) / sqrt(2) + 0 * sqrt(2.1 - (x1 + x2) / sqrt(2))", method=method, **keys
    )
    assert not analysis["converged"] and "collapse" in analysis["warnings"][0]


def test_a_run_warns_of_an_unused_variable_and_survives_huge_values(tmp_path):
    study = """
        [variables]
        x = { dist = "normal", mean = 0, std = 1 }
        idle = { dist = "normal", mean = 0, std = 1 }
        [limit_states]
        g = "exp(400 * (2.5 - x)) - 1"
    """
    results = run_text(tmp_path, study)
    assert "'idle'" in results["warnings"][0] and (tmp_path / "out/report.html").exists()
    assert results["analyses"]["auto"]["limit_states"]["g"]["pf"] == pytest.approx(special.ndtr(-2.5), rel=0.05)
