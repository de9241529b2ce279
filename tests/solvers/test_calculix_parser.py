"""However a deck is spelt, it is the same deck; and a broken one is refused with its file and line."""

import contextlib
import random

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from solvers.calculix_decks import CUBE_MESH, PRINT_U, PULLED, SOLID, STEEL, build, several, step
from solvers.harness import answer, scope_of
from support import write

from parrel.errors import InputError
from parrel.solvers.calculix.deck import Deck
from parrel.solvers.calculix.mesh_cards import MeshCards
from parrel.solvers.calculix.sources import Source

pytestmark = pytest.mark.calculix
seeded = settings(derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])

# One cube of twenty nodes, so that its element can take two lines.
CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])
EDGES = [(0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7)]
POSITIONS = np.vstack([CORNERS, CORNERS[EDGES].mean(axis=1)])
SETS = {"Base": [1, 2, 3, 4, 9, 10, 11, 12], "Top": [5, 6, 7, 8, 13, 14, 15, 16]}
CHANGES = """changes = [
  { material = "steel", young = "1000 * x" }, { load = "DLOAD", set = "cube", factor = "x^3" },
  { nodes = "top", move = [0, 0, "(x - 1) * node.z"] }, { nodes = "middle", move = [0, 0, "(x - 1) * node.z"] },
  { load = "BOUNDARY", set = "base", direction = "z", value = "(x - 1) / 1000" },
]"""
LIFT = several(*(f'{file} = "U", set = "Top", component = "z", reduce = "min"' for file in ("print", "field")))


def set_cards(name, members, chance):
    if (form := chance.randrange(3)) == 0:
        return [
            f"*NSET,NSET={name}",
            *(",".join(map(str, part)) for part in np.array_split(members, chance.randint(1, 4))),
        ]
    if form == 1:
        return [
            f"*NSET,NSET={name},GENERATE",
            *(f"{first},{first + 3}" + chance.choice(["", ",1"]) for first in members[::4]),
        ]
    return (
        [
            *set_cards(f"{name}_a", members[:4], chance),
            f"*NSET,NSET={name}",
            f"{name}_a,{','.join(map(str, members[4:]))}",
        ]
        if len(members) > 4
        else set_cards(name, members, chance)
    )


def spelt(seed):
    """The lines of one deck, as some pre-processor might write it."""
    chance = random.Random(seed)
    lines = ["*NODE,NSET=Nall"]
    for number, position in enumerate(POSITIONS, 1):
        texts = [
            chance.choice([f"{v:g}", f"{v:.6e}", f"{v:.2f}", f"{v:.1f}d0"] if seed % 2 else [f"{v:g}"])
            for v in position
        ]
        lines.append(",".join([str(number), *texts]))
    cut = chance.randint(5, 15)
    lines += [
        "*ELEMENT,TYPE=C3D20,ELSET=Cube",
        ",".join(map(str, [1, *range(1, cut + 1)])),
        ",".join(map(str, range(cut + 1, 21))),
    ]
    for name, members in (SETS | {"Middle": [17, 18, 19, 20]}).items():
        lines += set_cards(name, members, chance)
    lines += (
        STEEL + SOLID + "*BOUNDARY\nBase,1,3\n" + step(f"*DLOAD\nCube,P2,-2.\n{PRINT_U}*NODE FILE\nU\n")
    ).splitlines()
    written = []
    for line in lines:
        line = chance.choice([str, str.upper, str.lower])(line).replace(",", chance.choice([",", ", ", " ,\t"]))
        comma = "," * (chance.random() < 0.3 and line[0].isdigit() and line.count(",") < 15)
        written += [chance.choice(["", "  "]) + line + comma, *chance.choice([[], [], [], [""], ["** a * b, {{ c"]])]
    return written


def saved(folder, lines, chance, name="deck.inp"):
    """Moves some stretch of lines into an include, and again within that."""
    if len(lines) > 5 and chance.random() < 0.7:
        first, last = sorted(chance.sample(range(len(lines)), 2))
        saved(folder, lines[first:last], chance, f"i{name}")
        lines = [*lines[:first], f"*include, input=i{name}", *lines[last:]]
    (folder / name).write_bytes(chance.choice(["\n", "\r\n"]).join(lines).encode())
    return (folder / name).read_bytes().decode()


@settings(seeded, max_examples=40)
@given(st.integers(0, 10**6))
def test_no_spelling_changes_a_result(tmp_path, seed):
    model = build(tmp_path, saved(tmp_path, spelt(seed), random.Random(seed)), LIFT, CHANGES)
    # Twice as long and twice as stiff, under eight times the pressure, on a base that is lifted by 0.001.
    assert list(answer(model, tmp_path, 2.0).values()) == pytest.approx([0.017, 0.017], rel=1e-5)


@seeded
@given(st.integers(0, 10**6))
def test_no_spelling_changes_the_mesh(tmp_path, seed):
    source = Source("deck.inp", tmp_path, "\n".join(spelt(seed)).encode())
    mesh = MeshCards(Deck(source, None, scope_of())).mesh
    assert np.array_equal(mesh.positions, POSITIONS) and mesh.blocks[0].nodes.tolist() == [list(range(1, 21))]
    assert {name: mesh.node_sets[name.upper()].tolist() for name in SETS} == SETS


@settings(seeded, max_examples=40)
@given(st.integers(0, 10**6))
def test_a_change_by_the_factor_1_changes_no_byte(tmp_path, seed):
    deck = "\n".join(spelt(seed)) + "\n"
    assert b"".join(build(tmp_path, deck, LIFT, CHANGES).setup.text.pieces({"x": 1.0})).decode() == deck


@settings(seeded, max_examples=300)
@given(
    st.lists(
        st.tuples(st.integers(0, len(PULLED)), st.integers(0, 6), st.text("*,\n=-.e19 {}G²\0", max_size=4)), max_size=3
    )
)
def test_a_damaged_deck_is_read_or_refused_but_breaks_nothing(tmp_path, edits):
    deck = PULLED
    for start, length, text in edits:
        deck = deck[:start] + text + deck[start + length :]
    with contextlib.suppress(InputError):
        assert build(tmp_path, deck, keys='changes = [{ load = "CLOAD", factor = "x" }]').describe({"x": 2}).changes


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("5, 8\n", "1, 1000000000000\n", "deck.inp:15: expected GENERATE's .* up to 2,147,483,647"),
        ("5, 8\n", "1, 1e12\n", "deck.inp:15: expected GENERATE's"),
        ("5, 8\n", "8, 5\n", "deck.inp:15: GENERATE needs"),
        ("3, 1, 1, 0", "3, 1, one, 0", "deck.inp:4: expected a coordinate, not 'ONE'"),
        ("3, 1, 1, 0", "3.0, 1, 1, 0", "deck.inp:4: expected a node's number"),
        ("6, 7, 8\n", "6, 7\n", "deck.inp:11: .* need 8 nodes"),
        ("6, 7, 8\n", "6, 7, 80\n", "deck.inp:11: element 1 uses node 80"),
        ("1, 2, 3, 4\n*NSET", "Nal\n*NSET", "deck.inp:13: .*did you mean 'NALL'"),
        ("TYPE=C3D8, ", "", "deck.inp:10: the elements have no type"),
        (STEEL, "*INCLUDE, INPUT=there.inp\n", "back.inp:2: 'there.inp' includes itself"),
        (STEEL, "*INCLUDE, INPUT=0.inp\n", r"\d.inp:\d+: the deck grows past"),
    ],
)
def test_a_malformed_deck_names_its_file_and_line(tmp_path, old, new, message):
    write(tmp_path / "there.inp", "*INCLUDE, INPUT=back.inp\n")
    write(tmp_path / "back.inp", "**\n*INCLUDE, INPUT=there.inp\n")
    for level in range(9):
        write(tmp_path / f"{level}.inp", f"*INCLUDE, INPUT={level + 1}.inp\n" * 10 * (level < 8))
    with pytest.raises(InputError, match=message):
        build(tmp_path, PULLED.replace(old, new))


def test_generous_ranges_and_sets_that_double_cost_nothing(tmp_path):
    doubling = "*NSET, NSET=A, GENERATE\n1, 2000000000\n" + "*NSET, NSET=A\nA, A\n" * 60
    source = Source("deck.inp", tmp_path, (CUBE_MESH + doubling).encode())
    assert MeshCards(Deck(source, None, scope_of())).mesh.node_sets["A"].tolist() == list(range(1, 9))
