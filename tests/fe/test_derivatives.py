import numpy as np
import pytest
from fe_support import gable, load, matrices, normals
from pytest import approx

from parrel.fe.taylor import Formulas, Solution
from parrel.formulas.expressions import FUNCTIONS, Expression
from parrel.formulas.scope import Scope


def differences(function, x, h):
    """The gradient (values, variables) and the Hessians (values, variables, variables)."""
    steps = np.diag(h)

    def slopes(f, point):
        return np.stack([(f(point + step) - f(point - step)) / (2 * step.sum()) for step in steps], axis=-1)

    return slopes(function, x), slopes(lambda point: slopes(function, point), x)


def assert_derivatives(system, x, scales):
    solution = Solution(system, x, scales, 2)
    size = solution.unknowns
    gradient, hessians = differences(lambda point: system.solve(point[None], size)[:, 0], x, 1e-2 * scales)
    found = np.stack([solution.hessian_times(direction) for direction in np.eye(len(x))], axis=-1)
    for exact, expected, units in ((solution.gradient, gradient, 1), (found, hessians, scales[:, None])):
        errors = np.abs((exact - expected) * scales * units).reshape(len(exact), -1).max(axis=1)
        sizes = np.abs(expected * scales * units).reshape(len(exact), -1).max(axis=1)
        assert np.all(errors <= 1e-4 * sizes + 1e-9)
    weights = np.arange(1.0, len(system.outputs) + 1)
    assert solution.adjoint_gradient(weights) == approx(weights @ solution.gradient[size:], rel=1e-8)


def test_frame_with_random_geometry_sections_loads_springs_and_settlement():
    _, model, means = load(gable())
    assert_derivatives(model.system(whole=True), means, 0.05 * means)


def test_function_with_an_unsymmetric_matrix_and_products_of_zero_means(tmp_path):
    code = """
    def system(a, b, c, e):
        K = [[3 + a**3, b * c, 0], [-1, 4 + np.sin(e), a], [0, c, 5 * np.exp(b)]]
        return K, [1, a * e, b], {"r": ([a, 0, b * c], c**2 + a * e)}
    """
    _, model, _ = load(matrices(tmp_path, code, normals(a=1, b=1, c=1, e=1), {"r": {}}))
    assert_derivatives(model.system(), np.array([1.0, 0.0, 0.0, 0.5]), np.full(4, 0.1))


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(a * b - 0.9)^3" for name in ("abs", "sin", "cos", "tan", "tanh", "atan", "asin", "acos")),
        *(f"{name}(a + b^2)" for name in ("sqrt", "exp", "log", "log10")),
        "a^b + 2^a + (-b)^3 + (a - 0.4)^1 + (a - 0.4)^2 + (a - 0.4)^3",
        "a / (1 + b) - 2 / a + (a - b) / (3 * b)",
        "min(a, b)^2 * max(a * b, -a, 0.1) + (a < b) * a",
        "where(a > b, sqrt(a - b), a * b^2)",
    ],
)
def test_every_function_of_a_formula(text):
    expression = Expression.parse(text)
    x = np.array([0.4, 0.7])
    value, gradient, hessian, _ = Formulas(Scope(("a",)), ["b"], {"y": expression}).expand("y", x, 2)
    slopes, curvatures = differences(lambda p: expression.evaluate({"a": p[0], "b": p[1]}), x, np.full(2, 1e-4))
    assert value == approx(expression.evaluate({"a": 0.4, "b": 0.7}))
    assert gradient == approx(slopes, rel=1e-5)
    assert hessian.toarray() == approx(curvatures, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_function_of_the_language_lacks_a_derivative(name):
    arguments = {"min": "a, 1", "max": "a, 0", "where": "a, a, 1"}.get(name, "a")
    formulas = Formulas(Scope(("a",)), [], {"y": Expression.parse(f"{name}({arguments})")})
    assert formulas.expand("y", np.array([0.5]), 2)[1][0] != 0
