import pickle
import re
import runpy

import numpy as np
import pytest
from fe_support import at_means, example, load, matrices, normals, sample
from pytest import approx
from support import CONFIGS

from parrel.errors import InputError

SPRINGS = """
def system(a, b, P):
    if P > 100:
        raise ValueError("too heavy")
    return [[a + b, -b], [-b, b]], [0, P], {"force": [a, 0], "slack": (np.array([0, -1]), 2 * P)}
"""
VARIABLES = normals(a=2, b=4, P=8)


def test_responses_are_unknowns_or_rows(tmp_path):
    source = matrices(tmp_path, SPRINGS, VARIABLES, {"tip": {"unknown": -1}, "force": {}, "slack": {}})
    assert at_means(source) == approx({"tip": 6, "force": 8, "slack": 10})


def test_points_without_an_answer_are_nan_with_a_reason(tmp_path):
    model = load(matrices(tmp_path, SPRINGS, VARIABLES, {"tip": {"unknown": 1}}))[1]
    model = pickle.loads(pickle.dumps(model))
    assert model.scope.variables == ("P", "a", "b")
    x = np.array([[8, 2, 4], [200, 2, 4], [8, 0, 4], [8, -1, 4], [np.nan, 2, 4]])
    assert model.evaluate(x)[:, 0] == approx([6, *[np.nan] * 4], nan_ok=True)
    reasons = ["ValueError: too heavy", "singular", "not positive definite", "not a finite number"]
    for point, reason in zip(x[1:], reasons, strict=True):
        assert reason in model.explain(point)


def test_lagrange_multipliers_need_the_indefinite_key(tmp_path):
    code = "def system(a, P): return [[1e12 * a, 1], [1, 0]], [0, P]"
    responses = {"hold": {"unknown": 1}}
    with pytest.raises(InputError, match="set indefinite = true"):
        at_means(matrices(tmp_path, code, VARIABLES, responses))
    assert at_means(matrices(tmp_path, code, VARIABLES, responses, indefinite=True)) == approx({"hold": -16e12})


@pytest.mark.parametrize(
    ("returned", "response", "message"),
    [
        ("np.eye(2)", {"unknown": 0}, "must return K, F"),
        ("np.ones((2, 3)), [1, 1]", {"unknown": 0}, "K must be a square matrix"),
        ("1j * np.eye(2), [1, 1]", {"unknown": 0}, "K must be a matrix of real numbers"),
        ("None, [1, 1]", {"unknown": 0}, "K must be a matrix of real numbers"),
        ("np.eye(2), [1, 1, 1]", {"unknown": 0}, "F must hold 2 number(s)"),
        ("np.eye(2), None", {"unknown": 0}, "F must hold real numbers"),
        ("np.eye(2), [1, 1]", {"unknown": 2}, "they run from 0 to 1"),
        ("np.eye(2), [1, 1]", {}, "give the response an 'unknown'"),
        ("np.eye(2), [1, 1], {'tips': [1, 0]}", {}, "did you mean 'tips'?"),
        ("np.eye(2), [1, 1], {'tip': 3.0}", {}, "the row of 'tip' must hold 2"),
        ("np.eye(2), [1, 1], [1, 0]", {}, "must be a dict"),
        ("[[a, -a], [-a, a]], [1, -1]", {"unknown": 0}, "with the supports applied"),
        ("1 / 0", {"unknown": 0}, "system() raised ZeroDivisionError"),
    ],
)
def test_a_faulty_function_is_an_error_at_the_means(tmp_path, returned, response, message):
    with pytest.raises(InputError, match=r"model\.function: at the means, .*" + re.escape(message)):
        at_means(matrices(tmp_path, f"def system(a): return {returned}", VARIABLES, {"tip": response}))


def test_the_plate_agrees_with_a_plain_assembly():
    skfem = pytest.importorskip("skfem")
    from skfem.helpers import ddot, sym_grad
    from skfem.models.elasticity import linear_stress

    study, model, _ = example("plate")
    x = sample(study, model, 1)
    values = model.scope.evaluate(x[0])
    points = np.array(study.scope.field_points["E"])
    moduli = np.array([values[name] for name in study.scope.fields["E"]])
    nu = runpy.run_path(str(CONFIGS / "plate" / "model.py"))["POISSON"]
    unit_stress = linear_stress(nu / (1 - nu**2), 1 / (2 + 2 * nu))

    def modulus(w):
        return moduli[np.argmin(((w.x[..., None] - points.T[:, None, None]) ** 2).sum(axis=0), axis=-1)]

    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 2, 25), np.linspace(0, 1, 13))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
    form = skfem.BilinearForm(lambda u, v, w: 0.2 * modulus(w) * ddot(unit_stress(sym_grad(u)), sym_grad(v)))
    edge = basis.boundary(lambda x: x[0] == 2)
    F = skfem.LinearForm(lambda v, w: -values["load"] * v[1]).assemble(edge)
    d = skfem.solve(*skfem.condense(form.assemble(basis), F, D=basis.get_dofs(lambda x: x[0] == 0)))
    deflection = -skfem.Functional(lambda w: w.d[1]).assemble(edge, d=edge.interpolate(d))
    stress = skfem.Functional(
        lambda w: modulus(w) * unit_stress(sym_grad(w.d))[0, 0] * (w.x[0] < 0.25) * (w.x[1] > 0.75) * 16
    ).assemble(basis, d=basis.interpolate(d))
    assert model.evaluate(x)[0] == approx([deflection, stress], rel=1e-9)
