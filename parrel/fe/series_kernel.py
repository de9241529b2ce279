"""The Neumann series of LANES samples side by side, on one shared factorisation K0 = L U.

Adding K0^-1 (F - K d) to a partial sum d gives the next partial sum of (I - P + P^2 - ...) K0^-1 F.
In this form rounding errors do not pile up, and the same product gives the outputs.
"""

import numpy as np

from parrel.arrays import Array, Integers
from parrel.fe.triangles import Triangles
from parrel.jit.compiled import kernel
from parrel.jit.lanes_kernel import LANES, aligned_rows, load, splat, store

GAVE_UP = -1  # in place of the number of terms
_NEGLIGIBLE = 1e-5  # A term below this share of the tolerance ends the series even if a response is exactly zero.


@kernel()
def sum_series(
    factor: Triangles,
    rows: Integers,
    columns: Integers,
    entries: Array,
    responses: int,
    tolerance: float,
    most_terms: int,
    solutions: Array,
    terms: Integers,
) -> None:
    """entries (entries, samples) -> solutions (unknowns + outputs, samples), and the terms each took.

    A sample's answer is taken when its own series is done, whatever its neighbours still need.
    """
    size, samples = len(factor.scale), entries.shape[1]
    local, product = aligned_rows(len(entries)), aligned_rows(len(solutions))
    d, term, before = aligned_rows(size + 1), aligned_rows(size), aligned_rows(responses)
    sizes = aligned_rows(3)  # of the first term, the one before the last, and the last
    terms[:] = 0
    for first in range(0, samples, LANES):
        count = min(LANES, samples - first)
        for entry in range(len(entries)):
            for lane in range(count):
                local[entry, lane] = entries[entry, np.uint64(first + lane)]
        d[:size], d[size] = 0.0, 1.0
        running = count
        for done in range(most_terms + 1):
            _multiply(rows, columns, local, d, product)
            for lane in range(count if done >= 2 else 0):
                if terms[first + lane] != 0:
                    continue
                ratio, allowed = sizes[2, lane] / sizes[1, lane], tolerance * sizes[0, lane]
                # The terms still to come add up to less than last / (1 - ratio).
                converged = ratio < 1 and sizes[2, lane] <= allowed * (1 - ratio)
                for response in range(responses):
                    value = product[size + response, lane]
                    converged &= abs(value - before[response, lane]) <= tolerance * (1 - ratio) * abs(value)
                if converged or sizes[2, lane] <= _NEGLIGIBLE * allowed < np.inf:
                    terms[first + lane] = done
                    for row in range(len(solutions)):
                        solutions[row, first + lane] = d[row, lane] if row < size else product[row, lane]
                elif not ratio < 1 or done == most_terms:
                    terms[first + lane] = GAVE_UP
                else:
                    continue
                running -= 1
            if running == 0:
                break
            for response in range(responses):
                store(before, response, load(product, size + response))
            store(sizes, 1, load(sizes, 2))
            _add_term(factor, product, term, d, sizes)
            if done == 0:
                store(sizes, 0, load(sizes, 2))


@kernel()
def _multiply(rows: Integers, columns: Integers, entries: Array, d: Array, product: Array) -> None:
    for row in range(len(product)):
        store(product, row, splat(0.0))
    row, total = 0, splat(0.0)
    for entry in range(len(rows)):
        if rows[entry] != row:
            store(product, row, total)
            row = rows[entry]
            total = load(product, row)
        total = total + load(entries, entry) * load(d, columns[entry])
    store(product, row, total)


@kernel()
def _add_term(factor: Triangles, residual: Array, term: Array, d: Array, sizes: Array) -> None:
    """d -= K0^-1 residual, and the size of that term goes to the last row of `sizes`.

    For a positive definite K0 it is the energy norm, in which terms grow only if the series diverges.
    """
    scale, pivots = factor.scale, factor.inverse_pivots
    for row in range(len(scale)):
        store(term, factor.row_order[row], splat(scale[row]) * load(residual, row))
    starts, columns, values = factor.lower
    for row in range(len(scale)):
        total = load(term, row)
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            total = total - splat(values[entry]) * load(term, columns[entry])
        store(term, row, total)
    starts, columns, values = factor.upper
    for step in range(len(scale)):
        row = len(scale) - 1 - step
        total = load(term, row)
        for entry in range(np.uint64(starts[step]), np.uint64(starts[step + 1])):
            total = total - splat(values[entry]) * load(term, columns[entry])
        store(term, row, total * splat(pivots[row]))
    square = splat(0.0)
    for row in range(len(scale)):
        scaled = load(term, factor.column_order[row])
        change = splat(scale[row]) * scaled
        store(d, row, load(d, row) - change)
        square = square + (change * load(residual, row) if factor.definite else scaled * scaled)
    store(sizes, 2, square)
    for lane in range(LANES):
        sizes[2, lane] = np.sqrt(abs(sizes[2, lane]))
