"""One response's Kriging model, kept up to date as runs arrive, in whichever form the runs favour."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from parrel.arrays import Array
from parrel.parallel.compute import Compute
from parrel.surrogates.kriging.coordinates import Coordinates
from parrel.surrogates.kriging.fit import Tuned, tune
from parrel.surrogates.kriging.likelihood import KrigingStructure, Likelihood
from parrel.surrogates.kriging.model import KERNELS, Kriging
from parrel.surrogates.kriging.trends import SHRUNK

# Growth in the number of runs after which parameters are tuned again, and forms compared again.
_RETUNE, _RECHOOSE = 1.06, 1.25
_RECENT = 8
_SURPRISE = 4.0
_MOST_RIDGES = 3
_Runs = tuple[Array, Array, Array]  # u, the response, and each run's distance from the limit state


def complexity_penalty(structure: KrigingStructure) -> float:
    """In log likelihood: extra parameters must earn their place, and the Gaussian kernel is overconfident."""
    return (
        2.0 * bool(structure.warp)
        + structure.ridges * (1.0 + 0.8 * len(structure.coordinates.picks))
        + 1.5 * (structure.kernel == "gaussian")
    )


def _warps(runs: _Runs, structure: KrigingStructure) -> Iterator[tuple[float, float] | None]:
    """None or a gentle one, whichever the form lacks; and one that spreads out the runs near the limit."""
    _, y, distances = runs
    spread, near = float(np.std(y)), y[np.argsort(distances)[: max(len(y) // 3, 2)]]
    if spread:
        yield None if structure.warp else (float(np.median(y)), spread)
    if 0 < np.std(near) < 0.1 * spread:
        yield float(np.median(near)), float(np.std(near))


def _tune_structure(data: _Runs, start: tuple[KrigingStructure, Array]) -> Tuned:
    return tune(Likelihood(start[0], *data[:2]), start[1], 30)


class ResponseModel:
    def __init__(self, coordinates: Sequence[Coordinates], compute: Compute) -> None:
        self._coordinates, self._compute = coordinates, compute
        self.structure = KrigingStructure(coordinates[0], "matern52", SHRUNK)
        self._theta: Array | None = None
        self._tuned_at = self._chosen_at = 0
        self._scores: list[float] = []
        self._surprised = False
        self.kriging: Kriging
        self.inflation = 1.0  # by how much the model's standard deviations have proved too small

    def score_predictions(self, u: Array, y: Array) -> None:
        """Score the model on runs that it has not seen yet."""
        if self._theta is not None and len(u):
            mean, std = self.kriging.warped_moments(u)
            scores = np.abs(self.kriging.mean.warp.forward(y) - mean) / std
            self._surprised |= bool(scores.max() > _SURPRISE * self.inflation)
            self._scores = [*self._scores, *np.minimum(scores, 8.0).tolist()][-max(_RECENT, len(u)) :]

    def fit(self, u: Array, y: Array, distances: Array) -> None:
        """`distances` from the nearest limit state say where errors count."""
        runs = (u, y, distances)
        if self._theta is None:
            self._theta = np.concatenate(Likelihood(self.structure, *runs[:2]).start())
        if len(y) >= (_RETUNE if self._surprised else _RECHOOSE) * self._chosen_at:
            self._theta = self._choose(runs, self._theta)
            self._tuned_at = self._chosen_at = len(y)
            self._surprised = False
        elif self._surprised or len(y) >= _RETUNE * self._tuned_at:
            self._theta, self._tuned_at = tune(Likelihood(self.structure, *runs[:2]), self._theta, 12).theta, len(y)
        self.kriging = Likelihood(self.structure, *runs[:2]).model(self._theta)
        near = np.nan_to_num(self.kriging.leave_one_out_scores())[np.argsort(distances)[: max(len(y) // 2, 1)]]
        squares = (np.mean(np.minimum(near**2, 25)), np.mean(np.square(self._scores or [0.0])))
        self.inflation = math.sqrt(max(1.0, *map(float, squares)))

    def _choose(self, runs: _Runs, theta: Array) -> Array:
        """Climb to a likelier form, one change at a time, and return its parameters."""
        scores = {self.structure: _tune_structure(runs, (self.structure, theta))}
        for step in range(3):
            starts = list(self._neighbours(runs, scores[self.structure].theta))
            starts = [start for start in starts if start[0] not in scores or step == 0]
            # Small fits hold the GIL most of the time, so threads would only slow them.
            if len(runs[1]) > 120 and starts:
                found = self._compute.map(_tune_structure, runs, starts)
            else:
                found = [_tune_structure(runs, start) for start in starts]
            for (structure, _), tuned in zip(starts, found, strict=True):
                scores[structure] = min(scores.get(structure, tuned), tuned, key=lambda one: one.score)
            totals = {structure: tuned.score + complexity_penalty(structure) for structure, tuned in scores.items()}
            before, self.structure = self.structure, min(totals, key=totals.__getitem__)
            if totals[before] - totals[self.structure] < 3:
                break
        return scores[self.structure].theta

    def _neighbours(self, runs: _Runs, theta: Array) -> Iterator[tuple[KrigingStructure, Array]]:
        structure, likelihood = self.structure, Likelihood(self.structure, *runs[:2])
        p, size = likelihood.split(theta), likelihood.c.shape[1]

        def afresh(other: KrigingStructure, **kept: Array) -> tuple[KrigingStructure, Array]:
            start = Likelihood(other, *runs[:2]).start()
            return other, np.concatenate(start._replace(**({"ridges": p.ridges} if other.ridges else {}) | kept))

        yield afresh(structure)
        rank = KERNELS.index(structure.kernel)
        for kernel in KERNELS[max(rank - 1, 0) : rank + 2]:
            if kernel != structure.kernel:
                yield replace(structure, kernel=kernel), theta
        for coordinates in self._coordinates:
            if coordinates is not structure.coordinates:
                yield afresh(KrigingStructure(coordinates, structure.kernel, SHRUNK))
        yield from (afresh(replace(structure, warp=warp)) for warp in _warps(runs, structure))
        ridges = p.ridges.reshape(size, -1)
        if structure.ridges:
            weakest = np.argmin(np.linalg.norm(ridges, axis=0))
            yield afresh(
                replace(structure, ridges=structure.ridges - 1), ridges=np.delete(ridges, weakest, axis=1).ravel()
            )
        if structure.ridges < min(_MOST_RIDGES, size - 1) and len(runs[1]) > (structure.ridges + 1) * size + 8:
            # The direction in which the present model varies most, outside its ridges so far.
            gradients = likelihood.model(theta).mean.warped_gradients(likelihood.c)
            gradients -= gradients @ ridges @ np.linalg.pinv(ridges)
            wider = np.column_stack([ridges, 0.3 * np.linalg.svd(gradients, full_matrices=False)[2][0]])
            longer = likelihood.start().log_inverse_lengths - 1.5
            yield afresh(
                replace(structure, ridges=structure.ridges + 1),
                ridges=wider.ravel(),
                log_inverse_lengths=longer,
                warp=p.warp,
            )

    def describe(self) -> str:
        structure = self.structure
        parts = [f"{structure.kernel} kernel"]
        parts += ["physical coordinates"] * (structure.coordinates.inputs is not None)
        parts += ["a warped response"] * bool(structure.warp)
        parts += [f"{structure.ridges} learnt direction{'s' * (structure.ridges > 1)}"] * bool(structure.ridges)
        return ", ".join(parts)
