"""Where a random field has its values, and how much of the structure each of them stands for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parrel.arrays import Array, Integers
from parrel.mesh.mesh import Block, Mesh
from parrel.mesh.shapes import shaped, sizes
from parrel.probability.mesh_field import Place


class Sites(NamedTuple):
    place: Place
    numbers: Integers  # (places,)
    positions: Array  # (places, 3)
    weights: Array  # (places,): a length, an area or a volume
    edges: Array | None = None  # (edges, 3), as vectors; a sample of them, spread evenly by weight
    mesh: Mesh | None = None  # with only the elements that the field lies on
    digest: str = ""  # of the file, if the model's own fingerprint does not cover it


_SAMPLED_ELEMENTS = 2000


def sites_of(mesh: Mesh, blocks: list[Block], place: Place) -> Sites:
    """The centres or the corner nodes of the blocks, sorted by number. Raises ValueError if there are none."""
    parts = shaped(blocks)
    if not parts:
        raise ValueError("it holds no solid, shell, plane or line element")
    if len({shape.dimension for _, shape in parts}) > 1:
        raise ValueError("it mixes solids, surfaces or lines, whose sizes cannot be compared; give each kind a field")
    numbers, positions, weights, edges = [], [], [], []
    for block, shape in parts:
        corners = mesh.positions_of(block.nodes[:, shape.corners])
        if not np.isfinite(corners).all():
            raise ValueError("some of its coordinates are not plain numbers; move nodes with a change instead")
        size, count = sizes(corners, shape), len(shape.corners)
        if block.family == "axisymmetric":
            size = size * np.abs(corners[:, :, 0].mean(axis=1))
        if not size.all():
            raise ValueError(f"its element {block.numbers[np.argmin(size)]} has no size; mend the mesh")
        is_nodal = place == "node"
        numbers.append(block.nodes[:, shape.corners].ravel() if is_nodal else block.numbers)
        positions.append(corners.reshape(-1, 3) if is_nodal else corners.mean(axis=1))
        weights.append(np.repeat(size / count, count) if is_nodal else size)
        edges.append((block, shape, size))
    unique, owners = np.unique(np.concatenate(numbers), return_inverse=True)
    weight, position = np.concatenate(weights), np.concatenate(positions)
    total = np.bincount(owners, weight)
    centres = np.column_stack([np.bincount(owners, weight * column) / total for column in position.T])
    step, vectors = total.sum() / _SAMPLED_ELEMENTS, []
    for block, shape, size in edges:
        rows = np.searchsorted(np.cumsum(size), np.arange(step / 2, size.sum(), step)).clip(max=len(size) - 1)
        ends = mesh.positions_of(block.nodes[rows][:, shape.edges])
        vectors.append((ends[:, :, 1] - ends[:, :, 0]).reshape(-1, 3))
    own = replace(mesh, blocks=tuple(block for block, _ in parts))
    return Sites(place, unique, centres, total, np.concatenate(vectors), own)
