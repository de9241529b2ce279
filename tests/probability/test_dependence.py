import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_sampled, run_example, run_formula, standard_normals

from parrel import InputError, load_study
from parrel.probability.by_moments import lognormal
from parrel.probability.nataf import normal_correlation

PAIR = {"R": {"dist": "lognormal", "mean": 200, "cov": 0.1}, "S": {"dist": "lognormal", "mean": 100, "cov": 0.3}}


def correlated(variables, *pairs):
    return load_study(
        {"variables": variables, "correlations": [{"between": [a, b], "rho": rho} for a, b, rho in pairs]}
    ).inputs


@given(st.floats(0.05, 0.8), st.floats(0.05, 0.8), st.floats(-0.5, 0.85))
def test_nataf_for_lognormals_is_the_closed_form(first, second, rho):
    expected = math.log1p(rho * first * second) / math.sqrt(math.log1p(first**2) * math.log1p(second**2))
    assert normal_correlation(lognormal(1, first), lognormal(7, 7 * second), rho) == pytest.approx(expected, abs=1e-8)


def test_samples_have_the_stated_pearson_correlation():
    variables = {"a": {"dist": "gumbel", "mean": 1, "std": 1}, "b": {"dist": "uniform", "lower": 0, "upper": 1}}
    inputs, u = correlated(variables, ("a", "b", -0.7)), np.random.default_rng(0).standard_normal((400_000, 2))
    x = inputs.to_physical(u)
    assert np.corrcoef(x.T)[0, 1] == pytest.approx(-0.7, abs=4 * (1 - 0.7**2) / math.sqrt(len(x)))
    np.testing.assert_allclose(inputs.to_standard(x[:100]), u[:100], atol=1e-9)


def test_the_correlated_lognormal_pair(tmp_path):
    study = {"correlations": [{"between": ["R", "S"], "rho": 0.5}]}
    assert run_formula(tmp_path, "R - S", PAIR, study=study, method="form")[1]["pf"] == pytest.approx(
        2.2635e-3, rel=1e-4
    )
    assert_sampled(
        run_formula(tmp_path, "R - S", PAIR, study=study, method="monte_carlo", samples=4e6)[1]["pf"], 2.2635e-3, 4e6
    )


def test_an_impossible_correlation_names_its_variables():
    wide = {name: {"dist": "lognormal", "mean": 1, "cov": 1.5} for name in "ab"}
    with pytest.raises(InputError, match=r"impossible for a and b.*-0\.308 < rho"):
        correlated(wide, ("a", "b", -0.8))


def test_a_contradiction_names_only_those_at_fault():
    with pytest.raises(InputError, match="among x2, x3, x5 contradict"):
        correlated(standard_normals(5), ("x1", "x4", 0.5), ("x2", "x3", 0.9), ("x3", "x5", 0.9), ("x2", "x5", -0.5))


@pytest.mark.parametrize("dist", ["normal", "lognormal"])
@pytest.mark.parametrize(("kind", "power"), [("exponential", 1), ("gaussian", 2)])
def test_a_field_has_its_correlation(dist, kind, power):
    grid = {"from": 0, "to": 4, "cells": 8}
    field = {"dist": dist, "mean": 3, "cov": 0.3, "correlation": kind, "length": 1.5, "grid": grid}
    inputs = load_study({"fields": {"E": field}}).inputs
    x = inputs.to_physical(np.random.default_rng(1).standard_normal((200_000, inputs.dimension)))
    expected = np.exp(-((np.arange(8) * 0.5 / 1.5) ** power))
    np.testing.assert_allclose(np.corrcoef(x.T)[0], expected, atol=5 / math.sqrt(len(x)))
    np.testing.assert_allclose(inputs.correlation[0], expected, atol=2e-3)


def test_karhunen_loeve_modes_are_the_analytic_ones():
    # On [-1, 1] with exp(-d), the first eigenvalue is 2 / (1 + w^2), where w tan w = 1.
    field = {
        "dist": "normal",
        "mean": 0,
        "std": 1,
        "length": 1,
        "grid": {"from": -1, "to": 1, "cells": 200},
        "terms": 3,
    }
    study = load_study({"fields": {"E": field}})
    assert study.inputs.dimension == 3
    assert np.sum(study.inputs.mixing[:, 0] ** 2) * 0.01 == pytest.approx(2 / (1 + 0.8603336**2), rel=1e-4)
    assert "carry only 85%" in study.warnings[0]


def test_the_beam_with_correlated_fields(tmp_path):
    form = run_example(tmp_path, "clamped_beam/fields.toml", 'method = "form"')
    assert next(iter(form["limit_states"].values()))["beta"] == pytest.approx(2.1340, abs=0.002)
    sampled = run_example(tmp_path, "clamped_beam/fields.toml", 'method = "monte_carlo"\nsamples = 1e6')
    pf = next(iter(sampled["limit_states"].values()))["pf"]
    assert pf == pytest.approx(1.680e-2, abs=4 * math.hypot(6e-5, math.sqrt(1.68e-2 / 1e6)))
