"""Recorded points serve only the purpose that they were chosen for."""

import numpy as np
import pytest
from scipy.special import ndtr
from support import standard_normals, write

import parrel
from parrel.job.memory import StoredMemory
from parrel.problem.replay import Replay
from parrel.store.store import Store


def test_a_larger_budget_does_not_learn_from_the_points_of_a_check(tmp_path):
    model = write(tmp_path / "model.py", 'def solve(x1, x2, x3): return {"g": min(4.5 - x1, 200 * (4.1 + x3))}')
    study = {
        "variables": standard_normals(3),
        "model": {"solver": "python", "function": f"{model}:solve"},
        "limit_states": {"g": "g"},
    }
    for calls in (10, 150):
        keys = {"method": "auto", "batch": 4, "verify": 10, "max_calls": calls}
        found = parrel.run(study | {"analyses": {"it": keys}}, out=tmp_path / "out", workers=1).analyses["it"]
    assert found.converged
    assert found.limit_states["g"].pf == pytest.approx(ndtr(-4.5) + ndtr(-4.1), rel=0.1)


def test_points_come_back_by_purpose_in_any_order(tmp_path):
    chosen = {"step 1": np.ones((2, 3)), "verify 0": np.zeros((4, 3)), "none": np.empty((0, 3))}
    with Store(tmp_path) as store:
        replay = Replay(StoredMemory(store, "key"))
        for purpose, u in chosen.items():
            replay.points(purpose, u.copy)
    with Store(tmp_path) as store:
        replay = Replay(StoredMemory(store, "key"))
        assert replay.points("step 2", lambda: np.full((4, 3), 7.0)).min() == 7
        for purpose in reversed(chosen):
            np.testing.assert_array_equal(replay.points(purpose, pytest.fail), chosen[purpose])


def test_a_search_takes_its_record_only_within_rounding(tmp_path):
    u = np.array([[1.0, 2.0]])
    with Store(tmp_path) as store:
        Replay(StoredMemory(store, "key")).search_step(u)
        np.testing.assert_array_equal(Replay(StoredMemory(store, "key")).search_step(u + 1e-9), u)
        np.testing.assert_array_equal(Replay(StoredMemory(store, "key")).search_step(u + 1e-3), u + 1e-3)
