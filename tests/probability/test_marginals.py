import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from parrel import load_study
from parrel.sampling.tabulated import tabulated_physical


def inputs_of(**keys):
    return load_study({"variables": {"x": keys}}).inputs


def law_of(**keys):
    return inputs_of(**keys).variables[0].law


def shaped(family, low, high):
    """The member of a one-shape family with mean 20 and std 5."""
    shape = optimize.brentq(lambda c: family(c).std() / family(c).mean() - 0.25, low, high, xtol=1e-14)
    return family(shape, scale=20 / family(shape).mean())


MOMENTS, GUMBEL_SCALE = {"mean": 20, "std": 5}, 5 * math.sqrt(6) / math.pi
LAWS = {
    "normal": ({"dist": "normal", **MOMENTS}, stats.norm(20, 5)),
    "lognormal": ({"dist": "lognormal", **MOMENTS}, shaped(stats.lognorm, 0.01, 2)),
    "gumbel": ({"dist": "gumbel", **MOMENTS}, stats.gumbel_r(20 - np.euler_gamma * GUMBEL_SCALE, GUMBEL_SCALE)),
    "gumbel_min": ({"dist": "gumbel_min", **MOMENTS}, stats.gumbel_l(20 + np.euler_gamma * GUMBEL_SCALE, GUMBEL_SCALE)),
    "weibull": ({"dist": "weibull", **MOMENTS}, shaped(stats.weibull_min, 1, 30)),
    "frechet": ({"dist": "frechet", **MOMENTS}, shaped(stats.invweibull, 3, 30)),
    "gamma": ({"dist": "gamma", **MOMENTS}, stats.gamma(16, scale=1.25)),
    "exponential": ({"dist": "exponential", "mean": 3}, stats.expon(scale=3)),
    "uniform": ({"dist": "uniform", "lower": 0, "upper": 4}, stats.uniform(0, 4)),
    "uniform by moments": ({"dist": "uniform", "mean": 3**0.5, "std": 1}, stats.uniform(0, 2 * 3**0.5)),
    "beta": ({"dist": "beta", "lower": 0, "upper": 10, "mean": 4, "std": 2}, stats.beta(2, 3, scale=10)),
    "triangular": ({"dist": "triangular", "lower": 0, "mode": 1, "upper": 4}, stats.triang(0.25, 0, 4)),
    "right triangle": ({"dist": "triangular", "lower": 0, "mode": 4, "upper": 4}, stats.triang(1, 0, 4)),
    "scipy": ({"dist": "scipy.rayleigh", "scale": 2}, stats.rayleigh(scale=2)),
    "truncated": ({"dist": "normal", "mean": 0, "std": 1, "lower": -1, "upper": 2}, stats.truncnorm(-1, 2)),
    "a far tail": ({"dist": "normal", "mean": 0, "std": 1, "lower": 6}, stats.truncnorm(6, np.inf)),
    "truncated exponential": ({"dist": "exponential", "mean": 1, "upper": 3}, stats.truncexpon(3)),
}


@pytest.mark.parametrize("name", LAWS)
def test_against_scipy(name):
    keys, truth = LAWS[name]
    law, z = law_of(**keys), np.linspace(0, 5, 11)
    np.testing.assert_allclose(law.from_normal(-z), truth.ppf(special.ndtr(-z)), 1e-8, 1e-14)
    np.testing.assert_allclose(law.from_normal(z), truth.isf(special.ndtr(-z)), 1e-8)
    np.testing.assert_allclose(law.moments[:2], [truth.mean(), truth.std()], 1e-6)


@pytest.mark.parametrize("name", list(LAWS)[:8])
def test_both_tails_at_eight_sigma(name):
    keys, truth = LAWS[name]
    low, high = law_of(**keys).from_normal(np.array([-8.0, 8.0]))
    # SciPy's Frechet law loses its upper tail, so that one is written out.
    above = -math.expm1(truth.logcdf(high)) if name != "frechet" else (high / truth.kwds["scale"]) ** -truth.args[0]
    np.testing.assert_allclose([truth.cdf(low), above if name == "frechet" else truth.sf(high)], special.ndtr(-8), 1e-7)
    np.testing.assert_allclose(law_of(**keys).to_normal(np.array([low, high])), [-8, 8], 1e-9)


@given(st.sampled_from(list(LAWS)), st.floats(-5, 5))
def test_there_and_back(name, z):
    law = law_of(**LAWS[name][0])
    x = law.from_normal(np.array([z, z + 0.01]))
    assert x[0] < x[1]
    assert law.to_normal(x)[0] == pytest.approx(z, abs=1e-6)


@given(st.sampled_from(list(LAWS)[:7]), st.floats(1e-6, 1e9), st.floats(0.005, 0.6))
def test_a_law_has_the_moments_it_was_given(dist, mean, cov):
    np.testing.assert_allclose(law_of(dist=dist, mean=mean, cov=cov).moments[:2], [mean, cov * mean], 1e-6)


@pytest.mark.parametrize("name", LAWS)
def test_the_sampling_tables_agree_with_the_law(name):
    inputs, u = inputs_of(**LAWS[name][0]), np.linspace(-9, 9, 5001)[:, None]
    exact, slope = inputs.to_physical(u), np.abs(inputs.to_physical(u + 0.01) - inputs.to_physical(u - 0.01)) / 0.02
    assert np.all(np.abs(tabulated_physical(inputs, u, np.array([0])) - exact) <= 1e-8 * slope + 1e-13 * np.abs(exact))
