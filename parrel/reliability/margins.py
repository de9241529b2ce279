"""Where a search gets g and its gradient.

Searches are generators that yield the points they need and are sent the answers, so that many
searches can share each batch of solver runs.
"""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from parrel.arrays import Array, Integers

Value = TypeVar("Value")
Asking = Generator[Array, Any, Value]
Margin = Callable[[Array], Array]  # (points, dimension) -> (points,), NaN where undefined

_LARGEST_STEP = 0.35  # A longer difference in u would measure the curvature too. A choice, not tuned.
_CENTRAL_FROM = 0.05  # From this step on, a one-sided difference is too biased. A choice, not tuned.
_RESOLVED = 500  # A difference should span so many units of the last printed digit, for a slope right to 0.2%.


def together(searches: Sequence[Asking[Value]], solve: Callable[[Array], Any]) -> list[Value]:
    """Advance all searches in step. Each is sent its own rows of what `solve` returns."""
    results: dict[int, Value] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while True:
        requests = {}
        for index, answer in answers.items():
            try:
                requests[index] = searches[index].send(answer)
            except StopIteration as end:
                results[index] = end.value
        if not requests:
            return [results[index] for index in range(len(searches))]
        solved = solve(np.concatenate(list(requests.values())))
        ends = np.cumsum([len(points) for points in requests.values()])
        answers = {
            index: solved[end - len(points) : end] for (index, points), end in zip(requests.items(), ends, strict=True)
        }


@dataclass
class Budget:
    """The runs that a search may still ask for."""

    left: int

    def run(self, u: Array) -> Asking[Array]:
        self.left -= len(u)
        g: Array = yield u
        return g


class DifferentiableMargin(Protocol):
    def values(self, u: Array) -> Asking[Array]: ...

    def linearise(self, u: Array) -> Asking[tuple[float, Array]]:
        """g and its gradient at one point."""


class Exact:
    """For a function that gives g and its gradient together. It never asks for points."""

    def __init__(self, function: Callable[[Array], tuple[float, Array]]) -> None:
        self._function = function
        self._known: dict[bytes, tuple[float, Array]] = {}

    def _at(self, u: Array) -> tuple[float, Array]:
        if u.tobytes() not in self._known:
            self._known[u.tobytes()] = self._function(u)
        return self._known[u.tobytes()]

    def values(self, u: Array) -> Asking[Array]:
        yield from ()
        return np.array([self._at(point)[0] for point in u])

    def linearise(self, u: Array) -> Asking[tuple[float, Array]]:
        yield from ()
        return self._at(u)


class Differences:
    """Finite differences along `axes`, with a step that suits the digits the solver prints.

    With `column`, answers are batches of true runs and g is that column of them; the step then
    also grows if the responses turn out too coarse for it. Otherwise the answers are g itself.
    """

    def __init__(self, axes: Integers, digits: int = 15, column: int | None = None) -> None:
        self._axes, self._column = axes, column
        # No round number, so that an exact model's responses do not look rounded.
        self.step = max(30 * 10 ** (-digits / 2), 1e-4) * math.pi / 3

    def _g(self, answer: Any) -> Array:
        g = answer if self._column is None else answer.g[:, self._column]
        return np.where(np.isfinite(g), g, np.nan)

    def values(self, u: Array) -> Asking[Array]:
        return self._g((yield u))

    def linearise(self, u: Array) -> Asking[tuple[float, Array]]:
        while True:
            shifts = np.zeros((len(self._axes), len(u)))
            shifts[np.arange(len(shifts)), self._axes] = self.step
            central = self.step >= _CENTRAL_FROM
            answer = yield np.vstack([u, u + shifts, *([u - shifts] if central else [])])
            resolved = math.inf if self._column is None else _resolution(answer.responses)
            if resolved >= _RESOLVED or self.step >= _LARGEST_STEP:
                break
            self.step = min(self.step * min(2 * _RESOLVED / max(resolved, 1), 200), _LARGEST_STEP)
        g = self._g(answer)
        ahead, behind = (
            g[1 : len(shifts) + 1],
            g[len(shifts) + 1 :] if central else np.full(len(shifts), np.nan),
        )
        if not central and np.isfinite(g[0]) and (crashed := np.isnan(ahead)).any():
            behind[crashed] = yield from self.values(u - shifts[crashed])
        forward, backward = (ahead - g[0]) / self.step, (g[0] - behind) / self.step
        gradient = np.zeros(len(u))
        gradient[self._axes] = np.where(
            np.isnan(forward), backward, np.where(np.isnan(backward), forward, (forward + backward) / 2)
        )
        return float(g[0]), gradient


def _resolution(responses: Array) -> float:
    """How many units of its last digit the coarsest moving response spans; 0 if none moves."""
    spans = []
    for column in responses[np.isfinite(responses).all(axis=1)].T:
        if len(column) > 1 and np.ptp(column):
            digits = max(len(f"{value:.14e}".split("e")[0].replace(".", "").strip("-0")) for value in column)
            unit = 10.0 ** (math.floor(math.log10(np.abs(column).max())) + 1 - digits)
            spans.append(float(np.ptp(column)) / unit)
    return min(spans, default=0.0)
