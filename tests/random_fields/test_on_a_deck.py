"""Fields that drive a CalculiX deck, against what statics says of the same values."""

import math
import tomllib

import meshio
import numpy as np
import pytest
from random_fields.meshes import STEEL, draw, field_at, grid, outcome, planned, solved, step, study
from scipy.special import ndtr
from support import CONFIGS, cli

import parrel
from parrel.errors import InputError

pytestmark = pytest.mark.calculix

EDGES = 4 * np.linspace(0, 1, 13) ** 1.5
ENDS = {"Root": lambda x, y, z: x == 0, "Tip": lambda x, y, z: x == 4}
SOLID = "*SOLID SECTION, ELSET=Eall, MATERIAL=Steel\n"
YOUNG = '{ material = "Steel", young = "1000 * k" }'


def bar(kind, section=SOLID, material=STEEL, loads=None, edges=EDGES, more=""):
    """Of area 1 under a force of 1."""
    axes = [edges, [0, 1], [0, 1]][: {"T3D2": 1, "C3D8": 3}.get(kind, 2)]
    loads = f"*CLOAD\nTip, 1, {0.5 ** (len(axes) - 1)}\n" if loads is None else loads
    held = "*BOUNDARY\nRoot, 1\nNall, 2, 3\n"
    return grid(kind, *axes, **ENDS) + more + material + section + held + step(loads)


SHELL = "*SHELL SECTION, ELSET=Eall, MATERIAL=Steel\n1.\n"


@pytest.mark.parametrize(
    ("deck", "changes", "power"),
    [
        (bar("C3D8"), YOUNG, 1),
        (bar("S4", SHELL), YOUNG, 1),
        (bar("CPS4"), '{ section = "Eall", thickness = "k" }', 1),
        (bar("T3D2", SOLID + "1.\n"), YOUNG + ', { section = "Eall", area = "k" }', 2),
        (bar("T3D2", SOLID + "{{ x }}\n"), YOUNG + ', { material = "Steel", poisson = "0 * x" }', 1),
    ],
    ids=["solid", "shell", "plane thickness", "modulus and area", "beside a placeholder"],
)
def test_the_stretch_of_a_bar_is_the_sum_of_its_elements(tmp_path, deck, changes, power):
    plan = planned(tmp_path, deck, changes)
    k, positions = field_at(plan, values := draw(plan))
    assert positions[:, 0] == pytest.approx((EDGES[1:] + EDGES[:-1]) / 2)
    assert solved(plan, tmp_path, values) == pytest.approx(np.diff(EDGES) @ k**-power / 1000, rel=1e-4)


def test_a_shell_takes_its_thickness_at_the_nodes(tmp_path):
    plan = planned(
        tmp_path, bar("S4", SHELL), '{ section = "Eall", thickness = "k" }', 'on = "all", length = [2, 1e9, 1]'
    )
    k, positions = field_at(plan, values := draw(plan))
    along = k[positions[:, 1] == 0]
    assert len(k) == 26 and np.ptp(k) > 0.1
    assert solved(plan, tmp_path, values) == pytest.approx(np.diff(EDGES) @ (2e-3 / (along[1:] + along[:-1])), rel=0.01)


def test_the_layers_of_a_composite_get_their_own_materials(tmp_path):
    section = "*SHELL SECTION, ELSET=Eall, COMPOSITE\n0.5,,Steel\n0.5,,Steel\n"
    deck = bar("S8R", section, loads="*BOUNDARY\nTip, 1, 1, 0.01\n").replace("\nU\n", "\nU, RF\n")
    plan = planned(tmp_path, deck, YOUNG, response='print = "RF", set = "Tip", component = 1, reduce = "sum"')
    k, _ = field_at(plan, values := draw(plan))
    assert solved(plan, tmp_path, values) == pytest.approx(10 / (np.diff(EDGES) @ (1 / k)), rel=1e-3)


def test_each_element_yields_at_its_own_stress(tmp_path):
    mesh = grid("C3D8", EDGES, [0, 1], [0, 1], Base=lambda x, y, z: z == 0, Top=lambda x, y, z: z == 1)
    loads = "*BOUNDARY\nTop, 3, 3, 0.001\n*NODE PRINT, NSET=Top\nRF\n"
    material = "*MATERIAL, NAME=Steel\n*ELASTIC\n1e5, 0.\n*PLASTIC\n1., 0.\n1., 1.\n"
    deck = mesh + material + SOLID + "*BOUNDARY\nBase, 3\n1, 1, 2\n4, 1\n" + step(loads)
    response = 'print = "RF", set = "Top", component = 3, reduce = "sum"'
    plan = planned(tmp_path, deck, '{ material = "Steel", yield = "2 * k" }', response=response)
    k, _ = field_at(plan, values := draw(plan))
    assert solved(plan, tmp_path, values) == pytest.approx(2 * np.diff(EDGES) @ k, rel=2e-3)


TOP = "*SURFACE, NAME=Top\nEall, S2\n"


@pytest.mark.parametrize(
    ("loads", "on"),
    [
        ("*DLOAD\nEall, P2, 3.\n", "Eall"),
        ("*DLOAD\n" + "".join(f"{element}, P2, 3.\n" for element in range(1, 13)), "Eall"),
        ("*DSLOAD\nTop, P, 3.\n", "Top"),
        ("*DLOAD\nEall, P2, 1.\nEall, P2, 2.\n", "Top"),
    ],
    ids=["set", "by number", "surface", "two lines"],
)
def test_a_pressure_squeezes_each_element_by_its_own_value(tmp_path, loads, on):
    mesh = grid("C3D8", EDGES, [0, 1], [0, 1], Base=lambda x, y, z: z == 0)
    deck = mesh + TOP + STEEL + SOLID + "*BOUNDARY\nBase, 1, 3\n" + step(loads + "*NODE PRINT, NSET=Base\nRF\n")
    change = f'{{ load = "{loads[1:].partition(chr(10))[0]}", factor = "k * x" }}'
    response = 'print = "RF", set = "Base", component = 3, reduce = "sum"'
    plan = planned(tmp_path, deck, change, f'on = "{on}", length = 2', response)
    k, _ = field_at(plan, values := draw(plan, x=2))
    assert solved(plan, tmp_path, values) == pytest.approx(6 * np.diff(EDGES) @ k, rel=1e-5)


def test_forces_on_nodes(tmp_path):
    plan = planned(
        tmp_path, bar("T3D2", SOLID + "1.\n", loads="*CLOAD\nNall, 1, 2.\n"), '{ load = "CLOAD", value = "k" }'
    )
    k, positions = field_at(plan, values := draw(plan))
    assert solved(plan, tmp_path, values) == pytest.approx(k @ positions[:, 0] / 1000, rel=1e-4)


PART = "*ELSET, ELSET=Near, GENERATE\n1, 6\n"


def test_outside_its_set_a_field_is_its_mean(tmp_path):
    plan = planned(tmp_path, bar("C3D8", more=PART), YOUNG, 'on = "near", length = 2')
    k, _ = field_at(plan, values := draw(plan))
    found = outcome(plan, tmp_path, values)
    assert found.values["u"] == pytest.approx(np.diff(EDGES) @ (1e-3 / np.append(k, np.ones(6))), rel=1e-5)
    assert "6 of the 12 elements of this change lie outside near" in found.warnings[0]


def test_auto_finds_the_pf_of_a_bar_whose_stretch_is_an_integral(tmp_path):
    edges = 4 * np.linspace(0, 1, 61) ** 1.3
    field = 'on = "Eall", length = 0.8, variance = 0.995'
    path = study(tmp_path, bar("C3D8", edges=edges), YOUNG + ', { load = "CLOAD", factor = "x" }', field)
    path.write_text(path.read_text().replace("1 - u", "0.006 - u"))
    results = parrel.run(path, out=tmp_path / "out", workers=1).to_dict()
    # The whole field, without an expansion, and the load by its closed form.
    centres, variance = (edges[1:] + edges[:-1]) / 2, math.log(1.04)
    factor = np.linalg.cholesky(np.log1p(0.04 * np.exp(-np.abs(centres - centres[:, None]) / 0.8)))
    stretch = np.exp(variance / 2 - np.random.default_rng(0).standard_normal((200_000, 60)) @ factor.T) @ np.diff(edges)
    found, entry = results["analyses"]["auto"], results["inputs"]["variables"]["k"]
    limit = found["limit_states"]["g"]
    assert entry["modes"] >= 50 and entry["variance_kept"] >= 0.99
    assert found["converged"] and found["model_calls"] <= 200
    assert limit["pf"] == pytest.approx(ndtr((1 - 6 / stretch) / 0.1).mean(), rel=0.1)
    assert limit["importance"].keys() == {"x", "k"} and sum(limit["importance"].values()) == pytest.approx(1)
    assert limit["fields"]["k"]["max"] < 1


def test_check_says_what_was_kept_and_warns_of_coarse_elements(tmp_path):
    done = cli("check", study(tmp_path, bar("C3D8"), YOUNG, 'on = "Eall", length = 1, variance = 0.9'))
    said = " ".join(done.stdout.split())
    assert "The field k lies on 12 elements of Eall." in said and "too coarse" in said, done.stderr
    assert "[mode" not in said


def test_the_fingerprint_follows_the_field(tmp_path):
    fields = ["length = 2, terms = 3", "terms = 3, length = 2.0", "length = 3, terms = 3", "length = 2, terms = 4"]
    keys = [planned(tmp_path, bar("C3D8"), YOUNG, f'on = "Eall", {text}').model_key for text in fields]
    law = 'dist = "lognormal", mean = 1, cov = 0.3'
    keys.append(planned(tmp_path, bar("C3D8"), YOUNG, f'on = "Eall", {fields[0]}', law=law).model_key)
    assert keys[0] == keys[1] and len(set(keys)) == 4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"field": 'on = "Eal", length = 2'}, "fields.k.on: the deck has no set 'EAL'.*EALL"),
        ({"field": 'on = "Eall", length = [1, 2, 3, 4]'}, "one for each of x, y and z"),
        ({"field": 'on = "Eall", length = 1, points = [1]'}, "remove 'points'"),
        ({"field": 'on = "Eall", length = 1, terms = 501'}, "at most 500 modes"),
        ({"more": '[parameters]\nE = "1000 * k"'}, "parameters.E: 'k' is a field on a mesh"),
        ({"more": 'limit_states.h = "k[1] - 1"'}, "'k' is a field on a mesh"),
        ({"changes": '{ load = "BOUNDARY", value = "k" }'}, "no support"),
        ({"deck": bar("C3D8").replace("1000.,", "{{ k }},")}, "deck.inp:.*'k' is a field on a mesh"),
        (
            {"deck": bar("T3D2", SOLID + "1.\n", edges=np.linspace(0, 4, 601)), "field": 'on = "Eall", length = 0.001'},
            "takes 600 modes.*Set terms = 200",
        ),
    ],
)
def test_a_field_that_cannot_be_made(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        planned(tmp_path, **{"deck": bar("C3D8"), "changes": YOUNG} | keys)


def test_the_report_and_the_vtu_file_show_the_pattern_that_breaks_it(tmp_path):
    more = 'analyses.form = { method = "form", check = false }'
    path = study(tmp_path, bar("C3D8"), YOUNG, 'on = "Eall", length = 2, terms = 3', more=more)
    path.write_text(path.read_text().replace("1 - u", "0.006 - u"))
    found = parrel.run(path, out=tmp_path / "out", workers=1).to_dict()["analyses"]["form"]
    arrays = {name: data[0] for name, data in meshio.read(tmp_path / "out" / found["maps"]["k"]).cell_data.items()}
    assert np.diff(EDGES) @ (1e-3 / arrays["at_design_point"]) == pytest.approx(0.006, rel=1e-3)
    assert arrays["at_design_point"].min() == pytest.approx(found["limit_states"]["g"]["fields"]["k"]["min"])
    assert np.abs(arrays["draw_1"] - arrays["draw_2"]).max() > 0.01
    page = (tmp_path / "out/report.html").read_text()
    assert all(words in page for words in ("A draw", "Another draw", "At the design point of g", "form.k.vtu"))
    assert "[mode" not in page


def test_the_clamped_beam_agrees_with_the_built_in_frame(tmp_path):
    """The example's two fields on its five elements, taken from the deck in place of listed points."""
    example = tomllib.loads((CONFIGS / "clamped_beam/fields.toml").read_text())
    example["analyses"] = {"form": {"method": "form", "check": False}}
    frame = parrel.run(example, out=tmp_path / "frame").to_dict()["analyses"]["form"]["limit_states"]["bending"]
    keys = {"extends": str(CONFIGS / "clamped_beam/fields_on_mesh.toml"), "analyses": example["analyses"]}
    found = parrel.run(keys, out=tmp_path / "ccx", workers=1).to_dict()["analyses"]["form"]["limit_states"]["bending"]
    assert found["beta"] == pytest.approx(frame["beta"], abs=1e-3)
    assert found["fields"]["q"]["max"] == pytest.approx(frame["design_point"]["q[2]"], rel=1e-3)
    assert found["importance"]["q"] == pytest.approx(sum(frame["alpha"][f"q[{i}]"] ** 2 for i in range(1, 6)), abs=1e-3)
