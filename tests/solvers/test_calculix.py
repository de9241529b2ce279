"""A unit cube under a uniform load x through the real ccx: every answer is known exactly."""

import math
import os
from contextlib import closing

import numpy as np
import pytest
from solvers.calculix_decks import CUBE_MESH
from solvers.harness import answer, model_of, scope_of, script, solve, solve_all
from support import write

from parrel.errors import InputError
from parrel.stopping import Stop

pytestmark = pytest.mark.calculix

MESH = CUBE_MESH.replace("Nall", "ALL").replace("Cube", "CUBE")
MATERIAL = """\
*MATERIAL, NAME=M
*ELASTIC
1000., 0.
*DENSITY
1.
*SOLID SECTION, ELSET=CUBE, MATERIAL=M
"""
SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))
SUPPORTS = "*BOUNDARY\nBase, 1, 3\n"
OUTPUT = """\
*NODE PRINT, NSET=Top
U
*NODE PRINT, NSET=Base, TOTALS=YES
RF
*EL PRINT, ELSET=CUBE
S, E, EVOL
*NODE FILE
U, RF
*EL FILE
S
"""
CUBE = MESH + MATERIAL + SUPPORTS
TOP = 'u = { print = "U", node = 7, component = 3 }'


def static(load="{{ -x / 4 }}", output=OUTPUT, head="*STEP\n*STATIC"):
    return f"{head}\n*CLOAD\nTop, 3, {load}\n{output}*END STEP\n"


DECK = CUBE + static()
FREQUENCY = "*STEP\n*FREQUENCY\n2\n*END STEP\n"
BUCKLE = "*STEP\n*BUCKLE\n2\n*CLOAD\nTop, 3, -9.\n*END STEP\n"


def build(folder, deck=DECK, responses=TOP, keys="", scope=None):
    (folder / "cube.inp").write_bytes(deck if isinstance(deck, bytes) else deck.encode())
    return model_of(folder, f'solver = "calculix"\ndeck = "cube.inp"\n{keys}', responses, scope)


def test_every_kind_of_static_response(tmp_path):
    expected = {
        'print = "U", node = 7, component = "uz"': -0.004,
        'print = "u", set = "top", component = "magnitude", reduce = "mean"': 0.004,
        'print = "RF", set = "Base", component = 3, reduce = "sum"': 4,
        'print = "RF", set = "Base", component = "magnitude", reduce = "sum"': 4,
        'print = "RF", node = 2, component = "z"': 1,
        'print = "S", element = 1, point = 8, component = "szz"': -4,
        'print = "S", component = "von Mises", reduce = "max"': 4,
        'print = "S", set = "CUBE", component = "tresca", reduce = "max"': 4,
        'print = "S", set = "CUBE", component = "min_principal", reduce = "min"': -4,
        'print = "S", set = "CUBE", component = "max_principal", reduce = "max"': 0,
        'print = "S", set = "CUBE", component = 3, reduce = "absmax"': 4,
        'print = "E", element = 1, component = "zz", reduce = "mean"': -0.004,
        'print = "EVOL", set = "CUBE"': 1,
        'field = "U", node = 7, component = 3': -0.004,
        'field = "RF", set = "Base", component = "z", reduce = "sum"': 4,
        'field = "S", component = "mises", reduce = "max"': 4,
    }
    responses = "\n".join(f"r{index} = {{ {keys} }}" for index, keys in enumerate(expected))
    found = answer(build(tmp_path, responses=responses), tmp_path, 4.0)
    assert list(found.values()) == pytest.approx(list(expected.values()), rel=1e-4, abs=1e-12)


def test_shear_components_have_the_same_names_in_both_files(tmp_path):
    step = f"*STEP\n*STATIC\n*BOUNDARY\nTop, 1, 1, 0.002\nTop, 2, 2, 0.006\nTop, 3, 3\n{OUTPUT}*END STEP\n"
    responses = "\n".join(
        f'{file}_{pair} = {{ {file} = "S", component = {pair!r}, reduce = "mean" }}'
        for file in ("print", "field")
        for pair in ("xz", "yz", 5)
    )
    found = answer(build(tmp_path, CUBE + step, responses), tmp_path)
    assert list(found.values()) == pytest.approx([1, 3, 1, 1, 3, 3], rel=1e-4)


@pytest.mark.parametrize("load", [1.234567890123456e-05, -1.23456789012345e-15, 1.2345678901234567e-105])
def test_long_numbers_and_letterless_exponents(tmp_path, load):
    assert answer(build(tmp_path), tmp_path, load)["u"] == pytest.approx(-load / 1000, rel=1e-6, abs=0)


@pytest.mark.parametrize("file", ["print", "field"])
@pytest.mark.parametrize(
    "steps",
    ["sfs", "sbs", "sfbs", "sf", "sb", "fs", "bs", "ssb", "sFs", "sBs", "sbbs", "sffs"],
)
def test_mode_shapes_and_base_states_are_never_taken_for_displacements(tmp_path, file, steps):
    # Capitals replace the print request, so that those steps print no U for the top.
    other = "*NODE PRINT, NSET=Base\nU\n*END STEP"
    modal = {"f": FREQUENCY, "b": BUCKLE}
    modal |= {key.upper(): text.replace("*END STEP", other) for key, text in modal.items()}
    deck = CUBE + "".join(modal.get(kind) or static(-number / 4) for number, kind in enumerate(steps, 1))
    numbers = [number for number, kind in enumerate(steps, 1) if kind == "s"]
    responses = [f'u{n} = {{ {file} = "U", node = 7, component = 3, step = {n} }}' for n in numbers]
    responses.append(f'last = {{ {file} = "U", node = 7, component = 3, step = "last" }}')
    found = answer(build(tmp_path, deck, "\n".join(responses)), tmp_path)
    assert list(found.values()) == pytest.approx([-n / 1000 for n in (*numbers, numbers[-1])], rel=1e-5)


@pytest.mark.parametrize("file", ["print", "field"])
def test_the_end_of_a_step_and_its_extremes(tmp_path, file):
    head = "*STEP, NLGEOM\n*STATIC, DIRECT\n0.25, 1."
    deck = CUBE + static(-0.01, head=head) + static(-0.002, head=head)
    keys = f'{file} = "U", node = 7, component = 3'
    responses = f"a = {{ {keys}, step = 1 }}\nb = {{ {keys}, step = 2 }}\n"
    responses += f'c = {{ {keys}, step = 2, over_time = "min" }}\nd = {{ {keys}, step = "all", over_time = "min" }}'
    found = answer(build(tmp_path, deck, responses), tmp_path)
    assert list(found.values()) == pytest.approx([-4e-5, -8e-6, -3.2e-5, -4e-5], rel=1e-3)


@pytest.mark.parametrize("file", ["print", "field"])
def test_modal_dynamics_which_leaves_no_increments_in_the_sta_file(tmp_path, file):
    # A bar of 20 cubes under a sudden end load: the end moves to twice the static value and back.
    nodes = "".join(f"{4 * k + i + 1}, {x}, {y}, {k}\n" for k in range(21) for i, (x, y) in enumerate(SQUARE))
    cubes = "".join(f"{k + 1}, {', '.join(str(4 * k + i) for i in range(1, 9))}\n" for k in range(20))
    mesh = f"*NODE, NSET=ALL\n{nodes}*ELEMENT, TYPE=C3D8, ELSET=CUBE\n{cubes}*NSET, NSET=Top\n81, 82, 83, 84\n"
    supports = "*BOUNDARY\nALL, 1, 2\n1, 3\n2, 3\n3, 3\n4, 3\n"
    head = "*STEP, INC=1000\n*MODAL DYNAMIC\n{{ period / 40 }}, {{ 0.75 * period }}"
    modes = "*STEP\n*FREQUENCY, STORAGE=YES\n12\n*END STEP\n"
    deck = mesh + MATERIAL + supports + modes + static(head=head, output="*NODE PRINT, NSET=Top\nU\n*NODE FILE\nU\n")
    keys = f'{file} = "U", node = 81, component = 3'
    scope = scope_of("x", period=80 / math.sqrt(1000))
    model = build(tmp_path, deck, f'end = {{ {keys} }}\npeak = {{ {keys}, over_time = "absmax" }}', scope=scope)
    assert answer(model, tmp_path) == pytest.approx({"end": -0.02, "peak": 0.04}, rel=0.05)


def test_steps_that_share_a_time_are_not_confused(tmp_path):
    deck = CUBE + static(-0.25) + static(-0.5, head="*STEP\n*STATIC, TIME RESET")
    outcome = solve(build(tmp_path, deck, TOP.replace("3 }", "3, step = 1 }")), tmp_path)
    assert "shares its time" in outcome.reason
    assert answer(build(tmp_path, deck, TOP.replace("3 }", "3, step = 2 }")), tmp_path)["u"] == pytest.approx(-0.002)


def column(load):
    nodes = "".join(f"{i + 1}, {i / 20}, 0, 0\n" for i in range(21))
    elements = "".join(f"{i + 1}, {2 * i + 1}, {2 * i + 2}, {2 * i + 3}\n" for i in range(10))
    return (
        f"*NODE\n{nodes}*ELEMENT, TYPE=B32R, ELSET=ALL\n{elements}*MATERIAL, "
        f"NAME=M\n*ELASTIC\n{{{{ x }}}}, 0\n"
        "*DENSITY\n7800\n*BEAM SECTION, ELSET=ALL, MATERIAL=M, SECTION=RECT\n0.01, 0.02\n0, 0, 1\n"
        f"*BOUNDARY\n1, 1, 6\n{FREQUENCY}*STEP\n*BUCKLE\n2, 1e-6\n*CLOAD\n21, 1, {-load}\n*END STEP\n"
    )


def test_frequency_and_buckling_factor_of_a_column(tmp_path):
    model = build(tmp_path, column(100), "f1 = { frequency = 1 }\nf2 = { frequency = 2 }\nb = { buckling = 1 }")
    stiffness = 2e11 * 0.02 * 0.01**3 / 12
    first = 1.875104**2 / (2 * math.pi) * math.sqrt(stiffness / (7800 * 2e-4))
    expected = [first, 2 * first, math.pi**2 * stiffness / 4 / 100]
    assert list(answer(model, tmp_path, 2e11).values()) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("factor", [0.9, 0.6, 0.3, 0.004])
def test_an_overloaded_column_does_not_report_a_higher_mode_as_its_first(tmp_path, factor):
    critical = math.pi**2 * 2e11 * 0.02 * 0.01**3 / 48
    deck = column(round(critical / factor, 3))
    found = answer(build(tmp_path, deck, "a = { buckling = 1 }\nb = { buckling = 2 }"), tmp_path, 2e11)
    assert found == pytest.approx({"a": factor, "b": 4 * factor}, rel=2e-3)


def test_a_low_buckling_factor_that_cannot_be_confirmed_fails(tmp_path):
    deck = column(2000).replace("1, 1, 6\n", "1, 1, 6\n1, 1, 1, 1e-9\n")
    assert "may not be the lowest" in solve(build(tmp_path, deck, "a = { buckling = 1 }"), tmp_path, 2e11).reason


@pytest.mark.parametrize(
    ("deck", "reason"),
    [
        (DECK.replace("*CLOAD", "*CLAOD"), "*CLAOD"),
        (DECK.replace("*STEP", "*STEP, NLGOEM", 1), "NLGOEM"),
        (DECK.replace("1000., 0.", "{{ -x }}, 0."), "*ERROR"),
        (DECK.replace("Top, 3,", "Nowhere, 3,"), "*ERROR"),
        (DECK.replace(SUPPORTS, ""), "check"),
        (CUBE + static(head="*STEP, NLGEOM, INC=2\n*STATIC, DIRECT\n0.1, 1."), "increments"),
        (CUBE + static("{{ sqrt(-x) }}"), "cube.inp:27: {{ sqrt(-x) }} is nan"),
    ],
)
def test_runs_that_must_fail(tmp_path, deck, reason):
    outcome = solve(build(tmp_path, deck), tmp_path)
    assert reason in outcome.reason
    assert not outcome.values
    assert (tmp_path / outcome.folder / "parrel-run.txt").exists()


def test_a_dropped_card_can_be_tolerated_but_not_others_with_it(tmp_path):
    deck = "*PREPRINT, ECHO=NO\nsome, data\n" + DECK
    outcome = solve(build(tmp_path, deck, keys='tolerate = "*preprint"'), tmp_path)
    assert not outcome.reason
    assert "*PREPRINT" in outcome.warnings[0]
    model = build(tmp_path, deck.replace("*CLOAD", "*CLAOD"), keys='tolerate = "*preprint"')
    assert "*CLAOD" in solve(model, tmp_path).reason


@pytest.mark.parametrize(
    ("after", "reason"),
    [
        ("echo ' *ERROR in readinput: cannot open file'", "cannot open file"),
        (": > stdout", "Job finished"),
        ("head -c 150 job.dat > cut; mv cut job.dat", "response 'u'"),
        ("sed -i 's/-1.000000E-03/          NaN/' job.dat", "is nan"),
    ],
)
def test_exit_status_0_is_not_believed(tmp_path, after, reason):
    script(tmp_path / "wrapper", f'ccx "$@"\n{after}\n')
    assert reason in solve(build(tmp_path, keys='executable = "./wrapper"'), tmp_path).reason


def test_results_in_a_local_system_are_pointed_out(tmp_path):
    outcome = solve(build(tmp_path, CUBE + "*TRANSFORM, NSET=Top\n0, 1, 0, -1, 0, 0\n" + static()), tmp_path)
    assert outcome.values["u"] == pytest.approx(-0.001)
    assert "GLOBAL=YES" in outcome.warnings[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gbk", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_decks_as_editors_save_them(tmp_path, encoding, line_end):
    comment = "** Länge {{ unknown }}\n" if encoding == "cp1252" else "** 立方体" + "长" * 900 + "\n"
    folder = tmp_path / "模型 a"
    folder.mkdir()
    deck = (MESH + comment + MATERIAL + SUPPORTS + static()).replace("\n", line_end).encode(encoding)
    assert answer(build(folder, deck), folder)["u"] == pytest.approx(-0.001)


def test_nested_includes_are_rendered_fingerprinted_and_captured(tmp_path):
    write(tmp_path / "my parts/mesh.inp", MESH + "*include,input=material.inp\n")
    material = write(tmp_path / "my parts/material.inp", MATERIAL.replace("1000.", "{{ 500 * x }}"))
    deck = '*INCLUDE, INPUT="my parts/mesh.inp"\n' + SUPPORTS + static("-0.25")
    model = build(tmp_path, deck)
    write(material, MATERIAL.replace("1000.", "{{ 5 * x }}"))
    assert answer(model, tmp_path, 4.0)["u"] == pytest.approx(-0.0005)
    changed = build(tmp_path, deck).fingerprint.items() - model.fingerprint.items()
    assert [name for name, _ in changed] == ["include my parts/material.inp"]


def test_whole_numbers_name_nodes_and_springs_keep_their_point(tmp_path):
    deck = (
        "*NODE, NSET=ALL\n1, 0, 0, 0\n{{ end }}, 1, 0, 0\n*ELEMENT, TYPE=SPRINGA, ELSET=S\n1, 1, {{ end }}\n"
        "*SPRING, ELSET=S\n\n{{ k }}\n*BOUNDARY\n1, 1, 3\nALL, 2, 3\n*STEP\n*STATIC\n*CLOAD\n"
        "{{ 14 / 2 :d }}, 1, {{ x }}\n*NODE PRINT, NSET=ALL\nU\n*END STEP\n"
    )
    model = build(tmp_path, deck, TOP.replace("= 3", "= 1"), scope=scope_of("x", end=7, k=50_000_000))
    assert answer(model, tmp_path, 5.0)["u"] == pytest.approx(1e-7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("*END STEP\n", "", r"cube.inp:24: this step has no \*END STEP"),
        (static(), "", r"no \*STEP"),
        ("{{ -x / 4 }}", "{{ y }}", "cube.inp:27.*unknown name 'y'"),
        ("{{ -x / 4 }}", "-{{ x }}", "whole field"),
        ("{{ -x / 4 }}", "{{ x }}0", "whole field"),
        ("{{ -x / 4 }}", "{{ x:.17e }}", "remove the format"),
        ("{{ -x / 4 }}", "", "no value"),
        ("{{ -x / 4 }}", "1,5", "decimal point"),
        ("{{ -x / 4 }}", "1.234567890123456e-05", "only 20 characters"),
        ("{{ -x / 4 }}", "1." + " " * 1400, "1319"),
        (MATERIAL, "*INCLUDE, INPUT=Cube.inp\n", "cube.inp:16.*did you mean 'cube.inp'"),
        (MATERIAL, "*INCLUDE, INPUT=cube.inp\n", "includes itself"),
        ("*CLOAD", "*TEMPERATURE, FILE=heat.frd\n*CLOAD", "list it in 'files'"),
        ("*NODE PRINT, NSET=Top", "*NODE PRINT, NSET=Tpo", "does not print U for a set with node 7"),
    ],
)
def test_mistakes_in_the_deck_are_found_before_any_run(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        build(tmp_path, DECK.replace(old, new))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('print = "U", set = "Tpo", component = 1', "did you mean 'TOP'"),
        ('print = "U", set = "Base", component = 1, reduce = "max"', r"\*NODE PRINT, NSET=BASE"),
        ('print = "U", set = "Top", component = 1', "add reduce"),
        ('print = "U", node = 7', "needs a component"),
        ('print = "U", node = 7, component = 4', "rotations"),
        ('print = "U", node = 7, component = "mises"', "unknown component"),
        ('print = "U", node = 7, component = 1, step = 2', "choose from 1"),
        ('print = "S", node = 7, component = 1', "given in elements"),
        ('print = "S", component = 1, reduce = "sum"', "no meaning"),
        ('field = "S", element = 1, component = 1', "given at nodes"),
        ('field = "E", node = 1, component = 1', r"\*EL FILE"),
        ("frequency = 1", r"no \*FREQUENCY step"),
        ("node = 7", "exactly one of"),
    ],
)
def test_responses_that_no_run_could_deliver(tmp_path, keys, message):
    with pytest.raises(InputError, match=f"study.toml: responses.u.*{message}"):
        build(tmp_path, responses=f"u = {{ {keys} }}")


@pytest.mark.parametrize(
    ("direction", "load", "message"),
    [
        ("0, 0, 1", "*CLOAD\n2, 2, {{ x }}", "this load leaves it"),
        ("0.1, 1, 0", "*CLOAD\n2, 2, {{ x }}", "normal to every member"),
        ("0, 1, 0", "*DLOAD\nB, P1, {{ x }}", "ignores distributed loads"),
    ],
)
def test_u1_beams_where_ccx_gets_them_wrong(tmp_path, direction, load, message):
    deck = (
        "*NODE, NSET=N\n1, 0, 0, 0\n2, {{ x }}, 0, 0\n*ELEMENT, TYPE=U1, ELSET=B\n1, 1, 2\n"
        f"*BEAM SECTION, ELSET=B, MATERIAL=M, SECTION=GENERAL\n1, 1, 0, 1, 1e8\n{direction}\n"
        f"*STEP\n*STATIC\n{load}\n*NODE PRINT, NSET=N\nU\n*END STEP\n"
    )
    with pytest.raises(InputError, match=message):
        build(tmp_path, deck, TOP.replace("7", "2"))


def test_a_folder_that_is_used_again_holds_nothing_of_earlier_runs(tmp_path):
    model = build(tmp_path, CUBE.replace("1000., 0.", "{{ 1000 / x }}, 0.") + static("1"))
    with closing(model.runner(tmp_path / "out", Stop())) as runner:
        outcomes = []
        for x in (1.0, 2.0, 3.0, -1.0, 4.0, -1.0, 5.0):
            outcomes += runner.solve(np.array([[x]]), math.inf)
            for folder in runner.workspace.home.iterdir():
                if os.listdir(folder):
                    (folder / "left-over").touch()
    assert [one.values["u"] for one in outcomes if not one.reason] == pytest.approx([0.004, 0.008, 0.012, 0.016, 0.02])
    kept = {one.folder for one in outcomes if one.reason}
    assert len(kept) == 2
    assert not list((tmp_path / "out").rglob("left-over"))


def test_a_wrapper_script_never_gets_a_used_folder(tmp_path):
    script(tmp_path / "wrapper", f'pwd >> "{tmp_path}/folders"\nexec ccx "$@"\n')
    outcomes = solve_all(build(tmp_path, keys='executable = "./wrapper"'), tmp_path / "out", [1, 2, 3, 4, 5])
    assert not any(outcome.reason for outcome in outcomes)
    assert len(set((tmp_path / "folders").read_text().splitlines())) == 5
