"""With --only, another analysis's stored result is kept only if the study would give it again."""

import copy

import pytest
from support import write

import parrel

FIELD = {"dist": "normal", "mean": 1, "std": 0.1, "correlation": "exponential", "points": [0, 1, 2]}


def study(folder):
    path = write(folder / "model.py", "def f(p): return {'y': p, 'z': 2 * p}")
    return {
        "variables": {"p": {"dist": "normal", "mean": 1, "std": 0.1}},
        "fields": {"E": FIELD | {"length": 1}, "F": FIELD | {"length": 5}},
        "model": {"solver": "python", "function": f"{path}:f", "vectorized": True},
        "responses": {"y": {}},
        "limit_states": {"g": "E[1] + E[2] + F[3] - 2.5 * y"},
        "analyses": {name: {"method": "monte_carlo", "samples": 100} for name in "ab"},
    }


@pytest.mark.parametrize(
    ("changes", "is_stale"),
    [
        ({"fields.E.length": 5, "fields.F.length": 1}, True),
        ({"fields.E.points": [2, 0, 1]}, True),
        ({"variables.p.characteristic": 1.2}, True),
        ({"responses.z": {}}, True),
        ({"variables.p.description": "the load", "title": "Another title"}, False),
    ],
)
def test_what_can_change_an_answer_makes_it_stale(tmp_path, changes, is_stale):
    given = study(tmp_path)
    parrel.run(copy.deepcopy(given), out=tmp_path / "out", workers=1)
    for path, value in changes.items():
        *tables, key = path.split(".")
        table = given
        for name in tables:
            table = table[name]
        table[key] = value
    after = parrel.run(given, out=tmp_path / "out", workers=1, only=["a"]).to_dict()
    assert ("b" not in after["analyses"]) == any("'b' is stale" in text for text in after["warnings"]) == is_stale
