"""Fitting a full or a sparse chaos to a batch of runs, and describing it in the results."""

import math
from collections.abc import Sequence

import numpy as np

from parrel.arrays import Array
from parrel.methods.steps.surrogate_sampling import (
    entry_of,
    relative_errors,
)
from parrel.parallel.least_squares import RankDeficient
from parrel.problem.problem import Problem
from parrel.problem.result import NoAnswer, Result
from parrel.problem.runs import Batch
from parrel.surrogates.chaos.expansion import Chaos, fit_chaos
from parrel.surrogates.chaos.hermite import total_order
from parrel.surrogates.chaos.sparse import Selection, select_terms


def fit_order(problem: Problem, runs: Batch, order: int) -> tuple[Chaos, Array]:
    axes = problem.setup.axes
    try:
        return fit_chaos(axes, total_order(len(axes), order), runs.u, runs.responses, problem.compute)
    except RankDeficient as error:
        raise NoAnswer(f"the fit is rank-deficient: {error}; raise points or lower the order") from None


def _select(data: tuple[Array, Array, int], response: int) -> Selection:
    return select_terms(data[0], data[1][:, response], data[2])


def fit_sparse(problem: Problem, runs: Batch, max_order: int = 10) -> tuple[Chaos, Array]:
    """One chaos for all responses, each with its own terms, and its leave-one-out errors, corrected."""
    axes, y = problem.setup.axes, runs.responses
    selections = problem.compute.map(_select, (runs.u[:, axes], y, max_order), range(y.shape[1]))
    indices, places = np.unique(np.vstack([one.indices for one in selections]), axis=0, return_inverse=True)
    coefficients, left_out, start = np.zeros((len(indices), y.shape[1])), np.empty(y.shape), 0
    for response, selection in enumerate(selections):
        own, errors = fit_chaos(axes, selection.indices, runs.u, y[:, [response]], problem.compute)
        coefficients[places.ravel()[start : start + len(own.indices)], response] = own.coefficients[:, 0]
        plain = relative_errors(y[:, [response]], errors)[0]
        left_out[:, response] = errors[:, 0] * math.sqrt(max(selection.error / plain, 1) if plain > 0 else 1)
        start += len(own.indices)
    order = np.argsort(indices.sum(axis=1), kind="stable")
    return Chaos(axes, indices[order], coefficients[order]), left_out


def describe_chaos(problem: Problem, chaos: Chaos, result: Result, by_field: Sequence[int] = ()) -> None:
    """Moments from the coefficients replace the sampled ones, being exact; but not those sampled `by_field`."""
    result.details["terms"] = len(chaos.indices)
    for column, response in enumerate(problem.outputs.responses):
        described = chaos.describe(column, problem.inputs.axis_names)
        if column in by_field:
            del described["mean"], described["std"]
        entry_of(result, problem, response).update(described)
