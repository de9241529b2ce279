"""The Neumann series against direct solves, sample by sample."""

import pickle

import numpy as np
import pytest
from fe_support import example, gable, load, matrices, normals, sample

from parrel.fe.neumann import NeumannSeries


def both_ways(loaded, count, tolerance=1e-8):
    study, model, means = loaded
    x = sample(study, model, count)
    series = NeumannSeries.about(model.system(whole=True), means, len(model.responses), tolerance, 60)
    found, direct = series.solve(x), series.system.solve(x, series.unknowns)
    assert np.array_equal(np.isnan(found.values), np.isnan(direct))
    good = ~np.isnan(direct[0])
    errors, sizes = np.abs(found.values - direct)[:, good], np.abs(direct[:, good])
    responses = slice(series.unknowns, series.unknowns + len(model.responses))
    assert np.all(errors[responses] <= 5 * tolerance * sizes[responses] + 1e-13)
    assert np.all(errors[: series.unknowns] <= 10 * tolerance * sizes[: series.unknowns].max(axis=0))
    return x, series, found


@pytest.mark.parametrize("name", ["cantilever", "portal_frame", "truss", "clamped_beam"])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
def test_examples(name, tolerance):
    _, _, found = both_ways(example(name), 2000, tolerance)
    assert np.mean(found.terms > 0) > 0.97


def test_plate():
    pytest.importorskip("skfem")
    assert np.all(both_ways(example("plate"), 40)[2].terms > 0)


def test_a_large_cov_makes_some_series_diverge_and_those_are_solved_directly():
    source = gable(0.01)
    source["variables"]["E"] = {"dist": "lognormal", "mean": 200, "cov": 0.5}
    source["variables"]["tie"] = {"dist": "normal", "mean": 0.01, "cov": 0.5}
    x, series, found = both_ways(load(source), 1000)
    size = series.unknowns
    stiffness = [series.system.matrix(point)[:size, :size].toarray() for point in [load(source)[2], *x[:300]]]
    radius = np.array(
        [
            np.abs(np.linalg.eigvals(np.linalg.solve(stiffness[0], K - stiffness[0]))).max()
            if np.isfinite(K).all()
            else np.nan
            for K in stiffness[1:]
        ]
    )
    assert np.sum(radius >= 1) > 10
    assert np.isnan(radius).any()
    assert np.all(found.terms[:300][~(radius < 1)] == 0)
    assert np.all(found.terms[:300][radius < 0.6] > 0)


def test_an_unsymmetric_matrix_whose_pattern_changes_and_that_sometimes_fails(tmp_path):
    code = """
    def system(a, b):
        assert a > 0.7
        return [[3 * a, max(b - 1, 0), 0], [-1, 4, 1], [0, 2 * a, 5 * b]], [1, 2, b], {"r": [a, 0, 1]}
    """
    x, series, found = both_ways(load(matrices(tmp_path, code, normals(0.2, a=1, b=1), {"r": {}})), 100)
    assert np.array_equal(found.terms == 0, x[:, 0] <= 0.7)
    singly = np.hstack([series.solve(point[None]).values for point in x])
    assert np.array_equal(singly, found.values, equal_nan=True)


def test_a_sample_does_not_depend_on_its_neighbours_or_its_process():
    x, series, found = both_ways(load(gable(0.08)), 200)
    copy = pickle.loads(pickle.dumps(series))
    parts = [copy.solve(part).values for part in np.split(x, [1, 20, 57])]
    assert np.array_equal(np.hstack(parts), found.values)


def test_a_constant_matrix_and_a_response_that_is_zero_need_no_direct_solve():
    source = gable()
    fixed = {name: source["variables"].pop(name)["mean"] for name in ("span", "rise", "E", "h", "tie", "k")}
    source["responses"]["hinge"] = {"member": "up", "force": "moment", "at": "end"}
    assert np.all(both_ways(load(source | {"parameters": fixed}), 100)[2].terms == 2)
