"""One response's Kriging model: from whichever family has predicted new runs best, with honest errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from parrel.arrays import Array
from parrel.learning.families import Anisotropic, Family, NearlyPolynomial, near_limit
from parrel.learning.noise import scatter_of, shows_noise
from parrel.parallel.compute import Compute
from parrel.surrogates.kriging.coordinates import Coordinates
from parrel.surrogates.kriging.model import Kriging

# Tuned on the problems of benchmarks/problems.py and benchmarks/engineering.py.
_RECENT = 10  # runs by which a model's standard deviations are judged
_SURPRISE = 4.0  # standard deviations; a larger miss has the model tuned afresh
_WORST_SCORE, _WORST_LEFT_OUT = 8.0, 5.0  # one miss counts for no more standard deviations than this
_MEMORY = 0.92  # the weight that a family's record keeps at each new run
_POLYNOMIAL_FROM = 5  # variables; with as many, the polynomial family leads until the runs say otherwise
_HEAD_START = 0.5  # of the leading family, in runs that it alone predicted well
_FAR_BEHIND = 2.5  # in the same runs
# Three second differences give the noise to within this factor; a larger nugget is the model's own error.
_NOISE_SLACK = 2.5


class ResponseSurrogate(Protocol):
    """A response at points u (points, dimension), and how far that can be trusted."""

    def predict(self, u: Array) -> Array: ...

    def band(self, u: Array, deviations: float) -> Array:
        """(3, points): the best guess, and the values that many standard deviations below and above it."""

    def noise_band(self, u: Array, deviations: float) -> Array:
        """The same for the scatter of a run about the smooth response."""

    def covariance(self, u: Array) -> tuple[Array, float]:
        """Of the errors (points, points), up to a factor for each point; and the variance of a run's noise."""


@dataclass(frozen=True, eq=False)
class KrigingResponse:
    kriging: Kriging
    inflation: float  # by how much the model's standard deviations have proved too small

    @property
    def noise(self) -> float:
        """The standard deviation of the warped response's scatter."""
        return math.sqrt(self.kriging.variance * self.kriging.noise)

    def predict(self, u: Array) -> Array:
        return self.kriging.mean.predict(u)

    def band(self, u: Array, deviations: float) -> Array:
        mean, std = self.kriging.warped_moments(u)
        return self.kriging.mean.warp.back(mean + np.outer([0, -deviations, deviations], self.inflation * std))

    def noise_band(self, u: Array, deviations: float) -> Array:
        mean = self.kriging.mean
        return mean.warp.back(mean.warped(mean.coordinates(u)) + np.c_[[0, -deviations, deviations]] * self.noise)

    def covariance(self, u: Array) -> tuple[Array, float]:
        return self.kriging.covariance(u), self.noise**2


@dataclass(eq=False)
class _Contender:
    family: Family
    losses: float  # its share of the squared errors, summed over the runs with the older ones fading
    fitted: KrigingResponse | None = None
    scores: list[float] = field(default_factory=list)  # its latest misses, in its own standard deviations


class ResponseModel:
    """The families are compared by predicting each run before they see it (Dawid 1984), which no overfit survives."""

    def __init__(self, coordinates: Sequence[Coordinates], compute: Compute) -> None:
        families = [Anisotropic(coordinates, compute), NearlyPolynomial(coordinates)]
        families = families[::-1] if len(coordinates[0].picks) >= _POLYNOMIAL_FROM else families
        self._contenders = [_Contender(family, _HEAD_START * rank) for rank, family in enumerate(families)]
        self._triples: Array | None = None

    @property
    def _leader(self) -> _Contender:
        return min(self._contenders, key=lambda contender: contender.losses)

    @property
    def surrogate(self) -> KrigingResponse:
        assert self._leader.fitted is not None
        return self._leader.fitted

    def score_predictions(self, u: Array, y: Array, is_typical: bool) -> None:
        """On runs that the models have not seen yet. `is_typical` runs also tell how honest their errors are."""
        squares = []
        for contender in self._contenders:
            assert contender.fitted is not None
            warp, (mean, std) = contender.fitted.kriging.mean.warp, contender.fitted.kriging.warped_moments(u)
            squares.append((y - warp.back(mean)) ** 2 + 1e-300)
            scores = np.abs(warp.forward(y) - mean) / np.hypot(std, contender.fitted.noise)
            contender.family.is_surprised |= bool(scores.max() > _SURPRISE * contender.fitted.inflation)
            if is_typical:
                contender.scores = [*contender.scores, *np.minimum(scores, _WORST_SCORE)][-max(_RECENT, len(u)) :]
        for contender, shares in zip(self._contenders, squares / np.sum(squares, axis=0), strict=True):
            contender.losses = _MEMORY ** len(u) * contender.losses + float(shares.sum())

    def shows_noise(self, u: Array, triples: Array) -> bool:
        """For the points (3 lines, dimension) of the triples."""
        return shows_noise(triples, self.surrogate.predict(u).reshape(-1, 3), self._typical_error)

    def expect_noise(self, triples: Array) -> None:
        """`triples` (lines, 3) are responses at close and evenly spaced points, which have shown scatter."""
        self._triples = triples
        for contender in self._contenders:
            contender.family.expect_noise()
            contender.scores = []

    def fit(self, u: Array, y: Array, distances: Array) -> None:
        """`distances` from the nearest limit state say where errors count."""
        self._near = near_limit(distances)
        self._near_points = u[self._near]
        for contender in self._contenders:
            kriging = contender.family.fit((u, y, distances), contender.losses > self._leader.losses + _FAR_BEHIND)
            if self._triples is not None:
                most = _NOISE_SLACK * scatter_of(kriging.mean.warp.forward(self._triples))
                kriging = replace(kriging, noise=min(kriging.nugget, most**2 / kriging.variance))
            left_out = np.nan_to_num(kriging.leave_one_out_scores())[self._near]
            squares = np.mean(np.minimum(left_out**2, _WORST_LEFT_OUT**2)), np.mean(np.square(contender.scores or 0))
            contender.fitted = KrigingResponse(kriging, math.sqrt(max(1.0, *map(float, squares))))

    @property
    def _typical_error(self) -> float:
        """Of the runs near the limit state, each predicted from the others."""
        return float(np.median(np.abs(np.nan_to_num(self.surrogate.kriging.leave_one_out()[self._near]))))

    @property
    def nugget_share(self) -> float:
        """How much of the error near the limit state some family would rather call scatter, from 0 to about 1."""
        models = [contender.fitted.kriging for contender in self._contenders if contender.fitted]
        return max(model.nugget * float(np.median(model.left_out_precisions[self._near])) for model in models)

    def scatter(self) -> tuple[float, float]:
        """The response's usual value near the limit state, and the standard deviation of its noise there."""
        value, low, high = self.surrogate.noise_band(self._near_points, 1.0)
        return float(np.median(value)), float(np.median(high - low)) / 2

    def describe(self) -> str:
        return self._leader.family.describe()
