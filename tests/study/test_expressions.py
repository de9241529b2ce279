import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parrel.formulas.expressions import Expression, ExpressionError


def value(text, **names):
    return float(Expression.parse(text).evaluate(names))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 + 3 * 4", 14),
        ("2 * 3^2", 18),
        ("2 * 3**2 + 1", 19),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("8 / 4 / 2", 1),
        ("8 - 4 - 2", 2),
        ("min(3, 1, 2) + max(1, 5, 2, 4) + min(7)", 13),
        ("where(1 < 2, 10, 20) + (2 <= 1)", 10),
        ("sqrt(16) + abs(-1) + log(exp(2)) + log10(1e3)", 10),
        ("sin(pi / 2) + cos(0) + tan(pi / 4)", 3),
        (".5 + 5. + 1E1", 15.5),
        ("3 − 1", 2),
    ],
)
def test_arithmetic(text, expected):
    assert value(text) == pytest.approx(expected)


def test_names_are_the_users():
    names = {"E": 1.0, "I": 2.0, "e": 3.0, "lambda": 4.0, "gamma": 5.0, "σ": 6.0, "荷载": 7.0, "min": 8.0}
    assert value("E + I + e + lambda + gamma + σ + 荷载 + min(min, 9)", **names) == 36


@pytest.mark.parametrize("text", ["min(x, 1)", "max(1, x)", "x < 1", "where(x > 0, 1, 2)", "x != 1"])
def test_nan_is_never_lost(text):
    assert math.isnan(value(text, x=math.nan))


def test_the_branch_not_taken_may_be_undefined():
    assert value("where(x > 0, sqrt(x), 7)", x=-1.0) == 7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "unknown function"),
        ("x.real", "found '.'"),
        ("0,5 * x", "decimal comma"),
        ("2 x", "an operator"),
        ("(1 + 2", "formula ends"),
        ("ln(2)", "'log'"),
        ("sqrt(1, 2)", "takes 1"),
        ("1 < x < 2", "chained"),
        ("1e999", "too large"),
        ("9^9^9 - x", "too large"),
        ("", "formula ends"),
        pytest.param("(" * 5000 + "1" + ")" * 5000, "nested deeper", id="deep"),
        pytest.param("1+" * 100_000 + "1", "longer than", id="long"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(ExpressionError, match=message):
        Expression.parse(text)


def test_a_long_sum_is_no_deep_one():
    assert value(" + ".join(["1"] * 5000)) == 5000


_trees = st.recursive(
    st.sampled_from(["x", "y", "2.0", "0.5", "3.0"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map(" ".join)
        | inner.map("({})".format)
        | inner.map("-{}".format)
    ),
    max_leaves=8,
)


@given(_trees)
def test_binding_is_pythons(text):
    names = {"x": np.float64(1.25), "y": np.float64(0.75), "f": np.float64}
    as_numpy = text.replace("2.0", "f(2)").replace("0.5", "f(.5)").replace("3.0", "f(3)")
    with np.errstate(all="ignore"):
        expected = eval(as_numpy, names)
    try:
        found = value(text.replace("**", "^"), x=1.25, y=0.75)
    except ExpressionError as error:
        assert "too large" in str(error)
    else:
        assert found == pytest.approx(expected, nan_ok=True)


@given(st.text(alphabet="xy12.e+-*/^(),<=> []σ\n", max_size=20))
def test_any_text_is_read_or_refused(text):
    with contextlib.suppress(ExpressionError):
        formula = Expression.parse(text)
        assert np.shape(formula.evaluate(dict.fromkeys(formula.names, 1.5))) == ()
