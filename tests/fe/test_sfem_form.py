import pytest
from fe_support import analyse, gable, matrices, normals
from pytest import approx

from parrel.fe.frame_system import FrameSystem


@pytest.mark.parametrize(
    ("name", "beta"),
    [
        ("cantilever", 1.4885),
        ("portal_frame", 2.8420),
        ("truss", 1.4176),
        ("clamped_beam", 2.7135),
        ("clamped_beam/fields.toml", 2.1340),
    ],
)
def test_reference_betas_in_few_factorisations(tmp_path, monkeypatch, factorisations, name, beta):
    solve = FrameSystem.solve

    def counting(self, x, unknowns=0):
        factorisations.extend([None] * len(x))
        return solve(self, x, unknowns)

    monkeypatch.setattr(FrameSystem, "solve", counting)
    result = analyse(tmp_path, name, "sfem_form")
    (limit,) = result["limit_states"].values()
    assert limit["beta"] == approx(beta, abs=2e-4)
    assert result["converged"]
    assert result["factorisations"] == len(factorisations) <= 12


def assert_agrees_with_form(folder, source):
    adjoint, differences = (analyse(folder, source, name)["limit_states"] for name in ("sfem_form", "form"))
    for name, expected in differences.items():
        assert adjoint[name]["converged"]
        assert adjoint[name]["beta"] == approx(expected["beta"], abs=2e-3)
        assert adjoint[name].get("importance", {}) == approx(expected.get("importance", {}), abs=5e-3)


def test_correlated_skewed_inputs_derived_responses_and_systems(tmp_path):
    source = gable()
    source["variables"] |= {
        "P": {"dist": "gumbel", "mean": 0.1, "cov": 0.2},
        "strength": {"dist": "lognormal", "mean": 0.3, "cov": 0.1},
    }
    source["correlations"] = [{"between": ["P", "q"], "rho": 0.5}, {"between": ["strength", "E"], "rho": 0.7}]
    source["responses"]["both"] = "sqrt(spring^2 + pull^2) * h / 0.3"
    source["limit_states"] = {"drift": "0.25 - sway", "joint": "4 * strength - both"}
    assert_agrees_with_form(tmp_path, source | {"systems": {"any": {"series": ["drift", "joint"]}}})


def test_the_plate(tmp_path):
    pytest.importorskip("skfem")
    assert_agrees_with_form(tmp_path, "plate")


def test_a_symmetric_saddle_is_left_for_the_true_design_point(tmp_path):
    variables = {name: {"dist": "normal", "mean": 0, "std": 1} for name in "ab"}
    source = matrices(tmp_path, "def system(a, b): return [[1]], [b + a**2 / 2]", variables, {"d": {"unknown": 0}})
    limit = analyse(tmp_path, source | {"limit_states": {"g": "5 - d"}}, "sfem_form")["limit_states"]["g"]
    assert limit["beta"] == approx(3, abs=2e-3)


def test_a_limit_beyond_a_singular_system_is_not_converged(tmp_path):
    source = matrices(tmp_path, "def system(k): return [[k]], [k]", normals(0.5, k=1), {"d": {"unknown": 0}})
    result = analyse(tmp_path, source | {"limit_states": {"g": "d + k"}}, "sfem_form")
    assert not result["converged"]


def test_the_iteration_cap_is_not_convergence(tmp_path):
    assert not analyse(tmp_path, "truss", "sfem_form", max_iterations=1)["converged"]
