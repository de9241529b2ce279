"""A Hermite polynomial laid out as a tree, which a kernel evaluates with one multiply-add per term."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import herme2poly

from parrel.arrays import Array, Integers
from parrel.jit.lanes_kernel import LANES

# Up to this order, plain powers cancel too little to cost more than two digits.
_POWERS_UP_TO = 6
_MOST_GROWTH = 1.25  # Plain powers may have this many times the terms and still spare the table. A choice, not tuned.
# A term's factors, as rows of the table of He values.
_Path = tuple[int, ...]


class Horner(NamedTuple):
    """node = constant + sum of leaf * He + sum of child * He. Children come first, and the root last.

    A child that has only leaves is a twig, and is summed in registers. The others go through memory.
    """

    order: int  # the table holds He_1 to He_order of each axis
    ends: np.ndarray  # (nodes, 2): where each node's leaves and its links end in the next two
    leaves: np.ndarray  # the offset of each leaf's He in the table
    links: np.ndarray  # (links, 3): the offset of the He, that of the child's value, and where a twig's leaves end
    constants: Array  # (responses, nodes and twigs), in the order in which they are met
    weights: Array  # (responses, leaves)


def horner(indices: Integers, coefficients: Array) -> Horner:
    """indices (terms, axes) are degrees of the plain He; coefficients are (terms, responses)."""
    order = max(1, int(indices.max(initial=0)))
    paths = [tuple(axis * order + row[axis] - 1 for axis in np.flatnonzero(row).tolist()) for row in indices]
    return _tree(order, dict(zip(paths, coefficients, strict=True)))


def in_plain_powers(indices: Integers, coefficients: Array) -> Horner | None:
    """The same in plain powers, which need no table of He values; None if that costs digits or terms."""
    if indices.sum(axis=1).max() > _POWERS_UP_TO:
        return None
    expansions = [
        [(power, factor) for power, factor in enumerate(herme2poly([0] * degree + [1]).tolist()) if factor]
        for degree in range(_POWERS_UP_TO + 1)
    ]
    terms: dict[_Path, Array] = {}
    for row, coefficient in zip(indices, coefficients, strict=True):
        axes = np.flatnonzero(row).tolist()
        for choice in itertools.product(*(expansions[row[axis]] for axis in axes)):
            path = tuple(axis for axis, (power, _) in zip(axes, choice, strict=True) for _ in range(power))
            terms[path] = terms.get(path, 0.0) + math.prod(factor for _, factor in choice) * coefficient
    return _tree(1, terms) if len(terms) <= _MOST_GROWTH * len(indices) else None


def _tree(order: int, terms: dict[_Path, Array]) -> Horner:
    below: dict[_Path, dict[_Path, None]] = {(): {}}
    for path in terms:
        for depth in range(len(path)):
            below.setdefault(path[:depth], {})[path[: depth + 1]] = None
    stored = [path for path in below if not path or any(child in below for child in below[path])]
    nodes = {path: index for index, path in enumerate(sorted(stored, key=len, reverse=True))}
    leaves, links, ends, met = [], [], [], []
    for node in nodes:
        met.append(node)
        leaves += [path for path in below[node] if path not in below]
        own_leaves = len(leaves)
        for child in (path for path in below[node] if path in below):
            if child not in nodes:
                met.append(child)
                leaves += below[child]
            links.append((LANES * child[-1], LANES * nodes.get(child, 0), len(leaves)))
        ends.append((own_leaves, len(links)))
    zero = np.zeros_like(next(iter(terms.values())), dtype=float)
    return Horner(
        order,
        np.array(ends, dtype=np.uint64),
        LANES * np.array([path[-1] for path in leaves], dtype=np.uint64),
        np.array(links, dtype=np.uint64).reshape(-1, 3),
        np.array([terms.get(path, zero) for path in met], dtype=float).T.copy(),
        np.array([terms[path] for path in leaves], dtype=float).reshape(-1, len(zero)).T.copy(),
    )
