import re

import pytest
from fe_support import gable, load

from parrel.errors import InputError

REMOVE = object()
BAR = {"nodes": ["B", "D"], "EA": 1}

MISTAKES = [
    ("model.members", {}, "model: unknown key 'members'"),
    ("model.nodes", REMOVE, "model.nodes: there is no node"),
    ("model.nodes", [[0, 0]], "model.nodes: expected a table"),
    ("model.nodes.A", [0, 0, 0], "model.nodes.A: expected the two coordinates"),
    ("model.nodes.A", [0, "spam"], "model.nodes.A: unknown name 'spam'; did you mean 'span'?"),
    ("model.nodes.A", [0, "1 / 0"], "model.nodes.A: the formula has no finite value"),
    ("model.nodes.A", [0, 3], "model.beams.left.nodes: nodes 'A' and 'B' are in the same place"),
    ("model.nodes.Z", [9, 9], "model.nodes.Z: no member ends at this node"),
    ("model.beams.left", "AB", "model.beams.left: expected a table"),
    ("model.beams.left.nodes", REMOVE, "model.beams.left: the key 'nodes' is missing"),
    ("model.beams.left.nodes", ["A"], "expected the start and the end node"),
    ("model.beams.left.nodes", ["A", "Q"], "model.beams.left.nodes: unknown node 'Q'"),
    ("model.beams.left.nodes", ["A", 1.5], "expected the name or number of a node"),
    ("model.beams.left.nodes", ["A", "A"], "starts and ends at node 'A'"),
    ("model.beams.left.section", "steal", "unknown section 'steal'; did you mean 'steel'?"),
    ("model.beams.left.division", 2, "did you mean 'divisions'?"),
    ("model.beams.left.divisions", 0, "model.beams.left.divisions: expected a whole number from 1"),
    ("model.beams.left.hinges", "top", "model.beams.left.hinges: unknown hinge 'top'"),
    ("model.beams.left.EI", 1, "both 'EI' and 'I' are given"),
    ("model.beams.left.A", -1, "model.beams.left.A: must be above zero"),
    ("model.beams.left.A", True, "model.beams.left.A: expected a number"),
    ("model.sections.steel.I", REMOVE, "'I' is missing; give E and I, or EI; a member without bending"),
    ("model.sections.steel.G", 1, "model.sections.steel: unknown key 'G'"),
    ("model.sections.steel.E", "E +", "model.sections.steel.E: expected a number, a name or ("),
    ("model.bars.tie.I", 1, "a bar has no 'I'"),
    ("model.bars.tie", BAR | {"E": 1}, "'E' has no effect beside EA"),
    ("model.bars.left", BAR, "model.bars.left: a beam is called 'left' too"),
    ("model.supports.A", "roller", "model.supports.A: say which way the roller holds"),
    ("model.supports.A", "fixd", "did you mean 'fixed'?"),
    ("model.supports.A", ["z"], "unknown direction 'z'"),
    ("model.supports.A", {"x": True}, "model.supports.A.x: expected a number"),
    ("model.supports.A", {"x": 1, "y": 1}, "these are imposed displacements: write 0 to hold"),
    ("model.supports.Q", "fixed", "model.supports: unknown node 'Q'"),
    ("model.springs.A", {"x": 1}, "a support already holds node 'A' in x"),
    ("model.springs.D.x", 0, "must be above zero"),
    ("model.node_loads.B", {"fz": 1}, "model.node_loads.B: unknown key 'fz'; choose from fx, fy, moment"),
    ("model.node_loads.B", {"fx": 1, "x": 1}, "given twice"),
    ("model.node_loads.B", [1, 0], "model.node_loads.B[1]: expected a table"),
    ("model.member_loads.roof", {"qy": 1}, "model.member_loads: unknown member 'roof'"),
    ("model.member_loads.up.q", 1, "model.member_loads.up: unknown key 'q'"),
    ("model.member_loads.up.qy", [1, 2, 3], "model.member_loads.up.qy: expected one load per length"),
    ("responses", {}, "responses: there is no response"),
    ("responses.sway", {"node": "B"}, "responses.sway: give exactly one of"),
    ("responses.sway", {"displacement": "x"}, "give either 'node' or 'member'"),
    ("responses.sway.displacement", "z", "responses.sway.displacement: unknown direction 'z'"),
    ("responses.sway.at", "end", "belong to a member"),
    ("responses.base.node", "B", "nothing holds node 'B' in rotation"),
    ("responses.knee.at", REMOVE, "say where along the member"),
    ("responses.knee.at", 2, "responses.knee.at: expected"),
    ("responses.normal.at", REMOVE, "say where along the member"),
    ("responses.pull.force", "moment", "'tie' is a bar"),
    ("responses.sway", {"member": "up", "displacement": "y", "at": 0.5}, "set its 'divisions'"),
    ("responses.sway", {"member": "up", "reaction": "y"}, "a reaction belongs to a node"),
]


def changed(source, path, value):
    *parents, key = path.split(".")
    table = source
    for parent in parents:
        table = table[parent]
    if value is REMOVE:
        del table[key]
    else:
        table[key] = value
    return source


@pytest.mark.parametrize(("path", "value", "message"), MISTAKES, ids=[row[2] for row in MISTAKES])
def test_a_mistake_names_its_place_and_its_fix(path, value, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(changed(gable(), path, value))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("model.node_loads.C", {"moment": 1}),
        ("model.springs.C", {"rotation": 1}),
        ("model.supports.C", {"rotation": 0.1}),
        ("responses.sway", {"node": "C", "displacement": "rotation"}),
    ],
)
def test_a_pin_joint_has_no_rotation(path, value):
    pinned = changed(gable(), "model.beams.down.hinges", "start")
    with pytest.raises(InputError, match="node 'C' has no rotation"):
        load(changed(pinned, path, value))
