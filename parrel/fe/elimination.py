"""The plan of a sparse L D L^T solve, made once and then run on many samples at a time.

The pattern of L comes from the elimination tree, as in Davis (2006).
"""

from typing import NamedTuple

import numpy as np

from parrel.arrays import Array, Integers
from parrel.fe.system import Pattern

# Below this size no order of elimination is much better than another, and SciPy need not be loaded.
_REORDER_FROM = 13


class Plan(NamedTuple):
    """The work array has a slot for each entry of L, then of d, then of the outputs' rows, then each guard.

    Unknowns are numbered in their order of elimination. Each column of L starts with its diagonal.
    """

    column_starts: Integers  # (unknowns + 1,)
    rows: Integers  # of each entry of L
    term_starts: Integers  # (slots + 1,): a slot starts as a weighted sum of atoms
    term_atoms: Integers
    term_weights: Array
    output_rows: Integers  # of each entry of [R r]
    output_columns: Integers  # the constant's column is the number of unknowns
    positions: Integers  # of each of the system's unknowns in the order of elimination


def plan_elimination(pattern: Pattern, guards: int, owners: Integers, atoms: Integers, weights: Array) -> Plan:
    """Each term (atom, weight) belongs to its owner: an entry of the pattern or, after those, a guard."""
    size = pattern.unknowns
    in_matrix = (pattern.rows < size) & (pattern.columns < size)
    positions = _order(size, pattern.rows[in_matrix], pattern.columns[in_matrix])
    renumbered = np.append(positions, size)
    rows, columns = renumbered[np.minimum(pattern.rows, size)], renumbered[pattern.columns]
    lower = in_matrix & (rows >= columns)
    column_starts, factor_rows = _fill(size, rows[lower], columns[lower])

    places = np.repeat(np.arange(size), np.diff(column_starts)) * size + factor_rows
    is_load, is_output = (rows < size) & (columns == size), rows == size
    slots = np.full(len(rows) + guards, -1)
    slots[np.flatnonzero(lower)] = np.searchsorted(places, columns[lower] * size + rows[lower])
    slots[np.flatnonzero(is_load)] = len(places) + rows[is_load]
    rest = np.flatnonzero(np.append(is_output, np.ones(guards, dtype=bool)))
    slots[rest] = len(places) + size + np.arange(len(rest))

    # The system holds -F.
    signs = np.append(np.where(is_load, -1.0, 1.0), np.ones(guards))
    used = np.flatnonzero(slots[owners] >= 0)
    used = used[np.argsort(slots[owners[used]], kind="stable")]
    return Plan(
        column_starts,
        factor_rows,
        np.searchsorted(slots[owners[used]], np.arange(len(places) + size + len(rest) + 1)),
        atoms[used],
        weights[used] * signs[owners[used]],
        pattern.rows[is_output] - size,
        columns[is_output],
        positions,
    )


def _order(size: int, rows: Integers, columns: Integers) -> Integers:
    """SuperLU's minimum degree order, which it only tells along with a factorisation."""
    if size < _REORDER_FROM:
        return np.arange(size)
    from scipy import sparse
    from scipy.sparse.linalg import splu

    links = sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    dominant = (links + sparse.diags_array(links.sum(axis=0) + 1)).tocsc()
    factor = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return np.asarray(factor.perm_c, dtype=np.int64)


def _fill(size: int, rows: Integers, columns: Integers) -> tuple[Integers, Integers]:
    """The pattern of L: eliminating an unknown hands its neighbours on to the first of them."""
    below: list[set[int]] = [{column} for column in range(size)]
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        below[column].add(row)
    starts, entries = [0], []
    for column in range(size):
        ordered = sorted(below[column])
        below[column].clear()
        if len(ordered) > 1:
            below[ordered[1]].update(ordered[1:])
        entries += ordered
        starts.append(len(entries))
    return np.array(starts, dtype=np.int64), np.array(entries, dtype=np.int64)
