"""The Karhunen-Loeve expansion against closed forms."""

import numpy as np
import pytest
from scipy import optimize

from parrel.probability.karhunen_loeve import CELLS, Kernel, TooManyModes, karhunen_loeve

EXPONENTIAL = Kernel("exponential")


def cells(*edges):
    centres = np.meshgrid(*((axis[1:] + axis[:-1]) / 2 for axis in edges), indexing="ij")
    sizes = np.meshgrid(*map(np.diff, edges), indexing="ij")
    return np.column_stack([axis.ravel() for axis in centres]), np.prod(sizes, axis=0).ravel()


def uneven(span, count):
    return span * np.linspace(0, 1, count + 1) ** 2


def on_a_line(span, count):
    """The shares of exp(-d), from the roots of w span + 2 atan(w) = n pi (Ghanem and Spanos 1991)."""
    roots = [
        optimize.brentq(lambda w, n=n: w * span + 2 * np.arctan(w) - n * np.pi, 0, 1e4) for n in range(1, count + 1)
    ]
    return 2 / (1 + np.square(roots)) / span


def by_quadrature(kernel, spans, count, order):
    """Gauss-Legendre points in place of the mesh."""
    x, w = np.polynomial.legendre.leggauss(order)
    points = np.stack(np.meshgrid(*(span * x / 2 for span in spans)), axis=-1).reshape(-1, 2)
    root = np.sqrt(np.outer(w, w).ravel() / 4)
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    return np.linalg.eigvalsh(kernel(distances) * root * root[:, None])[::-1][:count]


@pytest.mark.parametrize("count", [400, 20_000])
def test_the_eigenvalues_on_an_uneven_line(count):
    modes = karhunen_loeve(*cells(uneven(5, count)), EXPONENTIAL, terms=20, most=500)
    assert modes.shares == pytest.approx(on_a_line(5, 20), rel=0.01)


def test_the_eigenvalues_on_an_uneven_rectangle():
    points, weights = cells(uneven(3, 90), np.linspace(0, 2, 61))
    assert len(points) > CELLS
    modes = karhunen_loeve(points, weights, EXPONENTIAL, terms=20, most=500)
    assert modes.shares == pytest.approx(by_quadrature(lambda d: np.exp(-d), (3, 2), 20, 36), rel=0.02)
    # The modes are orthogonal under the areas, and what is reported is what the places get.
    products = modes.shapes.T @ (modes.shapes * weights[:, None]) / weights.sum()
    assert products == pytest.approx(np.diag(modes.shares), abs=1e-9)


def test_sample_covariance_on_an_uneven_mesh():
    points, weights = cells(uneven(3, 50), uneven(2, 40))
    log_std, samples = 0.5, 40_000
    modes = karhunen_loeve(points, weights, Kernel("gaussian", log_std), variance=0.999, most=500)
    chosen = np.random.default_rng(0).choice(len(points), 12, p=weights / weights.sum())
    draws = np.random.default_rng(1).standard_normal((samples, len(modes.shares)))
    found = np.corrcoef(np.exp(log_std * modes.shapes[chosen] @ draws.T))
    wanted = np.exp(-np.square(points[chosen, None] - points[chosen]).sum(axis=2))
    assert np.abs(found - wanted).max() < 5 / np.sqrt(samples)


def test_refining_one_place_changes_neither_the_modes_nor_their_signs():
    even = np.linspace(0, 4, 101)
    refined = np.union1d(even, np.linspace(0, 0.4, 301)[1:-1] + 1e-5)
    coarse, fine = (karhunen_loeve(*cells(edges), EXPONENTIAL, terms=8, most=500) for edges in (even, refined))
    assert fine.shapes[-90:] == pytest.approx(coarse.shapes[-90:], abs=0.003)


@pytest.mark.parametrize("count", [12, 40])
def test_rounding_and_order_do_not_turn_the_double_modes_of_a_square(count):
    points, weights = cells(*[np.linspace(0, 2, count + 1)] * 2)
    random = np.random.default_rng(2)
    order = random.permutation(len(points))
    one = karhunen_loeve(points, weights, EXPONENTIAL, terms=9, most=500)
    other = karhunen_loeve(points[order] + 1e-14 * random.random(points.shape), weights, EXPONENTIAL, terms=9, most=500)
    assert other.shapes == pytest.approx(one.shapes[order], abs=1e-7)


def test_the_fewest_modes_that_keep_the_share():
    needed = int(np.searchsorted(np.cumsum(on_a_line(5, 200)), 0.95)) + 1
    assert len(karhunen_loeve(*cells(uneven(5, 3000)), EXPONENTIAL, variance=0.95, most=500).shares) == needed
    with pytest.raises(TooManyModes) as many:
        karhunen_loeve(*cells(np.linspace(0, 5, 601)), EXPONENTIAL, variance=0.95, most=10)
    assert (many.value.needed, many.value.is_exact) == (needed, True)
