import itertools

import numpy as np
import pytest
from fe_support import analyse, frame, gable, load, matrices, normals
from numpy.polynomial.hermite_e import hermegauss
from pytest import approx
from support import CONFIGS, write

from parrel.errors import InputError

CANTILEVER = {"extends": str(CONFIGS / "cantilever" / "study.toml")}


def test_cantilever(tmp_path, factorisations):
    first = analyse(tmp_path, "cantilever", "perturbation", order=1)
    assert first["responses"]["deflection"] == approx({"mean": 3.456, "std": 0.158374}, abs=5e-7)
    assert first["limit_states"]["tip"]["beta"] == approx((3.7 - 3.456) / 0.158374, rel=1e-5)
    assert "takes the limit state as normal" in first["warnings"][0]
    second = analyse(tmp_path, "cantilever", "perturbation", order=2)
    assert second["responses"]["deflection"]["mean"] == approx(3.459802, abs=5e-7)
    assert (second["factorisations"], second["model_calls"], len(factorisations)) == (1, 1, 2)
    assert second["converged"]
    assert len(second["warnings"]) == 1


def test_the_whole_structure_is_reported(tmp_path):
    structure = analyse(tmp_path, "cantilever", "perturbation")["structure"]
    displacements, forces = structure["displacements"], structure["forces"]
    assert displacements["mean"][displacements["names"].index("node tip: y")] == approx(3.459802)
    # The root moment is F L, a product of two independent variables.
    root, start = (
        forces["names"].index("reaction root: moment"),
        forces["names"].index("member beam at start: moment"),
    )
    assert (forces["mean"][root], forces["std"][root]) == approx((-4500, 4500 * np.sqrt(2e-4 + 1e-8)), rel=1e-10)
    covariance, size = np.array(structure["covariance"]), len(displacements["mean"])
    assert np.diag(covariance) == approx(np.square(displacements["std"] + forces["std"]))
    assert covariance[size + root, size + start] == approx(-(forces["std"][root] ** 2))


def quadratic(a, b, c):
    return np.array([1 + a * b - 2 * c**2 + 0.5 * a**2 + b, (a - c) * (b + c) + 3 * a, a * c - b**2 + 2 * c])


def on_a_frame(folder, variables):
    """The three quadratics: as a displacement, as a reaction and as a derived formula."""
    return frame(
        variables,
        {
            "one": {"node": 2, "displacement": "x"},
            "two": {"node": 1, "reaction": "y"},
            "three": "a*c - b^2 + 2*c",
        },
        nodes={"1": [0, 0], "2": [1, 0]},
        beams={"m": {"nodes": [1, 2], "EA": 1, "EI": "exp(b)"}},
        supports={"1": "fixed"},
        node_loads={"2": {"fx": "1 + a*b - 2*c^2 + 0.5*a^2 + b", "fy": "-(a - c)*(b + c) - 3*a"}},
    )


def on_matrices(folder, variables):
    code = """
    def system(a, b, c):
        rows = {"one": [1, 0], "two": ([0, b + c], 3 * a)}
        return np.eye(2), [1 + a*b - 2*c**2 + 0.5*a**2 + b, a - c], rows
    """
    return matrices(folder, code, variables, {"one": {}, "two": {}, "three": "a*c - b^2 + 2*c"})


SKEWED = {
    "a": {"dist": "lognormal", "mean": 1, "cov": 0.25},
    "b": {"dist": "gumbel", "mean": 2, "cov": 0.2},
    "c": {"dist": "weibull", "mean": 1.5, "cov": 0.15},
}
CORRELATED = [{"between": ["a", "b"], "rho": 0.6}, {"between": ["b", "c"], "rho": -0.4}]


def quadrature(inputs, nodes):
    points, weights = hermegauss(nodes)
    u = np.array(list(itertools.product(points, repeat=inputs.dimension)))
    weight = np.prod(list(itertools.product(weights / weights.sum(), repeat=inputs.dimension)), axis=1)
    return inputs.to_physical(u), weight


@pytest.mark.parametrize("provider", [on_a_frame, on_matrices])
@pytest.mark.parametrize(
    ("variables", "correlations", "tolerance"),
    [(SKEWED, [], 1e-7), (normals(0.3, a=1, b=2, c=1.5), CORRELATED, 1e-7), (SKEWED, CORRELATED, 5e-3)],
    ids=["skewed", "correlated", "both"],
)
def test_second_order_is_exact_for_quadratics(tmp_path, provider, variables, correlations, tolerance):
    source = provider(tmp_path, variables) | {"limit_states": {"g": "9 + one - 2 * two + a^2"}}
    source |= {"correlations": correlations} if correlations else {}
    x, weights = quadrature(load(source)[0].inputs, 32)
    values = quadratic(*x.T)
    values = np.vstack([values, 9 + values[0] - 2 * values[1] + x[:, 0] ** 2])
    means, covariance = values @ weights, np.cov(values, aweights=weights, ddof=0)
    result = analyse(tmp_path, source, "perturbation", order=2)
    found = [*result["responses"].values(), result["limit_states"]["g"]]
    assert [entry["mean"] for entry in found] == approx(means, rel=1e-7)
    assert [entry["std"] for entry in found] == approx(np.sqrt(np.diag(covariance)), rel=tolerance)
    scale = np.abs(covariance[:3, :3]).max()
    assert np.array(result["covariance"]["matrix"]) == approx(covariance[:3, :3], abs=2 * tolerance * scale)


def test_a_truncated_lognormal_field_has_the_moments_that_are_sampled(tmp_path):
    field = {"dist": "lognormal", "mean": 2, "cov": 0.25, "length": 1, "points": [0, 1, 2, 3], "terms": 2}
    source = matrices(tmp_path, "def system(q): return [[1]], [q @ [1, 2, 3, 4]]", {}, {"d": {"unknown": 0}})
    source |= {"fields": {"q": field}, "limit_states": {"g": "40 - d"}}
    x, weights = quadrature(load(source)[0].inputs, 24)
    d = x @ [1, 2, 3, 4]
    found = analyse(tmp_path, source, "perturbation")["responses"]["d"]
    assert found == approx({"mean": d @ weights, "std": np.sqrt(np.cov(d, aweights=weights, ddof=0))}, rel=1e-8)


def test_agrees_with_sampling_for_every_displacement_and_force(tmp_path):
    source = gable(0.02) | {"limit_states": {"g": "1 - sway"}, "seed": 3}
    series = analyse(tmp_path, source, "perturbation")["structure"]
    samples = 20_000
    sampled = analyse(tmp_path, source, "neumann", samples=samples)["structure"]
    for kind in ("displacements", "forces"):
        assert series[kind]["names"] == sampled[kind]["names"]
        error = np.array(sampled[kind]["std"]) / np.sqrt(samples) + 1e-9
        for key in ("mean", "std"):
            assert np.all(np.abs(np.subtract(series[kind][key], sampled[kind][key])) < 4.5 * error)


def test_a_large_cov_is_warned_of(tmp_path):
    variables = normals(0.01, L=3, B=0.015, H=0.025, F=1500) | {"E": {"dist": "lognormal", "mean": 2e11, "cov": 0.31}}
    result = analyse(tmp_path, CANTILEVER | {"variables": variables}, "perturbation")
    assert any("the cov of E is above 0.3" in warning for warning in result["warnings"])


def test_kinks_flat_limit_states_and_competing_modes_are_not_trusted(tmp_path):
    limit_states = {
        "far_kink": "3.7 - abs(deflection)",
        "near_kink": "0.3 - abs(deflection - 3.45)",
        "flat": "1 - (L - 3)^2",
        "steady": "1 - deflection / 10",
        "wild": "5 + (F - 1500) / 15",
    }
    source = CANTILEVER | {
        "limit_states": limit_states,
        "systems": {"either": {"series": ["steady", "wild"]}},
    }
    result = analyse(tmp_path, source, "perturbation", order=1)["limit_states"]
    assert [name for name, entry in result.items() if not entry["converged"]] == [
        "near_kink",
        "flat",
        "either",
    ]


@pytest.mark.parametrize("method", ["perturbation", "neumann", "sfem_form"])
@pytest.mark.parametrize("provider", ["frame", "matrices"])
def test_a_model_without_variables(tmp_path, method, provider):
    source = matrices(tmp_path, "def system(): return [[1]], [2]", normals(R=3), {"d": {"unknown": 0}})
    if provider == "frame":
        source = frame(
            normals(R=3),
            {"d": {"node": 2, "displacement": "x"}},
            nodes={"1": [0, 0], "2": [1, 0]},
            bars={"m": {"nodes": [1, 2], "EA": 1}},
            supports={"1": "pinned", "2": "y"},
            node_loads={"2": {"fx": 2}},
        )
    limit = analyse(tmp_path, source | {"limit_states": {"g": "R - d"}}, method)["limit_states"]["g"]
    if method == "neumann":
        assert limit["mean"] == approx(1, abs=4 * 0.3 / np.sqrt(1000))
    else:
        assert limit["beta"] == approx(1 / 0.3)


@pytest.mark.parametrize("method", ["perturbation", "neumann", "sfem_form"])
def test_a_black_box_is_refused_before_it_runs(tmp_path, method):
    script = write(tmp_path / "box.py", f"def box(R):\n    open({str(tmp_path / 'ran')!r}, 'w')\n")
    source = {
        "variables": normals(R=1),
        "model": {"solver": "python", "function": f"{script}:box"},
        "limit_states": {"g": "y"},
    }
    with pytest.raises(InputError, match=r"analyses\.it\.method: .*'frame' and 'matrices'.*monte_carlo"):
        analyse(tmp_path, source, method)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("method", ["perturbation", "neumann", "sfem_form"])
def test_a_frame_without_unknowns(tmp_path, method):
    source = frame(
        normals(q=12),
        {"M": {"node": 1, "reaction": "moment"}},
        nodes={"1": [0, 0], "2": [1, 0]},
        beams={"m": {"nodes": [1, 2], "EA": 1, "EI": 1}},
        supports={"1": "fixed", "2": "fixed"},
        member_loads={"m": {"qy": "-q"}},
    )
    limit = analyse(tmp_path, source | {"limit_states": {"g": "1.1 - M"}}, method)["limit_states"]["g"]
    assert limit["pf"] == approx(0.158655, abs=4 * np.sqrt(0.16 / 1e5))
