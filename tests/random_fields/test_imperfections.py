"""Nodes moved along the normal and in buckling modes."""

import math

import numpy as np
import pytest
from random_fields.meshes import STEEL, draw, grid, nodes_in, outcome, planned, shifts, solved, step
from support import CONFIGS

from parrel.errors import InputError
from parrel.job.plan import make_plan
from parrel.study.study import load_study

pytestmark = pytest.mark.calculix

SHELL = "*SHELL SECTION, ELSET=Eall, MATERIAL=Steel\n0.1\n"
SOLID = "*SOLID SECTION, ELSET=Eall, MATERIAL=Steel\n"


def arc(angle, radius, z):
    return radius * math.cos(angle), radius * math.sin(angle), z


def moved(tmp_path, deck, changes, field="", x=0.1, **keys):
    plan = planned(tmp_path, deck, changes, field, **keys)
    return shifts(plan, deck, draw(plan, x))


@pytest.mark.parametrize("is_mixed", [False, True])
def test_a_cylinder_grows_along_its_radius(tmp_path, is_mixed):
    deck = (
        grid("S8R", [0, 0.2, 0.5, 0.7], [0, 1, 2], bend=lambda angle, z, _: arc(angle, 5, z)) + STEEL + SHELL + step("")
    )
    if is_mixed:
        head, rows = deck.split("ELSET=Eall\n", 1)
        first, second, rest = rows.split("\n", 2)
        second = ",".join(second.split(",")[index] for index in (0, 1, 4, 3, 2, 8, 7, 6, 5))
        deck = f"{head}ELSET=Eall\n{first}\n{second}\n{rest}"
    before, shift = moved(tmp_path, deck, '{ nodes = "Eall", normal = "x" }')
    assert shift == pytest.approx(before * [0.02, 0.02, 0], abs=1e-4)


@pytest.mark.parametrize(("kind", "axes"), [("C3D20", 3), ("CPS8", 2)])
def test_a_free_surface_moves_outwards_and_its_edges_stay_straight(tmp_path, kind, axes):
    mesh = grid(kind, *[[0, 1, 2]] * axes, Side=lambda x, y, z: x == 0)
    before, shift = moved(tmp_path, mesh + STEEL + SOLID + step(""), '{ nodes = "Side", normal = "x" }')
    is_on_an_edge = (before[:, 0] == 0.5) | (before[:, 0] == 0)
    assert shift == pytest.approx(np.outer(is_on_an_edge * (1 - before[:, 0]), [-0.1, 0, 0]))


def test_a_field_moves_mid_side_nodes_with_their_edges(tmp_path):
    deck = grid("S8R", np.arange(7), [0, 1]) + STEEL + SHELL + step("")
    changes = '{ nodes = "all", normal = "k" }, { nodes = "all", move = [0, 0, "x"] }'
    before, shift = moved(
        tmp_path, deck, changes, 'on = "Nall", length = 3', law='dist = "normal", mean = 0, std = 0.1'
    )
    edge = np.flatnonzero(before[:, 1] == 0)
    along = shift[edge[np.argsort(before[edge, 0])], 2]
    assert not shift[:, :2].any() and np.ptp(along) > 0.05
    assert along[1::2] == pytest.approx((along[:-1:2] + along[2::2]) / 2)


@pytest.mark.parametrize(
    ("kind", "axes", "change"),
    [("C3D8", 3, 'normal = "-1.2 * x"'), ("CPS4", 2, 'move = ["1.2 * x", 0]'), ("S8R", 2, 'move = ["1.2 * x", 0]')],
)
def test_an_inverted_element_fails_the_run(tmp_path, kind, axes, change):
    mesh = grid(kind, [0, 1, 2], *[[0, 1]] * (axes - 1), Side=lambda x, y, z: x == 0, Far=lambda x, y, z: x == 2)
    deck = mesh + STEEL + (SHELL if kind == "S8R" else SOLID) + "*BOUNDARY\nFar, 1, 3\nNall, 3\n" + step("")
    plan = planned(tmp_path, deck, f'{{ nodes = "Side", {change} }}', "")
    assert "inverts element 1; move them less" in outcome(plan, tmp_path, {"x": 1.0}).reason
    assert solved(plan, tmp_path, {"x": 0.5}) == 0


def test_two_sets_that_meet_move_no_mid_side_node_twice(tmp_path):
    mesh = grid("S8R", [0, 1, 2], [0, 1], Near=lambda x, y, z: x <= 1, Far=lambda x, y, z: x > 1)
    changes = '{ nodes = "Near", normal = "x" }, { nodes = "Far", normal = "x" }'
    assert moved(tmp_path, mesh + STEEL + SHELL + step(""), changes)[1][:, 2] == pytest.approx(0.1)


def test_the_example_plate_carries_what_winters_formula_says(tmp_path):
    plan = make_plan(load_study(CONFIGS / "imperfect_plate/calculix.toml"))
    found = outcome(plan, tmp_path, dict(zip(plan.study.inputs.names, plan.study.inputs.means, strict=True)))
    slenderness = math.sqrt(400 / (4 * math.pi**2 * 210000 / (12 * 0.91) * (12 / 600) ** 2))
    effective = (slenderness - 0.22) / slenderness**2
    assert 3e6 * found.values["share"] == pytest.approx(effective * 600 * 12 * 400, rel=0.05)


def column(share, head):
    """Pinned at both ends, under a share of Euler's load."""
    sets = {"Foot": lambda x, y, z: x == 0, "Head": lambda x, y, z: x == 10}
    force = share * math.pi**2 * 1000 * 0.1**3 / 12 / 100
    mesh = grid("S8", np.linspace(0, 10, 17), [0, 1], **sets)
    ends = [row + 1 for row in np.flatnonzero(nodes_in(mesh)[:, 0] == 10)]
    loads = "".join(f"{node}, 1, {-force * part / 6:.8e}\n" for node, part in zip(ends, (1, 1, 4), strict=True))
    return mesh + STEEL + SHELL + "*BOUNDARY\nFoot, 1, 3\nHead, 2, 3\n" + step(f"*CLOAD\n{loads}", head)


def test_a_column_bowed_in_its_first_mode_bends_as_theory_says(tmp_path):
    deck = column(0.5, "*STEP, NLGEOM\n*STATIC\n0.25, 1.")
    plan = planned(tmp_path, deck, '{ nodes = "all", mode = 1, amplitude = "0.01 * x" }', "", "component = 3")
    # It grows by P / (Pcr - P) of its bow.
    assert solved(plan, tmp_path, {"x": 2.0}) == pytest.approx(0.02, rel=0.02)


def test_modes_add_up_and_are_the_lowest_under_any_load(tmp_path):
    deck = column(300, "*STEP\n*BUCKLE\n1")
    changes = '{ nodes = "all", mode = 1, amplitude = "0.1 * x" }, { nodes = "all", mode = 2, amplitude = 0.02 }'
    plan = planned(tmp_path, deck, changes, "", "buckling = 1")
    object.__setattr__(plan.model, "settings", plan.model.settings.model_copy(update={"keep": "all"}))
    kept = tmp_path / "out" / outcome(plan, tmp_path, {"x": 1.0}).folder
    before, after = nodes_in(deck), nodes_in((kept / "job.inp").read_text())
    phase = math.pi * before[:, 0] / 10
    assert after[:, 2] == pytest.approx(0.1 * np.sin(phase) + 0.02 * np.sin(2 * phase), abs=3e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("mode = 1, normal = 1", "takes both keys"),
        ("amplitude = 1", "takes both keys"),
        ("mode = 1, amplitude = 1, step = 2", "choose a .BUCKLE or .STATIC step: 1"),
        ("normal = 1", "has no normal; use 'move'"),
    ],
)
def test_an_imperfection_that_cannot_be_made(tmp_path, change, message):
    deck = grid("T3D2", [0, 1]) + STEEL + SOLID + "1.\n" + step("")
    with pytest.raises(InputError, match=message):
        planned(tmp_path, deck, f'{{ nodes = "all", {change} }}', "")
