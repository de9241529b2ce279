import pickle
import tomllib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from dense_frame import solve_frame
from fe_support import at_means, example, frame, gable, load, normals, sample
from pytest import approx
from support import ROOT

from parrel.errors import InputError

NO_LOAD = (0, 0)
RIGID = (False, False)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("cantilever", 3.456), ("portal_frame", 4.29685e-3), ("truss", -0.3999566), ("clamped_beam", 924.4828)],
)
def test_examples_at_their_means(name, expected):
    _, model, means = example(name)
    model.check(means)
    assert model.evaluate(means[None])[0, 0] == approx(expected, rel=1e-6)


def test_cantilever_is_its_closed_form():
    study, model, _ = example("cantilever")
    x = sample(study, model, 100)
    v = model.scope.evaluate(x)
    expected = 4 * v["F"] * v["L"] ** 3 / (v["E"] * v["B"] * v["H"] ** 3)
    assert model.evaluate(x)[:, 0] == approx(expected, rel=1e-13)


def beam(responses, supports, load, **member):
    return frame(
        normals(q=3, L=5),
        responses,
        nodes={"1": [0, 0], "2": ["L", 0]},
        beams={"b": {"nodes": [1, 2], "EA": 100, "EI": 7, **member}},
        supports=supports,
        member_loads={"b": load},
    )


def test_simply_supported_beam():
    responses = {
        "sag": {"member": "b", "displacement": "y", "at": "middle"},
        "moment": {"member": "b", "force": "moment", "at": 0.3},
        "shear": {"member": "b", "force": "shear", "at": 0.3},
        "slope": {"member": "b", "displacement": "rotation", "at": "end"},
    }
    expected = {"sag": -5 * 3 * 5**4 / 384 / 7, "moment": 1.5 * 1.5 * 3.5, "shear": 3, "slope": 375 / 24 / 7}
    assert at_means(beam(responses, {"1": "pinned", "2": ["y"]}, {"qy": "-q"}, divisions=2)) == approx(expected)
    hinged = beam(responses, {"1": "fixed", "2": "fixed"}, {"qy": "-q"}, divisions=4, hinges="both")
    assert at_means(hinged) == approx(expected)


def test_clamped_beam_without_unknowns_under_a_triangular_load():
    responses = {
        "start": {"member": "b", "force": "moment", "at": "start"},
        "end": {"member": "b", "force": "moment", "at": "end"},
        "middle": {"member": "b", "force": "moment", "at": "middle"},
        "axial": {"member": "b", "force": "axial", "at": "end"},
        "lift": {"node": 2, "reaction": "y"},
    }
    found = at_means(beam(responses, {"1": "fixed", "2": "fixed"}, {"across": [0, "-q"], "along": [0, "q"]}))
    assert found == approx({"start": -75 / 30, "end": -75 / 20, "middle": 75 / 48, "axial": -5, "lift": 5.25})


def dense_gable(span, rise, E, h, tie, k, q, P, sink):
    EA, EI = E * 0.2 * h, E * 0.2 * h**3 / 12
    cos, sin = np.array([span / 2, rise]) / np.hypot(span / 2, rise)
    weight = np.array([-q, -2 * q])
    d, reactions, ends = solve_frame(
        [(0, 0), (0, 3), (span / 2, 3 + rise), (span, 3), (span, 0)],
        [
            (0, 1, EA, EI, RIGID, NO_LOAD, (-q, -q)),
            (1, 2, EA, EI, (False, True), sin * weight, cos * weight),
            (2, 3, EA, E * 0.001 * h**0.5, RIGID, NO_LOAD, NO_LOAD),
            (4, 3, EA, EI, RIGID, NO_LOAD, NO_LOAD),
            (1, 3, E * tie, 1.0, (True, True), NO_LOAD, (-q / 10, -q / 10)),
        ],
        {(0, 0): 0, (0, 1): 0, (0, 2): 0, (4, 0): 0, (4, 1): -sink},
        {(3, 0): k},
        {(1, 0): P, (1, 2): P * rise},
    )
    held = [reactions[0, 2], reactions[4, 1], reactions[3, 0]]
    return [d[1, 0], d[3, 2], *held, ends[4][3], ends[1][3], -ends[1][4], -ends[1][2]]


def test_a_frame_with_one_of_everything_agrees_with_the_dense_solver():
    study, model, _ = load(gable())
    x = sample(study, model, 40)
    expected = np.array([dense_gable(**model.scope.evaluate(point)) for point in x])
    assert np.all(np.abs(model.evaluate(x) - expected) <= 1e-9 * np.abs(expected).max(axis=0))


def storeys(bays, floors, divisions):
    def number(i, j):
        return j * (bays + 1) + i

    places = [(4.0 * i + 0.1 * j, 3.0 * j) for j in range(floors + 1) for i in range(bays + 1)]
    links = [(number(i, j), number(i, j + 1)) for j in range(floors) for i in range(bays + 1)]
    links += [(number(i, j), number(i + 1, j)) for j in range(1, floors + 1) for i in range(bays)]
    source = frame(
        normals(EI=40, P=1),
        {"sway": {"node": len(places) - 1, "displacement": "x"}, "foot": {"node": 0, "reaction": "moment"}},
        nodes={str(index): list(place) for index, place in enumerate(places)},
        beams={f"{a}-{b}": {"nodes": [a, b], "EA": 900, "EI": "EI", "divisions": divisions} for a, b in links},
        supports={str(i): "fixed" for i in range(bays + 1)},
        node_loads={str(number(0, floors)): {"fx": "P"}},
    )
    return source, places, links


def test_thousands_of_unknowns():
    source, places, links = storeys(8, 12, 5)
    study, model, means = load(source)
    assert model.system().pattern.unknowns > 2500
    model.check(means)
    x = sample(study, model, 20)
    for (EI, P), found in zip(x[-2:], model.evaluate(x)[-2:], strict=True):
        members = [(a, b, 900, EI, RIGID, NO_LOAD, NO_LOAD) for a, b in links]
        held = {(node, direction): 0 for node in range(9) for direction in range(3)}
        d, reactions, _ = solve_frame(places, members, held, loads={(108, 0): P})
        assert found == approx([d[-1, 0], reactions[0, 2]], rel=1e-8)


def test_a_result_does_not_depend_on_its_block_layout_thread_or_process():
    study, model, _ = load(gable())
    x = sample(study, model, 1000)
    whole = model.evaluate(np.asfortranarray(x))
    copy = pickle.loads(pickle.dumps(model))
    with ThreadPoolExecutor(2) as pool:
        parts = pool.map(copy.evaluate, np.split(np.ascontiguousarray(x), [0, 1, 4, 21, 600]))
    assert np.array_equal(np.vstack(list(parts)), whole)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"E": -1.0}, "E of member 'beam' is not above zero"),
        ({"E": -1.0, "B": -1.0}, "of member 'beam' is not above zero"),  # EA and EI are positive
        ({"L": 0.0}, "the length of member 'beam' is not above zero"),
        ({"F": np.inf}, "no finite value"),
    ],
)
def test_a_meaningless_sample_is_nan_and_spares_its_neighbours(changes, reason):
    _, model, means = example("cantilever")
    x = np.tile(means, (3, 1))
    for name, value in changes.items():
        x[1, model.scope.variables.index(name)] = value
    assert model.evaluate(x)[:, 0] == approx([3.456, np.nan, 3.456], nan_ok=True)
    assert reason in model.explain(x[1])


def test_a_sample_that_is_a_mechanism_is_nan():
    arch = frame(
        normals(rise=1),
        {"drop": {"node": 2, "displacement": "y"}},
        nodes={"1": [0, 0], "2": [1, "0.3 + rise"], "3": [3, 0.9]},
        bars={"a": {"nodes": [1, 2], "EA": 1}, "b": {"nodes": [2, 3], "EA": 1}},
        supports={"1": "pinned", "3": "pinned"},
        node_loads={"2": {"fy": -1}},
    )
    _, model, _ = load(arch)
    assert np.isnan(model.evaluate(np.array([[1.0], [0.0]]))[:, 0]).tolist() == [False, True]
    assert "mechanism: node '2'" in model.explain(np.zeros(1))


@pytest.mark.parametrize(
    ("supports", "member", "message"),
    [
        ({"1": ["y"], "2": ["y"]}, {}, "mechanism: node '.' can move in x"),
        ({"1": "pinned"}, {"divisions": 200}, "mechanism: node '.*' can move in y"),
        ({"1": "fixed"}, {"hinges": "start"}, "mechanism: node '2' can move in y"),
        ({"1": "fixed"}, {"divisions": 1500}, "rounding error would spoil.*fewer divisions"),
    ],
)
def test_mechanisms_and_hopeless_meshes_are_errors(supports, member, message):
    with pytest.raises(InputError, match=message):
        at_means(beam({"tip": {"node": 2, "displacement": "y"}}, supports, {"qy": "q"}, **member))


def test_a_slender_mesh_is_no_mechanism():
    found = at_means(beam({"tip": {"node": 2, "displacement": "y"}}, {"1": "fixed"}, {"qy": "q"}, divisions=300))
    assert found["tip"] == approx(3 * 5**4 / 8 / 7, rel=1e-5)


def with_field(end, **field):
    law = {"dist": "lognormal", "mean": 1, "cov": 0.2, "length": 2}
    return frame(
        normals(L=4),
        {"stretch": {"member": "b", "displacement": "x" if end[0] else "y", "at": "end"}},
        nodes={"1": [0, 0], "2": end},
        beams={"b": {"nodes": [1, 2], "EA": "k", "EI": 1, "divisions": 4}},
        supports={"1": "fixed"},
        node_loads={"2": {"fx": 1, "fy": 1}},
    ) | {"fields": {"k": law | field}}


def test_an_element_takes_the_field_at_its_midpoint():
    _, model, _ = load(with_field([0, 4], points=[[0, 3.4], [9, 0.5], [0, 0.5]]))
    assert model.evaluate(np.array([[2.0, 100.0, 5.0]]))[0, 0] == approx(2 / 2 + 2 / 5)


def test_a_member_that_moves_takes_the_field_where_it_is():
    _, model, _ = load(with_field(["L", 0], points=[1, 3]))
    assert model.scope.variables == ("L", "k[1]", "k[2]")
    assert model.evaluate(np.array([[4.0, 2, 5], [2.0, 2, 5]]))[:, 0] == approx([2 / 2 + 2 / 5, 2 / 2])


@pytest.mark.parametrize(
    ("end", "points", "message"),
    [([0, 4], [1, 3], "member is vertical"), ([4000, 0], [1, 3], "in the same units")],
)
def test_a_field_that_misses_the_member_is_an_error(end, points, message):
    with pytest.raises(InputError, match=message):
        load(with_field(end, points=points))


def test_scope_and_fingerprint_hold_what_can_change_a_response():
    source = gable()
    source["variables"] |= normals(unused=1, fixed=1, end=1, steel=1)
    first = load(source)[1]
    assert set(first.scope.variables) == set(gable()["variables"])
    source["responses"]["sway"] |= {"unit": "m", "max": 1}
    second = load(source)[1]
    assert second.fingerprint == first.fingerprint
    assert (second.units, second.bounds) == ({"sway": "m"}, {"sway": (-np.inf, 1)})
    source["model"]["springs"]["D"]["x"] = "2 * k"
    third = load(source)[1].fingerprint
    assert [key for key in third if third[key] != first.fingerprint[key]] == ["model.springs"]


def test_the_manuals_example_is_in_equilibrium():
    text = (ROOT / "docs" / "frames.md").read_text(encoding="utf-8").split("```toml")[1].split("```")[0]
    found = at_means(tomllib.loads(text) | {"variables": normals(span=6, E=3e7, h=0.3, P=10, q=5)})
    # The right column is pinned at both ends, so the brace and the left column share the load.
    column_shear = (found["foot"] + found["knee"]) / 4
    assert found["pull"] * 6 / np.hypot(6, 4) + column_shear == approx(10)
