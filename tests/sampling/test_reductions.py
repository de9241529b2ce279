import json

import numpy as np
import pytest
import sampling_oracle as oracle
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import standard_normals

from parrel import load_study
from parrel.formulas.expressions import OPERATIONS, Expression
from parrel.formulas.outputs import Outputs
from parrel.formulas.scope import Scope
from parrel.parallel.compute import Compute
from parrel.parallel.least_squares import RankDeficient, least_squares
from parrel.sampling.draws import Draws
from parrel.sampling.estimate import estimate
from parrel.sampling.mirrors import mirrors_among
from parrel.sampling.output_function import OutputFunction
from parrel.sampling.summary import Summary
from parrel.surrogates.chaos.expansion import Chaos
from parrel.surrogates.chaos.hermite import HermiteBasis, total_order
from parrel.surrogates.chaos.horner import horner, in_plain_powers
from parrel.surrogates.chaos.kernel import predict


def output_function_of(formulas, order=3):
    indices = total_order(3, order)
    chaos = Chaos(np.array([0, 1, 3]), indices, np.random.default_rng(0).normal(size=(len(indices), 2)) / 3)
    limits = {text: Expression.parse(text) for text in formulas}
    return OutputFunction(
        chaos, load_study({"variables": standard_normals(4)}).inputs, Outputs(Scope(()), ("a", "b"), {}, limits, {})
    )


def test_the_fused_kernel_against_numpy():
    output_function, count = output_function_of(["3 - a", "min(4 + a, 4 - b)"]), 100_001
    u = np.column_stack([oracle.normals(7, 0, axis, np.arange(count)) for axis in output_function.surrogate.axes])
    a, b = oracle.chaos(u, output_function.surrogate.indices, output_function.surrogate.coefficients).T
    summary = estimate(output_function, Draws(7, 4), count, Compute(2))
    assert output_function._formulas is not None
    for output, values in enumerate([a, b, 3 - a, np.minimum(4 + a, 4 - b)]):
        assert summary.failures[output] == np.sum(values <= 0)
        expected = [values.mean(), values.std(ddof=1), stats.skew(values), stats.kurtosis(values, fisher=False)]
        np.testing.assert_allclose(list(summary.moments(output).values()), expected, 1e-8)
        np.testing.assert_allclose(
            [summary.least[output], summary.greatest[output]], [values.min(), values.max()], 1e-8
        )
        levels = [0.001, 0.1, 0.5, 0.99]
        np.testing.assert_allclose(summary.quantiles(output, levels), np.quantile(values, levels), 0.005, 0.005)


def test_every_operation_is_the_same_in_the_kernel():
    special = {"negate": "-a", "where": "where(sqrt(a) > 1, a, b)", "min": "min(log(a), b)", "max": "max(b, log(a))"}
    formulas = [
        special.get(name, f"{name}(a) - 0.1" if count == 1 else f"(sqrt(a + 1) {name} b) - 0.1")
        for name, (count, _) in OPERATIONS.items()
    ]
    output_function, draws = output_function_of([*formulas, "a^2 - 1"]), Draws(1, 4)
    values = output_function.evaluate(draws.points(100, 3000))
    staged = Summary.of(values)
    fused = output_function.summarise(draws, staged.scales, 100, 3000)
    np.testing.assert_array_equal([fused.failures, fused.undefined], [np.sum(values <= 0, 0), np.isnan(values).sum(0)])
    np.testing.assert_allclose([fused.least, fused.greatest], [staged.least, staged.greatest], 1e-9)


def test_a_line_of_a_response_gets_the_summary_that_sampling_it_would_give():
    lines = ["3 - a", "1 - b / 2.5", "-(2 * (a + 1) - 4) / -3", "b", "(1 + 2) * b - 0.5"]
    spoilt = ["1e20 - a", "(a + 1e15) - 1e15", "0 * a"]
    output_function, draws = (
        output_function_of([*lines, *spoilt, "a - b", "a * a", "1 / a", "abs(a)", "a / 0", "2"]),
        Draws(1, 4),
    )
    staged = Summary.of(output_function.evaluate(draws.points(100, 30_000)))
    assert list(mirrors_among(output_function._lines, staged.scales)) == list(range(2, 2 + len(lines)))
    fused = output_function.summarise(draws, staged.scales, 100, 30_000)
    np.testing.assert_array_equal([fused.failures, fused.undefined], [staged.failures, staged.undefined])
    for output in range(2, 2 + len(lines)):
        np.testing.assert_array_equal(fused.histogram[output], staged.histogram[output])
        assert fused.moments(output) == pytest.approx(staged.moments(output), rel=1e-10)
    np.testing.assert_allclose([fused.least, fused.greatest], [staged.least, staged.greatest], 1e-9)


@given(st.integers(1, 4), st.integers(0, 9), st.floats(0.1, 1), st.integers(0, 1000))
def test_both_layouts_of_any_chaos_give_its_values(dimension, order, share, seed):
    random, indices = np.random.default_rng(seed), total_order(dimension, order)
    indices = random.permutation(indices)[: max(1, round(share * len(indices)))]
    coefficients = random.normal(size=(len(indices), 2)) / HermiteBasis(indices).norms[:, None]
    u = random.uniform(-6, 6, (dimension, 32))
    expected = oracle.chaos(u.T, indices, coefficients).T
    for tree in filter(None, (horner(indices, coefficients), in_plain_powers(indices, coefficients))):
        found = predict(u, tree)
        np.testing.assert_allclose(found, expected, 0, 1e-13 * np.abs(expected).max())


@pytest.mark.parametrize("design", ["random", "lhs"])
def test_the_result_does_not_depend_on_the_workers(design):
    output_function, samples = output_function_of(["3 - a"]), 5_000_000
    found = [
        estimate(output_function, Draws(1, 4, design, samples), samples, Compute(threads)).to_plain()
        for threads in (1, 3)
    ]
    assert found[0] == found[1]


@given(st.lists(st.floats(width=32), min_size=1, max_size=60), st.integers(0, 60))
def test_summaries_merge_and_survive_json(numbers, cut):
    values = np.array(numbers)[:, None]
    whole = Summary.of(values)
    merged = Summary.of(values[:cut], whole.scales) + Summary.of(values[cut:], whole.scales)
    merged = Summary.from_plain(json.loads(json.dumps(merged.to_plain())))
    assert (merged.samples, merged.failures[0], merged.undefined[0]) == (
        len(values),
        np.sum(values <= 0),
        np.isnan(values).sum(),
    )
    np.testing.assert_array_equal(merged.histogram, whole.histogram)
    assert merged.histogram.sum() == np.isfinite(values).sum()
    merged.describe(0)


def test_a_small_spread_on_a_large_mean_keeps_its_digits():
    values = 1e9 + 1e-3 * np.random.default_rng(0).standard_normal((50_000, 1))
    assert Summary.of(values).moments(0)["std"] == pytest.approx(values.std(ddof=1), rel=1e-6)


def test_blocked_least_squares_is_plain_least_squares():
    random, basis = np.random.default_rng(0), HermiteBasis(total_order(3, 3))
    u, y = random.standard_normal((157, 3)), random.standard_normal((157, 4))
    fit = least_squares(basis, u, y, Compute(2), rows=7)
    np.testing.assert_allclose(fit.coefficients, np.linalg.lstsq(basis(u), y)[0], atol=1e-12)
    without = np.linalg.lstsq(basis(u[1:]), y[1:])[0]
    np.testing.assert_allclose(fit.leave_one_out[0], y[0] - basis(u[:1])[0] @ without)


def test_a_rank_deficient_fit_is_refused():
    u = np.random.default_rng(0).choice([-1.0, 1.0], (50, 2))
    with pytest.raises(RankDeficient, match="only 4 of the 6"):
        least_squares(HermiteBasis(total_order(2, 2)), u, u[:, :1], Compute())
