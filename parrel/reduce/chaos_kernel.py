"""A Hermite polynomial on blocks of samples, and the fused pass from seed to summary."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from parrel.arrays import Array, Integers
from parrel.compiled import kernel
from parrel.lanes_kernel import LANES, aligned_rows, load_at, splat, store, store_at
from parrel.reduce.formula_kernel import run_formulas
from parrel.reduce.random_kernel import BLOCK, fill_block, workspace
from parrel.reduce.summary_kernel import Tally, add_values


class Horner(NamedTuple):
    """The polynomial as a tree: node = constant + sum of leaf * He + sum of child node * He.

    That is one multiply-add per term. Children come before their parent, and the root last.
    """

    order: int
    ends: np.ndarray  # (nodes, 2): where each node's leaves and its children end in the next two
    leaves: np.ndarray  # the offset of each leaf's He in the table
    children: np.ndarray  # (links, 2): the offsets of the He and of the child's value
    constants: Array  # (responses, nodes)
    weights: Array  # (responses, leaves)


def horner(indices: Integers, coefficients: Array) -> Horner:
    """indices (terms, axes) are degrees of the plain He; coefficients are (terms, responses)."""
    order = max(1, int(indices.max(initial=0)))
    # A path is a term's factors, as rows of the table of He values.
    paths = [tuple(axis * order + row[axis] - 1 for axis in np.flatnonzero(row).tolist()) for row in indices]
    values = dict(zip(paths, coefficients, strict=True))
    below: dict[tuple[int, ...], dict[tuple[int, ...], None]] = {(): {}}
    for path in paths:
        for depth in range(len(path)):
            below.setdefault(path[:depth], {})[path[: depth + 1]] = None
    nodes = {path: index for index, path in enumerate(sorted(below, key=len, reverse=True))}
    leaves, children, ends = [], [], []
    for node in nodes:
        leaves += [path for path in below[node] if path not in nodes]
        children += [(path[-1], nodes[path]) for path in below[node] if path in nodes]
        ends.append((len(leaves), len(children)))
    zero = np.zeros(coefficients.shape[1])
    return Horner(
        order,
        np.array(ends, dtype=np.uint64),
        LANES * np.array([path[-1] for path in leaves], dtype=np.uint64),
        LANES * np.array(children, dtype=np.uint64).reshape(-1, 2),
        np.array([values.get(node, zero) for node in nodes]).T.copy(),
        np.array([values[path] for path in leaves]).reshape(-1, len(zero)).T.copy(),
    )


@kernel()
def _evaluate(u: Array, out: Array, polynomial: Horner, table: Array, values: Array) -> None:
    order, ends, leaves, children, constants, weights = polynomial
    width = u.shape[1]
    for start in range(0, width, LANES):
        for axis in range(len(u)):
            x = load_at(u, axis * width + start)
            previous, current = splat(1.0), x
            store(table, axis * order, x)
            for degree in range(1, order):
                previous, current = current, x * current - splat(degree) * previous
                store(table, axis * order + degree, current)
        for response in range(len(constants)):
            leaf = link = uint64(0)
            total = splat(0.0)
            for node in range(len(ends)):
                total = splat(constants[response, node])
                while leaf < ends[node, 0]:
                    total = total + splat(weights[response, leaf]) * load_at(table, leaves[leaf])
                    leaf += uint64(1)
                while link < ends[node, 1]:
                    total = total + load_at(table, children[link, 0]) * load_at(values, children[link, 1])
                    link += uint64(1)
                store(values, node, total)
            store_at(out, response * width + start, total)


@kernel()
def predict(u: Array, polynomial: Horner) -> Array:
    """(axes, samples) -> (responses, samples), for a multiple of LANES samples."""
    out = np.empty((len(polynomial.constants), u.shape[1]))
    table, values = aligned_rows(len(u) * polynomial.order, LANES), aligned_rows(len(polynomial.ends), LANES)
    _evaluate(u, out, polynomial, table, values)
    return out


@kernel()
def sample_chaos(
    seed: uint64,
    stream: int,
    axes: Integers,
    start: int,
    stop: int,
    inverse: Array,
    polynomial: Horner,
    formulas: tuple[Integers, Array, Integers],
    tally: Tally,
) -> None:
    """Generate, evaluate and summarise samples start..stop, one block in the first cache at a time."""
    operations, initial, outputs = formulas
    u, rows = aligned_rows(len(axes), BLOCK), aligned_rows(len(initial), BLOCK)
    table, values = aligned_rows(len(axes) * polynomial.order, LANES), aligned_rows(len(polynomial.ends), LANES)
    work, bins = workspace(), np.empty(BLOCK, np.uint64)
    for row in range(len(initial)):
        for i in range(BLOCK):
            rows[row, i] = initial[row]
    for block in range(start // BLOCK, (stop + BLOCK - 1) // BLOCK):
        fill_block(u, seed, stream, axes, block, inverse, work)
        _evaluate(u, rows, polynomial, table, values)
        run_formulas(operations, rows)
        low, high = max(start - block * BLOCK, 0), min(stop - block * BLOCK, BLOCK)
        for output in range(len(outputs)):
            add_values(rows[outputs[output], low:high], output, tally, bins)
