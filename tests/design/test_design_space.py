import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import parrel
from parrel.design.quantile import Tail, quantile
from parrel.job.plan import make_plan


def variables(t):
    return {
        "A": {"dist": "gumbel", "mean": 4, "std": 1},
        "B": {"dist": "lognormal", "mean": t, "std": 0.5},
        "C": {"dist": "uniform", "mean": t, "cov": 0.2},
    }


def study(t, **more):
    correlations = [{"between": ["A", "B"], "rho": 0.5}, {"between": ["A", "C"], "rho": -0.3}]
    fields = {"k": {"dist": "normal", "mean": 1, "std": 0.1, "length": 4, "points": [0, 1, 2], "terms": 2}}
    given = {"variables": variables(t), "correlations": correlations, "fields": fields}
    return parrel.load_study(given | {"limit_states": {"g": "B + C - A * k[1]"}} | more)


@pytest.fixture(scope="module")
def space():
    analysis = {"method": "design", "minimise": "t", "target_beta": 3}
    return (
        make_plan(study("t", design={"t": {"lower": 1, "upper": 9}}, analyses={"it": analysis})).analyses[0].setup.space
    )


@settings(max_examples=15, deadline=None, derandomize=True)
@given(t=st.floats(1, 9), u=st.lists(st.floats(-5, 5), min_size=5, max_size=5))
def test_the_wide_space_holds_the_point_of_a_study_written_for_that_design(space, t, u):
    u = np.array([u])
    wide = space.inputs.to_physical(space.at(np.array([t])).of_u(u))[0]
    assert wide == pytest.approx([*study(t).inputs.to_physical(u)[0], t], rel=1e-8)


@pytest.mark.parametrize("beta", [1.0, 4.5])
def test_the_quantile_of_a_skewed_margin_in_many_dimensions(beta):
    def margin(u):
        return np.exp(0.3 * u.sum(axis=1) / np.sqrt(20))

    random = np.random.default_rng(0)
    tail = Tail.find(margin, 20, beta, 1024, random).followed(margin, 32_768, random)
    level = quantile(margin(tail.population.u), tail.population.weights, beta).value
    # These samples give Pf to about 2%.
    assert ndtr(np.log(level) / 0.3) == pytest.approx(ndtr(-beta), rel=0.08)
