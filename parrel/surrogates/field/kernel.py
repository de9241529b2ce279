"""The greatest value over the rows of a sum of modes, by branch and bound on a tree of like rows.

A cluster's rows differ from its centre by at most a radius in each mode, so none can exceed the centre's value by
more than the sum of radius times weight. This is the ball tree's search for a maximum (Ram and Gray 2012).
Modes are (rows, components, 1 + modes), with the mean field first.
"""

import math
from typing import NamedTuple

import numpy as np

from parrel.arrays import Array, Integers
from parrel.jit.compiled import kernel

_LEAF_ROWS = 8


class Tree(NamedTuple):
    """Cluster i has the children 2 i + 1 and 2 i + 2."""

    order: Integers  # the rows, so that those of a cluster stand together
    modes: Array  # in that order
    spans: Integers  # (clusters, 2)
    centres: Array  # (clusters, components, 1 + modes)
    radii: Array  # (clusters, 1 + modes)


@kernel()
def grow_tree(modes: Array, sizes: Array) -> tuple[Integers, Array, Integers, Array, Array]:
    """Each cluster is halved along the entry in which its rows differ most, given the usual `sizes` of the weights."""
    rows, components, terms = modes.shape
    leaves = 1
    while leaves * _LEAF_ROWS < rows:
        leaves *= 2
    order, modes, spans = np.arange(rows), modes.copy(), np.zeros((2 * leaves - 1, 2), np.int64)
    centres, radii = np.zeros((len(spans), components, terms), modes.dtype), np.zeros((len(spans), terms))
    spans[0, 1] = rows
    for cluster in range(len(spans)):
        start, stop = spans[cluster]
        sums, spreads = np.zeros((components, terms)), np.zeros((components, terms))
        for row in range(start, stop):
            for component in range(components):
                for term in range(terms):
                    sums[component, term] += modes[row, component, term]
        for component in range(components):
            for term in range(terms):
                centres[cluster, component, term] = sums[component, term] / (stop - start)
        for row in range(start, stop):
            for term in range(terms):
                squares = 0.0
                for component in range(components):
                    square = (np.float64(modes[row, component, term]) - centres[cluster, component, term]) ** 2
                    spreads[component, term] += square * sizes[term] ** 2
                    squares += square
                radii[cluster, term] = max(radii[cluster, term], math.sqrt(squares))
        if cluster < leaves - 1:
            widest, middle = np.argmax(spreads), (start + stop) // 2
            ranks = start + np.argsort(modes[start:stop, widest // terms, widest % terms].copy())
            moved_rows, moved_modes = order[ranks], modes[ranks]
            for row in range(start, stop):
                order[row] = moved_rows[row - start]
                for component in range(components):
                    for term in range(terms):
                        modes[row, component, term] = moved_modes[row - start, component, term]
            spans[2 * cluster + 1, 0], spans[2 * cluster + 1, 1] = start, middle
            spans[2 * cluster + 2, 0], spans[2 * cluster + 2, 1] = middle, stop
    return order, modes, spans, centres, radii


@kernel(inline=True, borrows=True)
def _principal(s: Array, is_tresca: bool) -> float:
    """The greatest principal value, or its lead over the least, of a tensor whose shears are times sqrt(2)."""
    mean = (s[0] + s[1] + s[2]) / 3
    xx, yy, zz = s[0] - mean, s[1] - mean, s[2] - mean
    radius = math.sqrt((xx * xx + yy * yy + zz * zz + s[3] * s[3] + s[4] * s[4] + s[5] * s[5]) / 6)
    determinant = (
        xx * yy * zz + s[3] * s[4] * s[5] / math.sqrt(2) - (xx * s[5] ** 2 + yy * s[4] ** 2 + zz * s[3] ** 2) / 2
    )
    angle = math.acos(min(max(determinant / (2 * radius**3 + 1e-300), -1.0), 1.0)) / 3
    if is_tresca:
        return math.sqrt(6) * radius * math.sin(angle + math.pi / 3)
    return mean + 2 * radius * math.cos(angle)


@kernel(inline=True, borrows=True)
def _value(modes: Array, row: int, weights: Array, kind: int, work: Array) -> float:
    squares = 0.0
    for component in range(modes.shape[1]):
        total = 0.0
        for term in range(len(weights)):
            total += modes[row, component, term] * weights[term]
        work[component] = total
        squares += total * total
    if kind == 0:
        return work[0]
    return math.sqrt(squares) if kind == 1 else _principal(work, kind == 3)


@kernel()
def peaks(tree: Tree, kind: int, weights: Array, errors: Array, factors: Array) -> tuple[Array, Integers]:
    """For each sample, the greatest of value + errors @ factors, and its row in the tree's order.

    `weights` are (samples, modes), `errors` (rows, 2) in the tree's order, and `factors` (samples, 2).
    """
    _, modes, spans, centres, radii = tree
    inner = len(spans) // 2
    worst = np.zeros((len(spans), 2))
    for cluster in range(len(spans) - 1, -1, -1):
        for part in range(2):
            if cluster < inner:
                worst[cluster, part] = max(worst[2 * cluster + 1, part], worst[2 * cluster + 2, part])
            else:
                for row in range(spans[cluster, 0], spans[cluster, 1]):
                    worst[cluster, part] = max(worst[cluster, part], errors[row, part])
    values, rows = np.empty(len(weights)), np.zeros(len(weights), np.int64)
    terms, work, waiting, bounds = np.ones(modes.shape[2]), np.empty(6), np.empty(128, np.int64), np.empty(128)
    for sample in range(len(weights)):
        for term in range(1, len(terms)):
            terms[term] = weights[sample, term - 1]
        first, second = factors[sample, 0], factors[sample, 1]
        best, waiting[0], bounds[0], count = -np.inf, 0, np.inf, 1
        while count:
            count -= 1
            cluster = waiting[count]
            if not bounds[count] > best:
                continue
            if cluster >= inner:
                for row in range(spans[cluster, 0], spans[cluster, 1]):
                    value = _value(modes, row, terms, kind, work) + first * errors[row, 0] + second * errors[row, 1]
                    if value > best:
                        best, rows[sample] = value, row
                continue
            for child in range(2 * cluster + 1, 2 * cluster + 3):
                bound = _value(centres, child, terms, kind, work) + first * worst[child, 0] + second * worst[child, 1]
                for term in range(len(terms)):
                    bound += radii[child, term] * abs(terms[term])
                waiting[count], bounds[count] = child, bound
                count += 1
            # The likelier child goes first, so that the other is mostly ruled out.
            if bounds[count - 2] > bounds[count - 1]:
                bounds[count - 2], bounds[count - 1] = bounds[count - 1], bounds[count - 2]
                waiting[count - 2], waiting[count - 1] = waiting[count - 1], waiting[count - 2]
        values[sample] = best if best > -np.inf else np.nan
    return values, rows
