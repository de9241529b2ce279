"""A Hermite polynomial on blocks of samples, and the fused pass from seed to summary."""

import numpy as np
from numpy import uint64

from parrel.arrays import Array, Integers, Mask
from parrel.jit.compiled import kernel
from parrel.jit.lanes_kernel import LANES, aligned_rows, load_at, splat, store, store_at
from parrel.sampling.formula_kernel import run_formulas
from parrel.sampling.random_kernel import BLOCK, fill_block, workspace
from parrel.sampling.summary_kernel import Tally, add_failures, add_values
from parrel.surrogates.chaos.horner import Horner


@kernel(borrows=True)
def _evaluate(u: Array, out: Array, polynomial: Horner, table: Array, values: Array) -> None:
    """u (axes, samples) -> out (responses, samples), by Horner's rule. `table` and `values` are scratch space."""
    order, ends, leaves, links, constants, weights = polynomial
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
            leaf = link = met = uint64(0)
            total = splat(0.0)
            for node in range(len(ends)):
                total = splat(constants[response, met])
                met += uint64(1)
                while leaf < ends[node, 0]:
                    total = total + splat(weights[response, leaf]) * load_at(table, leaves[leaf])
                    leaf += uint64(1)
                while link < ends[node, 1]:
                    if leaf < links[link, 2]:
                        child = splat(constants[response, met])
                        met += uint64(1)
                        while leaf < links[link, 2]:
                            child = child + splat(weights[response, leaf]) * load_at(table, leaves[leaf])
                            leaf += uint64(1)
                    else:
                        child = load_at(values, links[link, 1])
                    total = total + load_at(table, links[link, 0]) * child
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
    mirrored: Mask,
    tally: Tally,
) -> None:
    """Generate, evaluate and summarise samples start..stop, one block in the first cache at a time.

    Of the `mirrored` outputs only the failures are counted.
    """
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
        _add_outputs(rows, low, high, outputs, mirrored, tally, bins)


@kernel(borrows=True)
def _add_outputs(
    rows: Array, low: int, high: int, outputs: Integers, mirrored: Mask, tally: Tally, bins: np.ndarray
) -> None:
    for output in range(len(outputs)):
        if mirrored[output]:
            add_failures(rows[outputs[output], low:high], output, tally)
        else:
            add_values(rows[outputs[output], low:high], output, tally, bins)
