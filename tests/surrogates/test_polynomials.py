from itertools import combinations

import numpy as np
import pytest
import sampling_oracle as oracle
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.hermite_e import hermegauss

from parrel.surrogates.chaos.collocation import Collocation
from parrel.surrogates.chaos.composite import composite_points
from parrel.surrogates.chaos.expansion import Chaos
from parrel.surrogates.chaos.hermite import HermiteBasis, term_count, total_order
from parrel.surrogates.chaos.sparse import select_terms
from parrel.surrogates.hdmr import _moving_quadratic


def collocation(dimension, order, count):
    design = Collocation(dimension, order, count)
    return np.vstack([design.settled, design.rest(lambda u: np.ones(len(u)))]) if design.missing else design.settled


@pytest.mark.parametrize(
    ("dimension", "order"), [(1, 1), (1, 6), (2, 2), (3, 3), (5, 3), (4, 5), (9, 3), (30, 2), (40, 1)]
)
@pytest.mark.parametrize("factor", [1, 2])
def test_collocation_has_full_rank(dimension, order, factor):
    terms = term_count(dimension, order)
    u = collocation(dimension, order, factor * terms)
    assert len(np.unique(u, axis=0)) == len(u) == min(factor * terms, (order + 1) ** dimension)
    assert np.abs(u[..., None] - hermegauss(order + 1)[0]).min(axis=-1).max() < 1e-12
    assert np.linalg.matrix_rank(HermiteBasis(total_order(dimension, order))(u)) == terms


def test_collocation_is_symmetric_and_most_probable():
    u = collocation(3, 3, 40)
    assert {tuple(row) for row in u} == {tuple(row) for row in -u}
    assert np.bincount(np.sum(np.abs(u) > 1, axis=1)).tolist() == [8, 24, 8]


@given(st.integers(1, 5), st.integers(1, 6), st.integers(0, 99), st.integers(1, 40))
def test_any_set_of_terms_evaluates_as_numpy_does(dimension, order, seed, count):
    random, indices = np.random.default_rng(seed), total_order(dimension, order)
    indices = indices[random.permutation(len(indices))[: random.integers(1, len(indices) + 1)]]
    coefficients, u = random.normal(size=(len(indices), 2)), random.normal(size=(count, dimension))
    predicted = Chaos(np.arange(dimension), indices, coefficients).predict(u)
    np.testing.assert_allclose(predicted, oracle.chaos(u, indices, coefficients), 1e-10, 1e-10)


def test_moments_and_sobol_indices_of_a_known_polynomial():
    # 5 + 2 u1 + 3 (u2^2 - 1) + u1 u2 has the variances 4, 18 and 1.
    chaos = Chaos(np.arange(2), np.array([[0, 0], [1, 0], [0, 2], [1, 1]]), np.array([[5.0], [2], [3], [1]]))
    np.testing.assert_allclose([chaos.means[0], chaos.variances[0]], [5, 23])
    np.testing.assert_allclose(np.squeeze(chaos.sobol_indices()) * 23, [[4, 18], [5, 19]])


def test_matching_pursuit_finds_a_few_terms_among_many():
    u = np.random.default_rng(0).standard_normal((150, 60))
    y = 1 + 2 * u[:, 3] + u[:, 17] * u[:, 41] + 0.5 * u[:, 8] ** 3 - 0.3 * u[:, 3] ** 2 * u[:, 8]
    selection, fresh = select_terms(u, y, 6), np.random.default_rng(1).standard_normal((20, 60))
    basis = HermiteBasis(selection.indices)
    truth = (
        1
        + 2 * fresh[:, 3]
        + fresh[:, 17] * fresh[:, 41]
        + 0.5 * fresh[:, 8] ** 3
        - 0.3 * fresh[:, 3] ** 2 * fresh[:, 8]
    )
    assert len(selection.indices) < 15
    np.testing.assert_allclose(basis(fresh) @ np.linalg.lstsq(basis(u), y)[0], truth, atol=1e-9)


def test_matching_pursuit_does_not_take_noise_for_signal():
    random = np.random.default_rng(2)
    assert select_terms(random.standard_normal((100, 50)), random.standard_normal(100), 4).error > 0.5


def test_the_composite_design_has_resolution_five():
    points = composite_points(14)
    corners = np.sign(points[29:])
    effects = np.column_stack([corners, *(corners[:, i] * corners[:, j] for i, j in combinations(range(14), 2))])
    assert len(points) == 285
    np.testing.assert_array_equal(effects.T @ effects, 256 * np.eye(105))


def test_moving_least_squares_is_a_weighted_fit_at_each_point():
    nodes, t = np.linspace(-1, 1, 5), np.array([-0.3, 0.8, 6.0])
    for at, found in zip(t, _moving_quadratic(t, nodes, np.exp(nodes)[:, None])[:, 0], strict=True):
        s = np.minimum(np.abs(at - nodes) / 2.1, 1)
        weights = 1 - 6 * s**2 + 8 * s**3 - 3 * s**4 + 1e-5
        assert found == pytest.approx(np.polyval(np.polyfit(nodes, np.exp(nodes), 2, w=np.sqrt(weights)), at))
