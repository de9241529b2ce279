"""One response's Kriging model, kept up to date as runs arrive, in whichever form the runs favour."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from parrel.arrays import Array
from parrel.reduce.compute import Compute
from parrel.surrogates.coordinates import Coordinates
from parrel.surrogates.kriging import KERNELS, Kriging
from parrel.surrogates.kriging_fit import Tuned, tune
from parrel.surrogates.likelihood import Form, Likelihood
from parrel.surrogates.trends import SHRUNK

# Growth in the number of runs after which parameters are tuned again, and forms compared again.
_RETUNE, _RECHOOSE = 1.06, 1.25
_RECENT = 8
_SURPRISE = 4.0
_MOST_RIDGES = 3


def _handicap(form: Form) -> float:
    """In log likelihood: extra parameters must earn their place, and the Gaussian kernel is overconfident."""
    return (
        2.0 * form.warped + form.ridges * (1.0 + 0.8 * len(form.coordinates.picks)) + 1.5 * (form.kernel == "gaussian")
    )


def _tune_form(data: tuple[Array, Array], start: tuple[Form, Array]) -> Tuned:
    return tune(Likelihood(start[0], *data), start[1], 30)


class ResponseModel:
    def __init__(self, coordinates: Sequence[Coordinates], compute: Compute) -> None:
        self._coordinates, self._compute = coordinates, compute
        self.form = Form(coordinates[0], "matern52", SHRUNK)
        self._theta: Array | None = None
        self._tuned_at = self._chosen_at = 0
        self._scores: list[float] = []
        self._surprised = False
        self.kriging: Kriging
        self.inflation = 1.0  # by how much the model's standard deviations have proved too small

    def foresee(self, u: Array, y: Array) -> None:
        """Score the model on runs that it has not seen yet."""
        if self._theta is not None and len(u):
            mean, std = self.kriging.warped_moments(u)
            scores = np.abs(self.kriging.mean.warp.forward(y) - mean) / std
            self._surprised |= bool(scores.max() > _SURPRISE * self.inflation)
            self._scores = [*self._scores, *np.minimum(scores, 8.0).tolist()][-max(_RECENT, len(u)) :]

    def fit(self, u: Array, y: Array, closeness: Array) -> None:
        """`closeness` is small for the runs near a limit state, where the errors count."""
        likelihood = Likelihood(self.form, u, y)
        if self._theta is None:
            self._theta = np.concatenate(likelihood.start())
        if len(y) >= (_RETUNE if self._surprised else _RECHOOSE) * self._chosen_at:
            self._choose(u, y)
            likelihood = Likelihood(self.form, u, y)
            self._tuned_at = self._chosen_at = len(y)
            self._surprised = False
        elif self._surprised or len(y) >= _RETUNE * self._tuned_at:
            self._theta, self._tuned_at = tune(likelihood, self._theta, 12).theta, len(y)
        self.kriging = likelihood.model(self._theta)
        near = np.nan_to_num(self.kriging.leave_one_out_scores())[np.argsort(closeness)[: max(len(y) // 2, 1)]]
        squares = (np.mean(np.minimum(near**2, 25)), np.mean(np.square(self._scores or [0.0])))
        self.inflation = math.sqrt(max(1.0, *map(float, squares)))

    def _choose(self, u: Array, y: Array) -> None:
        """Climb to a likelier form, one change at a time."""
        assert self._theta is not None
        scores = {self.form: _tune_form((u, y), (self.form, self._theta))}
        for step in range(3):
            self._theta = scores[self.form].theta
            starts = [start for start in self._neighbours(u, y) if start[0] not in scores or start[0] == self.form]
            starts = starts if step == 0 else [start for start in starts if start[0] != self.form]
            # Small fits hold the GIL most of the time, so threads would only slow them.
            if len(y) > 120 and starts:
                found = self._compute.map(_tune_form, (u, y), starts)
            else:
                found = [_tune_form((u, y), start) for start in starts]
            for (form, _), tuned in zip(starts, found, strict=True):
                scores[form] = min(scores.get(form, tuned), tuned, key=lambda one: one.score)
            best = min(scores, key=lambda form: scores[form].score + _handicap(form))
            gain = scores[self.form].score + _handicap(self.form) - scores[best].score - _handicap(best)
            self.form = best
            if gain < 3:
                break
        self._theta = scores[self.form].theta

    def _neighbours(self, u: Array, y: Array) -> Iterator[tuple[Form, Array]]:
        assert self._theta is not None
        form, likelihood = self.form, Likelihood(self.form, u, y)
        p, size = likelihood.split(self._theta), likelihood.c.shape[1]
        fresh = likelihood.start()._replace(ridges=p.ridges)
        yield form, np.concatenate(fresh)
        rank = KERNELS.index(form.kernel)
        for kernel in KERNELS[max(rank - 1, 0) : rank + 2]:
            if kernel != form.kernel:
                yield replace(form, kernel=kernel), self._theta
        for coordinates in self._coordinates:
            if coordinates is not form.coordinates:
                plain = Form(coordinates, form.kernel, SHRUNK)
                yield plain, np.concatenate(Likelihood(plain, u, y).start())
        other = replace(form, warped=not form.warped)
        yield other, np.concatenate(fresh._replace(warp=Likelihood(other, u, y).start().warp))
        ridges = p.ridges.reshape(size, -1)
        if form.ridges:
            weakest = np.argmin(np.linalg.norm(ridges, axis=0))
            yield (
                replace(form, ridges=form.ridges - 1),
                np.concatenate(fresh._replace(ridges=np.delete(ridges, weakest, axis=1).ravel())),
            )
        if form.ridges < min(_MOST_RIDGES, size - 1) and len(y) > (form.ridges + 1) * size + 8:
            # The direction in which the present model varies most, outside its ridges so far.
            gradients = likelihood.model(self._theta).mean.warped_gradients(likelihood.c)
            gradients -= gradients @ ridges @ np.linalg.pinv(ridges)
            wider = np.column_stack([ridges, 0.3 * np.linalg.svd(gradients, full_matrices=False)[2][0]])
            start = fresh._replace(
                ridges=wider.ravel(), log_inverse_lengths=fresh.log_inverse_lengths - 1.5, warp=p.warp
            )
            yield replace(form, ridges=form.ridges + 1), np.concatenate(start)

    def describe(self) -> str:
        form = self.form
        parts = [f"{form.kernel} kernel"]
        parts += ["physical coordinates"] * (form.coordinates.inputs is not None)
        parts += ["a warped response"] * form.warped
        parts += [f"{form.ridges} learnt direction{'s' * (form.ridges > 1)}"] * bool(form.ridges)
        return ", ".join(parts)
