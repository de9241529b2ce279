"""The normals at the nodes of shells and of solids' surfaces, and the test that moved nodes invert no element."""

from collections.abc import Iterator

import numpy as np

from parrel.arrays import Array, Integers
from parrel.mesh.mesh import Block, Mesh, locate, union
from parrel.mesh.shapes import Shape, mid_side_nodes, middles, outer_sides, shaped

_COLLAPSED = 1e-9  # of an element's largest corner: a corner this small was made so on purpose


def node_normals(mesh: Mesh, nodes: Integers, elements: Integers | None = None) -> Array:
    """(nodes, 3): unit vectors, or zeros for nodes that lie on no surface.

    A shell's normal follows the order of its nodes, and a solid's points outwards. Each face counts by its angle at
    the node (Thuermer and Wuethrich 1998), so that the way in which a surface is divided does not tilt the normal.
    """
    shells = [b for b in mesh.select(elements=elements, nodes=nodes) if b.family in ("shell", "membrane")]
    # At the edge of the set, only the faces within it count, where there are any.
    total = _summed(mesh, nodes, shaped(shells), is_shell=True, within=True)
    for more in (
        _summed(mesh, nodes, shaped(outer_sides(mesh, nodes)), is_shell=False, within=False),
        _summed(mesh, nodes, shaped(shells), is_shell=True, within=False),
    ):
        total = np.where(total.any(axis=1, keepdims=True), total, more)
    total = _unit(total)
    table = mid_side_nodes(mesh)
    rows = locate(nodes, table)
    rows = rows[rows[:, 0] >= 0]
    # A mid-side node whose ends are on the surface may still lie inside the solid.
    surface = union([block.nodes.ravel() for block in (*shells, *outer_sides(mesh, nodes))])
    rows = rows[np.isin(nodes[rows[:, 0]], surface)]
    total[rows[:, 0]] = _unit(np.vstack([total, np.zeros(3)])[rows[:, 1:]].sum(axis=1))
    return total


def _unit(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.divide(vectors, lengths, out=np.zeros_like(vectors), where=lengths > 0)


def _summed(mesh: Mesh, nodes: Integers, faces: list[tuple[Block, Shape]], *, is_shell: bool, within: bool) -> Array:
    total = np.zeros((len(nodes) + 1, 3))
    senses = _agreeing(faces) if is_shell else [np.ones(len(block.numbers)) for block, _ in faces]
    for (block, shape), signs in zip(faces, senses, strict=True):
        positions, rows = mesh.positions_of(block.nodes), locate(nodes, block.nodes)
        signs = signs * ((rows[:, shape.corners] >= 0).all(axis=1) if within else np.ones(len(rows)))
        if shape.dimension == 1:
            ends = shape.corners
            turn = signs * _handedness(mesh, block.numbers)
            for corner, other, sense in ((*ends, 1), (*ends[::-1], -1)):
                tangent = _unit(_tangent(positions, corner, other, middles(block, shape)))
                np.add.at(total, rows[:, corner], np.cross(tangent, [0, 0, sense]) * turn[:, None])
            continue
        for corner in shape.corners:
            neighbours = ((corner + step) % len(shape.corners) for step in (1, -1))
            ahead, behind = (_unit(_tangent(positions, corner, other, middles(block, shape))) for other in neighbours)
            angles = np.arccos(np.clip((ahead * behind).sum(axis=1), -1, 1))
            np.add.at(total, rows[:, corner], _unit(np.cross(ahead, behind)) * (angles * signs)[:, None])
    return np.where(np.linalg.norm(total[:-1], axis=1, keepdims=True) > 1e-6, total[:-1], 0.0)


def _tangent(positions: Array, corner: int, other: int, columns: dict[tuple[int, int], int]) -> Array:
    chord = positions[:, other] - positions[:, corner]
    return 4 * (positions[:, columns[corner, other]] - positions[:, corner]) - chord if columns else chord


def _handedness(mesh: Mesh, elements: Integers) -> Array:
    """1 for plane elements whose nodes run anticlockwise, and -1 for the others."""
    signs = np.ones(len(elements))
    for block in mesh.select(elements=elements):
        a, b, c = np.moveaxis(mesh.positions_of(block.nodes[:, :3]), 1, 0)
        signs[np.isin(elements, block.numbers[np.cross(b - a, c - a)[:, 2] < 0])] = -1
    return signs


def _agreeing(faces: list[tuple[Block, Shape]]) -> list[Array]:
    """For each block, -1 for the shells that face the other way than the first of their sheet, and else 1."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if not faces:
        return []
    starts = np.cumsum([0, *(len(block.numbers) for block, _ in faces)])
    edges = np.concatenate([block.nodes[:, shape.edges].reshape(-1, 2) for block, shape in faces])
    owners = np.concatenate(
        [np.repeat(np.arange(*starts[i : i + 2]), len(shape.edges)) for i, (_, shape) in enumerate(faces)]
    )
    keys = edges.min(axis=1) * 2**31 + edges.max(axis=1)
    order = np.argsort(keys, kind="stable")
    _, firsts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    one, two = order[firsts[counts == 2]], order[firsts[counts == 2] + 1]
    # Each shell has two sides, and neighbours that run through their edge in the same direction join opposite ones.
    count, crossed = starts[-1], edges[one, 0] == edges[two, 0]
    a = np.concatenate([owners[one], owners[one] + count])
    b = np.concatenate([owners[two] + count * crossed, owners[two] + count * ~crossed])
    sheets = connected_components(coo_array((np.ones(len(a)), (a, b)), shape=(2 * count,) * 2), directed=False)[1]
    return np.split(np.where(sheets[:count] <= sheets[count:], 1.0, -1.0), starts[1:-1])


class Inversions:
    """Watches the elements that touch some nodes."""

    def __init__(self, mesh: Mesh, nodes: Integers) -> None:
        parts = shaped(mesh.select(nodes=nodes))
        around = union([nodes, *(block.nodes.ravel() for block, _ in parts)])
        self._positions, self._rows = mesh.positions_of(around), locate(around, nodes)
        self._parts = [(block._replace(nodes=locate(around, block.nodes)), shape) for block, shape in parts]

    def inverted(self, shifts: Array) -> Integers:
        """The elements with a corner that `shifts`, (nodes, 3), turn inside out."""
        moved, found = self._positions.copy(), []
        moved[self._rows] += shifts
        for block, shape in self._parts:
            before, after = (np.array(list(_corners(at, block, shape))) for at in (self._positions, moved))
            sizes = np.square(before).sum(axis=2)
            is_turned = ((before * after).sum(axis=2) <= 0) & (sizes > _COLLAPSED**2 * sizes.max(axis=0))
            found.append(block.numbers[is_turned.any(axis=0)])
        return union(found)


def _corners(positions: Array, block: Block, shape: Shape) -> Iterator[Array]:
    """(elements, 1 or 3) for each corner: the volume, the area vector or the edge that is spanned there."""
    columns = middles(block, shape)
    for corner in shape.corners:
        others = [edge[edge[0] == corner] for edge in shape.edges if corner in edge]
        for ends in (others, [columns[corner, other] for other in others]) if columns else (others,):
            arms = [positions[block.nodes[:, end]] - positions[block.nodes[:, corner]] for end in ends]
            spanned = arms[0] if shape.dimension == 1 else np.cross(arms[0], arms[1])
            yield (spanned * arms[2]).sum(axis=1, keepdims=True) if shape.dimension == 3 else spanned
