import math
import pickle

import numpy as np
import pytest

from parrel.formulas.reductions import INVARIANTS, Reduction


def test_invariants_of_a_turned_tensor():
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    s = (turn @ np.diag([5.0, 1.0, -2.0]) @ turn.T)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    expected = {"mises": math.sqrt(37), "tresca": 7, "max_principal": 5, "mid_principal": 1, "min_principal": -2}
    assert {name: float(Reduction(component=name)(s[None, None])) for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("over_places", ["max", "min", "absmax", "mean", "sum", 95.0])
@pytest.mark.parametrize("component", [2, *INVARIANTS])
def test_leading_axes_are_independent_samples(component, over_places):
    values = np.random.default_rng(2).normal(size=(2, 3, 4, 5, 6))
    reduction = pickle.loads(pickle.dumps(Reduction(component=component, over_places=over_places, over_states="min")))
    assert reduction(values) == pytest.approx(np.array([[reduction(one) for one in row] for row in values]))


def test_places_come_before_states_and_a_sum_before_its_magnitude():
    values = np.array([[[3.0, 0, 0], [0, 4, 0]], [[-9, 0, 0], [9, 1, 0]]])
    assert Reduction(component="magnitude", over_places="sum")(values) == 5
    assert Reduction(component=0, over_places="max", over_states="min")(values) == 3
    assert Reduction(component=0, over_places=75.0)(values) == 4.5
    written = np.array([[True, False], [False, False]])
    assert Reduction(component=0, over_places="mean")(values, written) == 3


@pytest.mark.parametrize("component", [1, *INVARIANTS])
def test_a_harmonic_value_is_the_peak_of_its_cycle(component):
    real, imaginary = np.random.default_rng(3).normal(size=(2, 6))
    cycle = ((real + 1j * imaginary) * np.exp(1j * np.linspace(0, 2 * np.pi, 5000))[:, None]).real
    peak = Reduction(component=component, over_states="min" if component == "min_principal" else "max")(cycle[:, None])
    found = Reduction(component=component, is_harmonic=True)(np.concatenate([real, imaginary])[None, None])
    assert found == pytest.approx(peak, rel=3e-4)


def test_no_minimum_hides_what_is_not_finite():
    assert np.isnan(Reduction(component=0, over_places="min")(np.array([[[1.0], [np.inf]]])))
    assert np.isnan(Reduction(component="tresca")(np.full((1, 1, 6), np.nan)))
