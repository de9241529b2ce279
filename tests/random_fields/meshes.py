"""Decks on structured meshes, and studies with a field on them."""

import itertools
import math
import pickle
import textwrap
from contextlib import closing

import numpy as np
from support import write

from parrel.job.plan import make_plan
from parrel.stopping import Stop
from parrel.study.study import load_study

_SQUARE = [(0, 0), (2, 0), (2, 2), (0, 2)]
_BETWEEN = [(1, 0), (2, 1), (1, 2), (0, 1)]
_CUBE = [(*corner, z) for z in (0, 2) for corner in _SQUARE]
_OFFSETS = {
    "T3D2": [(0,), (2,)],
    **dict.fromkeys(("S4", "CPS4"), _SQUARE),
    **dict.fromkeys(("S8", "S8R", "CPS8"), _SQUARE + _BETWEEN),
    "C3D8": _CUBE,
    "C3D20": _CUBE + [(*one, z) for z in (0, 2) for one in _BETWEEN] + [(*corner, 1) for corner in _SQUARE],
}
STEEL = "*MATERIAL, NAME=Steel\n*ELASTIC\n1000., 0.\n"


def grid(kind, *axes, bend=None, **sets):
    """The text of a mesh whose elements end at the given coordinates. Each set is a test of (x, y, z)."""
    fine = [np.interp(np.arange(2 * len(axis) - 1) / 2, np.arange(len(axis)), axis) for axis in axes]
    numbers, rows = {}, []
    for cell in itertools.product(*(range(len(axis) - 1) for axis in axes)):
        places = (tuple(2 * a + b for a, b in zip(cell, offset, strict=True)) for offset in _OFFSETS[kind])
        rows.append([len(rows) + 1, *(numbers.setdefault(place, len(numbers) + 1) for place in places)])
    at = {n: (*(axis[i] for axis, i in zip(fine, place, strict=True)), 0, 0)[:3] for place, n in numbers.items()}
    lines = ["*NODE, NSET=Nall"]
    lines += [f"{n}, " + ", ".join(f"{value:.12g}" for value in (bend(*xyz) if bend else xyz)) for n, xyz in at.items()]
    lines.append(f"*ELEMENT, TYPE={kind}, ELSET=Eall")
    lines += [",\n".join(", ".join(map(str, part)) for part in (row[:16], row[16:]) if part) for row in rows]
    for name, test in sets.items():
        lines += [f"*NSET, NSET={name}", *(str(n) for n, xyz in at.items() if test(*xyz))]
    return "\n".join(lines) + "\n"


def step(cards, head="*STEP\n*STATIC"):
    return f"{head}\n{cards}*NODE PRINT, NSET=Nall\nU\n*END STEP\n"


def study(folder, deck, changes, field='on = "Eall", length = 2', response="component = 1", more="", law=None):
    """With a field `k` unless `field` is empty, a variable `x`, and a response `u`."""
    write(folder / "deck.inp", deck)
    law = law or 'dist = "lognormal", mean = 1, cov = 0.2'
    response = response if "=" in response.replace("component =", "") else f'print = "U", reduce = "absmax", {response}'
    text = f"""
        variables.x = {{ dist = "normal", mean = 1, std = 0.1 }}
        {f"fields.k = {{ {law}, {field} }}" if field else ""}
        model = {{ solver = "calculix", deck = "deck.inp", changes = [{changes}] }}
        responses.u = {{ {response} }}
        limit_states.g = "1 - u"
    """
    return write(folder / "study.toml", textwrap.dedent(text) + more)


def planned(*arguments, **keys):
    return make_plan(load_study(study(*arguments, **keys)))


def draw(plan, x=1.0):
    weights = [name for name in plan.study.inputs.names if name != "x"]
    return {"x": x, **dict(zip(weights, np.random.default_rng(1).standard_normal(len(weights)), strict=True))}


def outcome(plan, folder, values):
    model = pickle.loads(pickle.dumps(plan.model))
    with closing(model.runner(folder / "out", Stop())) as runner:
        return next(runner.solve(np.array([[values[name] for name in model.scope.variables]]), math.inf))


def solved(plan, folder, values):
    found = outcome(plan, folder, values)
    assert not found.reason, (found.reason, found.log)
    return found.values["u"]


def field_at(plan, values):
    field = plan.study.scope.mesh_fields["k"]
    return field.at(values), field.positions


def nodes_in(text):
    rows = text.partition("\n")[2].partition("*")[0].splitlines()
    return np.array([row.split(",")[1:] for row in rows], float)


def shifts(plan, deck, values):
    """The deck's positions, and how far a run moves them."""
    before = nodes_in(deck)
    return before, nodes_in(b"".join(plan.model.setup.text.pieces(values)).decode()) - before
