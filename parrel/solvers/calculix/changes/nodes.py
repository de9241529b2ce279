"""Changes of the geometry: nodes moved by a formula of their position."""

from collections.abc import Iterator

import numpy as np

from parrel.arrays import Integers
from parrel.mesh.mesh import nodes_of
from parrel.solvers.calculix.cards import whole
from parrel.solvers.calculix.changes.change import POSITION, Change
from parrel.solvers.calculix.edits import Slot
from parrel.solvers.calculix.outline import Outline
from parrel.solvers.calculix.rendering import Numbers


def node_numbers(change: Change, outline: Outline) -> Iterator[tuple[Numbers, list[Slot]]]:
    members = set(_members(change, outline).tolist())
    lines = [line for card in outline.deck.find("NODE") for line in card.data if whole(line.field(0)) in members]
    if not lines:
        raise change.table.error(f"the set {change.name} has no nodes", "nodes")
    for axis, (key, formula) in enumerate(change.formulas.items()):
        if formula.steps == (("number", 0.0),):
            continue
        slots = [change.slot(line, 1 + axis) for line in lines]
        local = {
            name: np.array([change.slot(line, column).before for line in lines])
            for column, name in enumerate(POSITION, 1)
            if name in formula.names
        }
        numbers = Numbers(
            what=f"{'xyz'[axis]} of nodes {change.name}",
            where=change.table.where(key),
            formula=formula,
            before=np.array([slot.before for slot in slots]),
            rule="shift",
            local=local,
        )
        yield numbers, slots


def _members(change: Change, outline: Outline) -> Integers:
    """Of a node set, or else an element set, or else the whole mesh for "all"."""
    mesh, name = outline.mesh, change.name
    if name not in mesh.node_sets and name not in mesh.element_sets:
        if name == "ALL":
            return mesh.nodes
        if (number := whole(name)) is not None and number in mesh.nodes:
            return np.array([number])
        raise change.unknown("set", [*mesh.node_sets, *mesh.element_sets])
    members = mesh.node_sets[name] if name in mesh.node_sets else mesh.element_sets[name]
    if members is None:
        raise change.table.error("the set's members are not plain numbers in the deck; name another set", "nodes")
    return members if name in mesh.node_sets else nodes_of(mesh.select(elements=members))
