"""Laws truncated so far out that the probability between the bounds underflows."""

import math

import numpy as np
import pytest
from scipy import special, stats
from support import run_formula

from parrel.errors import InputError
from parrel.probability.marginals import Gamma, Gumbel, Lognormal, Normal, ScipyLaw, Weibull
from parrel.probability.truncated import Truncated

Z, INF = np.array([-4.0, -1.0, 0.0, 2.0, 5.0]), math.inf


def normal_tail(cut):
    return lambda z: np.exp(special.log_ndtr(-z) - special.log_ndtr(-cut))


# Each law comes with the exact probability beyond x, on the side away from the parent's middle.
@pytest.mark.parametrize(
    ("law", "beyond"),
    [
        (Truncated(Normal(0, 1), 50, INF), normal_tail(50)),
        (Truncated(Normal(0, 1), -INF, -50), lambda x: normal_tail(50)(-x)),
        (Truncated(Lognormal(0, 0.1), math.exp(6), INF), lambda x: normal_tail(60)(np.log(x) / 0.1)),
        (Truncated(Lognormal(0, 0.1), -1, math.exp(-6)), lambda x: normal_tail(60)(-np.log(x) / 0.1)),
        (Truncated(Gumbel(0, 1), 1000, INF), lambda x: np.exp(1000 - x)),
        (Truncated(Gumbel(0, 1), -INF, -7), lambda x: np.exp(math.exp(7) - np.exp(-x))),
        (Truncated(Gumbel(0, -1), -INF, -1000), lambda x: np.exp(1000 + x)),
        (Truncated(Weibull(2, 1), 40, INF), lambda x: np.exp(1600 - x**2)),
        (Truncated(Weibull(200, 1), -INF, 0.01), lambda x: (x / 0.01) ** 200),
        (Truncated(Weibull(-40, 1), 1e9, INF), lambda x: (x / 1e9) ** -40),
        (Truncated(Weibull(-2, 1), -INF, 0.025), lambda x: np.exp(1600 - x**-2)),
        (Truncated(Gamma(2, 1), 900, INF), lambda x: (1 + x) / 901 * np.exp(900 - x)),
        (Truncated(Gamma(50, 1), -INF, 1e-9), lambda x: (x / 1e-9) ** 50),
        (Truncated(ScipyLaw("logistic", ()), 900, INF), lambda x: np.exp(900 - x)),
        (Truncated(ScipyLaw("laplace", ()), -INF, -40), lambda x: np.exp(40 + x)),
    ],
)
def test_every_law_and_both_tails(law, beyond):
    x, outward = law.from_normal(Z), 1 if law.upper == INF else -1
    np.testing.assert_allclose(-outward * special.ndtri(beyond(x)), Z, atol=1e-4)
    np.testing.assert_allclose(law.to_normal(x), Z, atol=1e-6)


def test_a_study_far_in_a_tail(tmp_path):
    variables = {"x": {"dist": "normal", "mean": 50, "std": 1, "lower": 3, "upper": 4}}
    analysis, limit = run_formula(tmp_path, "x - 3.9", variables, method="form")
    assert analysis["converged"] and limit["pf"] == pytest.approx(stats.truncnorm(-47, -46).cdf(-46.1), rel=1e-3)
    with pytest.raises(InputError, match="no probability"):
        run_formula(tmp_path, "x", {"x": {"dist": "lognormal", "mean": 1, "std": 1, "upper": -1}}, method="form")
