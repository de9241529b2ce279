"""The shipped decks through the real ccx, against closed forms."""

import numpy as np
import pytest
from solvers.harness import example, solve, solve_all
from support import CONFIGS

import parrel

pytestmark = pytest.mark.calculix


def responses(name, out, point):
    model, derived = example(name)
    outcome = solve(model, out, point)
    assert (outcome.reason, outcome.warnings) == ("", ())
    values = {**point, **outcome.values}
    return values | {key: formula.evaluate(values) for key, formula in derived.items()}


def test_cantilever(tmp_path):
    L, B, H, F, E = 3.0712345678912345, 0.014812345678912345, 0.0253, 1481.3, 1.97e11
    found = responses("cantilever/calculix.toml", tmp_path, {"L": L, "B": B, "H": H, "F": F, "E": E})
    assert found["deflection"] == pytest.approx(4 * F * L**3 / (E * B * H**3), rel=1e-6)


def test_portal_frame(tmp_path):
    found = responses("portal_frame/calculix.toml", tmp_path, {"A1": 0.36, "A2": 0.18, "P": 20})
    assert found["sway"] == pytest.approx(4.29685e-3, rel=2e-6)


def test_portal_frame_study(tmp_path):
    results = parrel.run(CONFIGS / "portal_frame/calculix.toml", out=tmp_path, workers=2).to_dict()
    assert results["runs"] == {"new": 40, "reused": 0, "failed": 0}
    assert results["analyses"]["chaos"]["limit_states"]["drift"]["pf"] == pytest.approx(2.3143e-3, rel=0.04)


def test_truss(tmp_path):
    found = responses("truss/calculix.toml", tmp_path, {f"A{i}": 16.129 for i in range(1, 15)})
    assert found["deflection"] == pytest.approx(39.99566, rel=1e-6)


def end_moment(stiffness, load, span=9.75):
    """By the force method: slope and deflection at the far end vanish."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    length = span / 5
    starts = length * np.arange(5)
    x = (starts[:, None] + length * (nodes + 1) / 2).ravel()
    flexibility = (weights / np.array(stiffness)[:, None]).ravel()
    covered = np.clip(x[:, None] - starts, 0, length)
    from_loads = (covered * (x[:, None] - starts - covered / 2)) @ load
    shapes = np.array([np.ones_like(x), x])
    return -np.linalg.solve((shapes * flexibility) @ shapes.T, (shapes * flexibility) @ from_loads)[0]


@pytest.mark.parametrize(("study", "name"), [("calculix.toml", "{}{}"), ("fields_calculix.toml", "{}[{}]")])
def test_clamped_beam(tmp_path, study, name):
    stiffness, load = [6.1e5, 3.2e5, 4.6e5, 5.5e5, 2.9e5], [170.0, 60.0, -20.0, 140.0, 95.0]
    point = {name.format("EI", i + 1): stiffness[i] for i in range(5)}
    point |= {name.format("q", i + 1): load[i] for i in range(5)}
    assert end_moment([1.0] * 5, [116.7] * 5) == pytest.approx(924.4828, rel=1e-6)
    found = responses(f"clamped_beam/{study}", tmp_path, point)
    assert found["moment"] == pytest.approx(end_moment(stiffness, load), rel=2e-6)


def test_gate_valve_is_smooth_and_feels_friction_and_angle(tmp_path):
    model, _ = example("gate_valve/calculix.toml")
    means = {"angle": 5, "p": 140, "E": 197000, "friction": 0.24}
    changes = [{}, {"p": 139}, {"p": 141}, {"friction": 0.27}, {"angle": 5.3}]
    outcomes = solve_all(model, tmp_path, [means | change for change in changes])
    assert [(outcome.reason, outcome.warnings) for outcome in outcomes] == [("", ())] * 5
    middle, lower, higher, rough, blunt = (outcome.values["stress"] for outcome in outcomes)
    assert (lower + higher) / 2 == pytest.approx(middle, rel=1e-5)
    assert rough < blunt < middle
    # The load's cov of 7% dominates, so this puts the limit two to three deviations away.
    assert 1.15 < 310 / middle < 1.23
