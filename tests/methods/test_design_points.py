import math
import statistics

import pytest
from scipy import special
from support import run_example, run_formula, write

import parrel

BETAS = {
    "short_column": 2.1691,
    "cantilever": 1.4885,
    "portal_frame": 2.8420,
    "product": 1.5798,
    "quadratic": 0.7558,
    "inverse_cube": 2.3309,
    "three_modes": 1.9909,
    "truss": 1.4176,
    "clamped_beam": 2.7135,
}
SEARCHES = ["form", "sorm", "kriging_form", "hdmr", "sequential_rsm"]


def example(folder, name, keys, seed=None, file="study.toml"):
    analysis = run_example(folder, f"{name}/{file}", keys.replace("; ", "\n"), seed)
    return analysis, next(iter(analysis["limit_states"].values()))


@pytest.mark.parametrize("name", BETAS)
def test_form_gives_the_reference_beta(tmp_path, name):
    analysis, limit = example(tmp_path, name, f'method = "form"; starts = {8 if name == "three_modes" else 1}')
    assert analysis["converged"] and limit["approximation"] == "first order"
    assert limit["beta"] == pytest.approx(BETAS[name], abs=0.002)


@pytest.mark.calculix
@pytest.mark.parametrize("name", ["cantilever", "portal_frame", "truss", "clamped_beam"])
def test_form_through_calculix(tmp_path, name):
    analysis, limit = example(tmp_path, name, 'method = "form"', file="calculix.toml")
    assert analysis["converged"] and limit["beta"] == pytest.approx(BETAS[name], abs=0.002)


def test_multi_start_reports_every_design_point(tmp_path):
    analysis, limit = example(tmp_path, "three_modes", 'method = "form"; starts = 8')
    assert [point["beta"] for point in limit["design_points"]][:2] == pytest.approx([1.9909, 2.2997], abs=0.002)
    assert list(limit["design_point"].values()) == pytest.approx([-0.070, 0.192, -1.980], abs=0.02)
    assert "design points" in analysis["warnings"][0]


@pytest.mark.parametrize("method", SEARCHES)
def test_what_is_reported_for_resistance_minus_load(tmp_path, method):
    variables = {
        "R": {"dist": "normal", "mean": 200, "std": 20},
        "S": {"dist": "normal", "mean": 100, "std": 15, "characteristic": 120},
        "unused": {"dist": "gumbel", "mean": 1, "std": 1},
    }
    _, limit = run_formula(tmp_path, "R - S", variables, method=method)
    assert limit["beta"] == pytest.approx(4, abs=1e-3)
    assert [limit["design_point"][name] for name in "RS"] == pytest.approx([136, 136], abs=0.05)
    assert limit["importance"] == pytest.approx({"R": 0.64, "S": 0.36, "unused": 0}, abs=1e-3)
    assert [limit["partial_factors"][name] for name in "RS"] == pytest.approx([200 / 136, 136 / 120], abs=1e-3)
    assert limit["history"][-1]["beta"] == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize("method", [*SEARCHES, "mvfosm"])
def test_beta_is_negative_when_the_median_fails(tmp_path, method):
    _, limit = run_formula(tmp_path, "x1 + x2 - 1", method=method)
    assert (limit["beta"], limit["pf"]) == pytest.approx((-math.sqrt(0.5), special.ndtr(math.sqrt(0.5))), abs=1e-3)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("method", ["form", "kriging_form", "hdmr"])
def test_the_scale_of_g_does_not_matter(tmp_path, method, scale):
    plain, scaled = (run_formula(tmp_path, f"{k} * (exp(1 - x1 / 3) - x2 - 0.2)", method=method) for k in (1, scale))
    assert scaled[1]["beta"] == pytest.approx(plain[1]["beta"], abs=1e-4)
    assert scaled[0]["model_calls"] == plain[0]["model_calls"]


@pytest.mark.parametrize(
    ("g", "beta"),
    [
        ("3 - x1 * x2", math.sqrt(6)),  # no gradient at the start
        ("9 - x1^2 - 0.25 * x2^2", 3),
        ("min(1, 4 - x1)", 4),  # a plateau
        ("5 - x2 - 0.5 * x1^2", 3),  # the first stationary point is the farthest
        ("2.5 - x2 + 2 * (x1 - 0.3)^2", 2.51629),  # the plain iteration cycles
        ("exp(4 - x1) - 1", 4),
        ("20 - x1", 20),
    ],
)
def test_form_on_awkward_limit_states(tmp_path, g, beta):
    analysis, limit = run_formula(tmp_path, g, method="form")
    assert analysis["converged"] and limit["beta"] == pytest.approx(beta, abs=0.002)


def test_form_widens_its_step_for_a_solver_that_rounds(tmp_path):
    write(tmp_path / "m.py", "def f(x1, x2): return {'y': float(f'{100 + x1 + x2 + 0.1 * x1**2:.5g}')}")
    study = {"model": {"solver": "python", "function": f"{tmp_path}/m.py:f"}}
    analysis, limit = run_formula(tmp_path, "104 - y", study=study, method="form")
    exact = run_formula(tmp_path, "4 - x1 - x2 - 0.1 * x1^2", method="form")[1]["beta"]
    assert analysis["converged"] and limit["beta"] == pytest.approx(exact, abs=0.01)


def test_a_two_sided_limit_is_flagged(tmp_path):
    assert "opposite" in run_formula(tmp_path, "3 - abs(x1 + 0.01)", method="form")[0]["warnings"][0]


@pytest.mark.parametrize("method", SEARCHES)
def test_the_iteration_cap_is_not_convergence(tmp_path, method):
    analysis, _ = example(tmp_path, "inverse_cube", f'method = "{method}"; max_iterations = 2')
    assert not analysis["converged"] and "max_iterations" in analysis["warnings"][0]


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize(
    ("g", "law"),
    [
        ("1 + x1^2 + x2^2", {"dist": "normal", "mean": 0.5, "std": 1}),
        ("3 - x1 - x2", {"dist": "uniform", "lower": 0, "upper": 1}),
    ],
)
def test_a_structure_that_cannot_fail(tmp_path, method, g, law):
    analysis, limit = run_formula(tmp_path, g, {"x1": law, "x2": law}, method=method)
    assert limit["beta"] is None and not analysis["converged"]
    assert "cannot fail" in analysis["warnings"][0]


def test_sorm_on_a_paraboloid(tmp_path):
    _, limit = run_formula(tmp_path, "3 - x3 + 0.1 * x1^2 + 0.05 * x2^2 + 0.04 * x1 * x2", 3, method="sorm")
    assert limit["curvatures"] == pytest.approx(
        [0.15 - math.hypot(0.05, 0.04), 0.15 + math.hypot(0.05, 0.04)], abs=1e-3
    )
    assert limit["pf_breitung"] == pytest.approx(special.ndtr(-3) / math.sqrt(1.6 * 1.3 - 0.12**2), rel=2e-3)
    assert example(tmp_path, "portal_frame", 'method = "sorm"')[1]["pf"] == pytest.approx(2.3143e-3, rel=0.005)


def test_mvfosm(tmp_path):
    analysis, limit = example(tmp_path, "cantilever", 'method = "mvfosm"')
    assert analysis["model_calls"] - analysis["check_calls"] == 6
    assert analysis["responses"]["deflection"] == pytest.approx({"mean": 3.456, "std": 0.158374}, rel=1e-5)
    assert limit["beta"] == pytest.approx(0.244 / 0.158374, rel=1e-4)
    variables = {name: {"dist": "lognormal", "mean": mean, "std": 20} for name, mean in (("R", 200), ("S", 100))}
    study = {"correlations": [{"between": ["R", "S"], "rho": 0.5}]}
    assert run_formula(tmp_path, "R - S", variables, study=study, method="mvfosm")[1]["beta"] == pytest.approx(5)


@pytest.mark.parametrize(("name", "calls"), [("product", 8), ("quadratic", 10)])
def test_kriging_form_over_twenty_seeds(tmp_path, name, calls):
    keys = 'method = "kriging_form"; samples = 1000'
    coarse = [example(tmp_path / f"c{seed}", name, f'{keys}; tolerance = "5%"', seed) for seed in range(20)]
    assert statistics.median(abs(limit["pf"] / special.ndtr(-BETAS[name]) - 1) for _, limit in coarse) <= 0.02
    assert statistics.median(analysis["model_calls"] - analysis["check_calls"] for analysis, _ in coarse) <= calls
    fine = [example(tmp_path / f"f{seed}", name, keys, seed)[1]["beta"] for seed in range(20)]
    assert sum(abs(beta / BETAS[name] - 1) <= 0.01 for beta in fine) >= 19


@pytest.mark.parametrize(
    ("name", "calls"), [("inverse_cube", 25), ("three_modes", 42), ("truss", 145), ("clamped_beam", 147)]
)
def test_hdmr_within_the_published_calls(tmp_path, name, calls):
    analysis, limit = example(tmp_path, name, 'method = "hdmr"; samples = 1e5')
    assert limit["beta"] == pytest.approx(BETAS[name], abs=0.005)
    assert analysis["model_calls"] - analysis["check_calls"] <= calls


def test_sampling_the_surface_shows_where_first_order_is_off(tmp_path):
    analysis, limit = example(tmp_path, "truss", 'method = "hdmr"; samples = 1e5')
    assert "sampling the surrogate" in analysis["warnings"][0]
    assert abs(limit["pf_surrogate"] - 0.1328) < abs(limit["pf"] - 0.1328) / 3
    assert not example(tmp_path / "beam", "clamped_beam", 'method = "hdmr"')[0]["warnings"]


@pytest.mark.parametrize("name", ["inverse_cube", "three_modes"])
@pytest.mark.parametrize(
    "keys", ['"hdmr"; order = 2', '"hdmr"; points_per_axis = 5', '"hdmr"; points_per_axis = 7', '"sequential_rsm"']
)
def test_the_other_moving_surfaces(tmp_path, name, keys):
    analysis, limit = example(tmp_path, name, f"method = {keys}; samples = 1e4")
    assert analysis["converged"] and limit["beta"] == pytest.approx(BETAS[name], abs=0.005)


def test_second_order_hdmr_recovers_a_bilinear_function(tmp_path):
    run_formula(tmp_path, "5 - x1 - 2 * x2 + 0.3 * x1 * x2 - 0.2 * x2 * x3", 3, method="hdmr", order=2)
    surrogate = parrel.load_surrogate(next(tmp_path.iterdir()))
    assert surrogate(x1=-7, x2=4, x3=2.5)["g"] == pytest.approx(5 + 7 - 8 - 8.4 - 2)


def test_limit_states_share_their_batches(tmp_path):
    study = {"limit_states": {"a": "3 - x1 - 0.1 * x2^2", "b": "3 + x2 - 0.1 * x1^2"}}
    both, one = (
        run_formula(tmp_path, "", study=study, method="form")[0],
        run_formula(tmp_path, "3 - x1 - 0.1 * x2^2", method="form")[0],
    )
    assert both["rounds"] <= one["rounds"] + 2
