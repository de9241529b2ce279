"""A random field's values at the nodes or elements that a change acts on."""

from typing import NamedTuple

import numpy as np

from parrel.arrays import Array, Integers
from parrel.mesh.mesh import Mesh, locate
from parrel.mesh.shapes import mid_side_nodes, shaped
from parrel.probability.mesh_field import MeshField, Place


class Picks(NamedTuple):
    """Each member takes the mean of some places, or the field's own mean if it has none."""

    rows: Integers  # (members, places of each), filled up with -1
    outside: float

    @property
    def is_outside(self) -> np.ndarray:
        return np.asarray((self.rows < 0).all(axis=1))

    def of(self, values: Array) -> Array:
        counts = (self.rows >= 0).sum(axis=1)
        return np.where(counts > 0, np.append(values, 0)[self.rows].sum(axis=1) / np.maximum(counts, 1), self.outside)


def picks(field: MeshField, mesh: Mesh, place: Place, members: Integers) -> Picks:
    """A field on nodes gives an element the mean of its corners, and a mid-side node that of its edge's ends."""
    if field.place == "element":
        return Picks(locate(field.numbers, members)[:, None], field.mean)
    if place == "node":
        table, nodes = mid_side_nodes(mesh), np.column_stack([members, members])
        found = locate(table[:, 0], members)
        nodes[found >= 0] = table[found[found >= 0], 1:]
        return Picks(locate(field.numbers, nodes), field.mean)
    unique, inverse = np.unique(members, return_inverse=True)
    rows = np.full((len(unique), 8), -1)
    for block, shape in shaped(mesh.select(elements=unique)):
        rows[locate(unique, block.numbers), : len(shape.corners)] = locate(field.numbers, block.nodes[:, shape.corners])
    return Picks(rows[inverse], field.mean)
