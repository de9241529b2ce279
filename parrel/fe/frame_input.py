"""Reads the [model] table of a frame."""

from collections.abc import Iterator, Mapping
from typing import Any

from parrel.fe.frame_tables import (
    MODEL_KEYS,
    Formulas,
    each_table,
    names_in,
    read_direction,
    read_name,
    require_keys,
)
from parrel.fe.graph import Graph, Sum, Value
from parrel.fe.members import PROPERTIES, MemberReader, Place
from parrel.fe.structure import DIRECTIONS, Frame, Freedom
from parrel.formulas.scope import Scope
from parrel.study.table import Table
from parrel.study.values import pick

MOST_ELEMENTS = 100_000  # This bounds the time and memory of reading a frame. A choice, not tuned.
_SUPPORTS = {"fixed": DIRECTIONS, "pinned": DIRECTIONS[:2]}
NO_ROTATION = "node '{}' has no rotation, since only bars and hinged ends meet there"


def read_frame(model: Table, scope: Scope) -> tuple[Frame, Graph]:
    require_keys(model, MODEL_KEYS)
    graph = Graph(scope.restrict(_names_used(model)))
    formulas = Formulas(graph, scope.names, scope.fields)
    places = _read_nodes(model.table("nodes"), formulas)
    frame = Frame(nodes=list(places))
    _read_members(model, frame, formulas, places)
    turning = frame.turning_nodes()

    supports = model.table("supports")
    if not supports.data and not model.table("springs").data:
        raise model.error('nothing holds the frame; add [model.supports] with a line such as 1 = "fixed"')
    for node, given in supports.data.items():
        read_name(supports, node, None, places, "node")
        if isinstance(given, Mapping):
            # Many programs write 1 for "held"; here it would move the node by one unit of length.
            if any(type(value) is int and value == 1 for value in given.values()):
                raise supports.error("these are imposed displacements: write 0 to hold, or 1.0 to move by 1", node)
            held = dict(_by_direction(supports.table(node), formulas))
        else:
            held = dict.fromkeys(supports.convert(node, _held_directions), 0.0)
        if node not in turning and held.pop("rotation", 0.0) != 0:
            raise supports.error(f"{NO_ROTATION.format(node)}; remove 'rotation'", node)
        frame.supports.update({(node, direction): value for direction, value in held.items()})

    for kind, totals in (("springs", frame.springs), ("node_loads", frame.loads)):
        for table, (node, direction), value in _at_nodes(model.table(kind), formulas, places):
            if direction == "rotation" and node not in turning:
                raise table.error(f"{NO_ROTATION.format(node)}; join a beam to it rigidly, or remove this")
            if kind == "springs":
                _check_spring(table, frame, (node, direction), value)
            totals[node, direction] = totals.get((node, direction), 0.0) + value
    return frame, graph


def _names_used(model: Table) -> set[str]:
    """Known beforehand, because the graph numbers the model's variables and no others."""
    entries = [
        entry
        for key in MODEL_KEYS
        for entry in model.table(key).data.values()
        if key != "supports" or isinstance(entry, Mapping)
    ]
    return names_in(entries)


def _read_nodes(nodes: Table, formulas: Formulas) -> dict[str, Place]:
    if not nodes.data:
        raise nodes.error("there is no node; add [model.nodes] with lines such as 1 = [0, 0]")
    places = {}
    for name, given in nodes.data.items():
        if not isinstance(given, list) or len(given) != 2:
            raise nodes.error("expected the two coordinates, as in [0, 4]; frames are plane", name)
        if " at " in name or " (hinge" in name:
            raise nodes.error("such names are kept for the points inside members; rename the node", name)
        places[name] = (formulas.value(nodes, given[0], name), formulas.value(nodes, given[1], name))
    return places


def _read_members(model: Table, frame: Frame, formulas: Formulas, places: Mapping[str, Place]) -> None:
    sections, loads = model.table("sections"), model.table("member_loads")
    for name in sections.data:
        require_keys(sections.table(name), PROPERTIES)
    reader = MemberReader(frame, formulas, places, sections, loads)
    elements = 0
    for kind in ("beams", "bars"):
        members = model.table(kind)
        for name in members.data:
            if name in frame.members:
                raise members.error(f"a beam is called '{name}' too; rename one of them", name)
            frame.members[name] = reader.read(name, members.table(name), kind == "beams")
            elements += len(frame.members[name])
            if elements > MOST_ELEMENTS:
                raise members.error(f"the frame has over {MOST_ELEMENTS} elements; use fewer divisions", name)
    if not frame.members:
        raise model.error(
            "there is no member; add [model.beams] or [model.bars] with lines such as "
            '1 = { nodes = [1, 2], E = "E", A = 0.01, I = 2e-5 }'
        )
    for name in loads.data:
        read_name(loads, name, None, frame.members, "member")
    joined = {node for parts in frame.members.values() for node in (parts[0].start, parts[-1].end)}
    for node in places:
        if node not in joined:
            raise model.table("nodes").error("no member ends at this node; join one to it, or remove it", node)


def _held_directions(given: Any) -> tuple[str, ...]:
    if isinstance(given, list):
        return tuple(map(read_direction, given))
    if isinstance(given, str) and given.lower() == "roller":
        raise ValueError('say which way the roller holds: ["y"] on level ground, ["x"] against a wall')
    word = pick(given, (*_SUPPORTS, *DIRECTIONS), {"clamped": "fixed", "pin": "pinned"}, "support")
    return _SUPPORTS.get(word, (word,))


def _by_direction(table: Table, formulas: Formulas) -> Iterator[tuple[str, Value]]:
    seen = set()
    for key, given in table.data.items():
        try:
            direction = read_direction(key)
        except ValueError:
            keys = "fx, fy, moment" if "node_loads" in table.place else "x, y, rotation"
            raise table.error(f"unknown key '{key}'; choose from {keys}") from None
        if direction in seen:
            raise table.error(f"the direction {direction} is given twice, once as '{key}'; keep one")
        seen.add(direction)
        yield direction, formulas.value(table, given, key)


def _at_nodes(parent: Table, formulas: Formulas, places: Mapping[str, Place]) -> Iterator[tuple[Table, Freedom, Value]]:
    for node in parent.data:
        read_name(parent, node, None, places, "node")
        for table in each_table(parent, node):
            for direction, value in _by_direction(table, formulas):
                yield table, (node, direction), value


def _check_spring(table: Table, frame: Frame, freedom: Freedom, stiffness: Value) -> None:
    node, direction = freedom
    if freedom in frame.supports:
        raise table.error(f"a support already holds node '{node}' in {direction}; remove one of the two")
    if not isinstance(stiffness, Sum) and stiffness <= 0:
        raise table.error(f"the stiffness in {direction} must be above zero, not {stiffness:g}")
    frame.positive.append((stiffness, f"the spring at node '{node}' in {direction}"))
