"""Sparse chaos: orthogonal matching pursuit over a basis that grows from the terms it has kept.

The pursuit is that of Pati, Rezaiifar and Krishnaprasad (1993). The corrected leave-one-out error is that of Chapelle,
Vapnik and Bengio (2002), as Blatman and Sudret (2011) use it.
"""

from dataclasses import dataclass

import numpy as np

from parrel.arrays import Array, Integers
from parrel.surrogates.chaos.hermite import HermiteBasis

_MOST_CANDIDATES = 6000  # The pursuit holds a dense matrix of runs by candidates. A choice, not tuned.
_MOST_TERMS = 600  # Its time grows with the square of the terms. A choice, not tuned.
_PATIENCE = 15  # It goes on for at least so many terms past the best error. A choice, not tuned.
_MOST_SHARE = 0.7  # At most this share of the runs become terms, so that some are always spare. A choice, not tuned.
_GAIN = 0.1  # A wider basis must lower the logarithm of the error by this much. A choice, not tuned.
_MOST_PAIRED = 110  # The pairs of so many variables are about as many as the candidates allowed.


@dataclass(frozen=True, eq=False)
class Selection:
    indices: Integers  # (terms, axes), the constant first
    error: float  # corrected leave-one-out, over the variance
    score: float  # its logarithm, plus what luck in the search could account for


def _pursue(indices: Integers, u: Array, y: Array) -> Selection:
    """Add the best-correlated term while that pays; keep the path's best point."""
    matrix, count = HermiteBasis(indices)(u), len(y)
    most = min(len(indices), _MOST_TERMS, max(int(_MOST_SHARE * count), 1))
    basis, inverse = np.zeros((most, count)), np.zeros((most, most))  # Q transposed, and R^-1
    whole = np.sum(matrix**2, axis=0)
    free, residual, leverage = whole.copy(), y.copy(), np.zeros(count)
    variance = max(float(y.var()), (1e-12 * float(np.abs(y).max())) ** 2, 1e-300)
    luck = 0.0
    chosen: list[int] = []
    best, best_score, best_error, trace = 1, np.inf, np.inf, 0.0
    for size in range(most):
        gains = np.where(free > 1e-9 * whole, (residual @ matrix) ** 2 / np.maximum(free, 1e-300), -1)
        pick = int(np.argmax(gains)) if size else 0
        if gains[pick] < 0:
            break
        chosen.append(pick)
        overlap = basis[:size] @ matrix[:, pick]
        direction = matrix[:, pick] - overlap @ basis[:size]
        length = float(np.linalg.norm(direction))
        basis[size] = direction / length
        inverse[:size, size], inverse[size, size] = -inverse[:size, :size] @ overlap / length, 1 / length
        residual -= (basis[size] @ residual) * basis[size]
        leverage += basis[size] ** 2
        free -= (basis[size] @ matrix) ** 2
        trace += float(inverse[:, size] @ inverse[:, size])
        # Chapelle's correction, as Blatman and Sudret use it.
        error = float(np.mean((residual / np.maximum(1 - leverage, 1e-12)) ** 2)) / variance
        error *= count / max(count - size - 1, 1) * (1 + trace)
        # The best of many candidates removes this much by chance, which leave-one-out cannot see.
        luck += 2 * np.log(len(indices) / (size + 1)) / (count - size) * bool(size)
        if (score := np.log(error + 1e-20) + luck) < best_score:
            best, best_score, best_error = size + 1, score, error
        if error < 1e-20 or size - best > max(_PATIENCE, best, u.shape[1]):
            break
    return Selection(indices[chosen[:best]], best_error, best_score)


def _candidates(kept: Integers, max_order: int) -> Integers:
    """The kept terms, each variable's own first powers, and the kept terms one degree up, strongest first."""
    size = kept.shape[1]
    unit = np.eye(size, dtype=np.int64)
    active = unit[kept.any(axis=0)]
    own = [power * unit for power in range(1, min(max_order, 2 if size > 10 else 4) + 1)]
    raised = [term + steps for term in kept[1:] for steps in (active if size > 10 else unit,)]
    doubled = [term + 2 * unit[term > 0] for term in kept[1:]]
    rows = np.vstack([kept, *own, *doubled, *raised[: _MOST_CANDIDATES // max(len(active), 1)]])
    rows = rows[rows.sum(axis=1) <= max_order]
    return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])][: _MOST_CANDIDATES + 2 * size]


def select_terms(u: Array, y: Array, max_order: int) -> Selection:
    """u (points, axes), y (points,). The degree rises for as long as the error falls."""
    size = u.shape[1]
    linear = np.vstack([np.zeros((1, size), np.int64), np.eye(size, dtype=np.int64)])
    best = latest = _pursue(linear, u, y)
    misses = 0
    # Pure products such as x1 x2 have no lower term to grow from, so all pairs are offered once.
    first, second = np.triu_indices(size, 1)
    pairs = linear[1:][first] + linear[1:][second] if max_order > 1 and size <= _MOST_PAIRED else linear[:0]
    for step in range(2 * max_order + 2):
        if best.error < 1e-18 or misses > 2:
            break
        offered = _candidates(latest.indices, max_order)
        if step == 0:
            offered = offered[np.count_nonzero(offered, axis=1) <= 1]
        elif step == 1:
            offered = np.vstack([offered, pairs])
        latest = _pursue(offered, u, y)
        if latest.score < best.score - _GAIN:
            best, misses = latest, 0
        else:
            latest, misses = best if misses else latest, misses + 1
    return best
