"""The runs of an active-learning analysis, and the models that follow them."""

import math

import numpy as np

from parrel.arrays import Array
from parrel.learning.crashes import CrashRegion
from parrel.learning.exploration import first_design, first_size
from parrel.learning.limit_state import LimitStateSurrogate
from parrel.learning.response_model import ResponseModel
from parrel.probability.marginals import Normal
from parrel.problem.problem import Problem
from parrel.problem.result import NoAnswer
from parrel.problem.runs import Batch
from parrel.sampling.output_function import embed
from parrel.surrogates.kriging.coordinates import Coordinates
from parrel.surrogates.kriging.model import KrigingSurrogate

_MOST_STORED = 300
_MOST_FITTED = 700
_NUDGE = 0.02


class Learner:
    """Points are the coordinates of u that any limit state can depend on."""

    def __init__(self, problem: Problem, max_calls: int, batch: int) -> None:
        self.problem, self._max_calls, self._batch = problem, max_calls, batch
        self.axes = problem.setup.used_axes
        self.known = self._crashed = np.empty((0, len(self.axes)))  # every point tried; those where the solver fails
        self.rounds = 0  # of at most `batch` runs
        self.sporadic = 0
        self._models: dict[int, ResponseModel] = {}
        self._stale = True
        # What format 1 chose is learnt from at once: its steps cannot be told apart.
        earlier = problem.replay.take_unlabelled(problem.dimension)
        stored = problem.replay.points("stored runs", lambda: self._useful_stored(earlier))[:, self.axes]
        self.reused = len(stored)
        size = first_size(len(problem.setup.axes))
        # Stored runs may all lie in one place, so they replace only half of the first design.
        count = min(max(size - len(stored), size // 2, 0 if len(stored) else batch), max_calls - len(stored))
        design = self.propose("first design", first_design(len(self.axes), max(count, 1), problem.setup.seed))
        self._runs = self.solve(np.vstack([stored, design]))
        self._runs = self._runs[self._runs.ok]
        if len(self._runs) < 2:
            raise NoAnswer("too few runs succeeded to learn from; raise max_calls, or mend the model")

    @property
    def left(self) -> int:
        return self._max_calls - self.problem.calls.total

    def exhaust(self) -> None:
        """What is left of the budget is too little for the next step."""
        self._max_calls = self.problem.calls.total

    @property
    def size(self) -> int:
        return len(self._runs)

    def _full(self, points: Array) -> Array:
        return embed(points, self.axes, self.problem.dimension)

    def _useful_stored(self, earlier: Array) -> Array:
        if len(earlier):
            return earlier[: self._max_calls]
        stored, room = self.problem.stored(), min(_MOST_STORED, self._max_calls // 2)
        stored = stored[stored.ok]
        return stored.u[_nearest_and_spread(stored, room)]

    def propose(self, purpose: str, points: Array) -> Array:
        """These points, or the ones that served this purpose before a restart."""
        return self.problem.replay.points(purpose, lambda: self._full(points))[:, self.axes]

    def solve(self, points: Array) -> Batch:
        """A failed run is tried once more just beside itself. Failing there too makes it part of a region."""
        before = self.problem.calls.total
        batch = self.problem.run(self._full(points), fixed=True)
        self.known = np.vstack([self.known, points])
        crashed = np.flatnonzero(~batch.ok)
        retried = crashed[: max(self.left, 0)] if self.problem.setup.on_failure != "fail" else crashed[:0]
        if len(retried):
            beside = points[retried] + _NUDGE * np.cos(np.arange(len(self.axes))) / math.sqrt(len(self.axes))
            again = self.problem.run(self._full(beside), fixed=True)
            self.sporadic += int(again.ok.sum())
            rows = np.arange(len(batch))
            rows[retried] = len(batch) + np.arange(len(retried))
            batch = (batch + again)[rows]
        self._crashed = np.vstack([self._crashed, points[~batch.ok]])
        self._stale |= len(crashed) > 0
        self.rounds += math.ceil((self.problem.calls.total - before) / self._batch)
        return batch

    def learn(self, batch: Batch, scored: bool = True) -> None:
        """Add runs to the models. `scored` runs also tell how honest the models' errors are."""
        batch = batch[batch.ok]
        for response, model in self._models.items() if scored else ():
            model.score_predictions(batch.u, batch.responses[:, response])
        self._runs = self._runs + batch
        self._stale |= len(batch) > 0

    def _coordinates(self) -> list[Coordinates]:
        setup = self.problem.setup
        laws = [setup.inputs.variables[column].law for column in setup.columns]
        skewed = len(laws) <= len(setup.axes) and not all(isinstance(law, Normal) for law in laws)
        return [Coordinates(setup.axes), *[Coordinates(setup.columns, setup.inputs)] * skewed]

    def _fit(self, responses: list[int]) -> None:
        runs = self._runs[_nearest_and_spread(self._runs, _MOST_FITTED)]
        outputs = self.problem.outputs
        for response in responses:
            if response not in self._models:
                self._models[response] = ResponseModel(self._coordinates(), self.problem.compute.local)
            name = outputs.responses[response]
            using = [column for column, limit in enumerate(outputs.limit_names) if name in outputs.sources(limit)]
            self._models[response].fit(runs.u, runs.responses[:, response], _closeness(runs, using))

    def limit_states(self) -> list[LimitStateSurrogate]:
        """One for each limit state and system."""
        problem, outputs = self.problem, self.problem.outputs
        sources = [
            [index for index, response in enumerate(outputs.responses) if response in outputs.sources(name)]
            for name in outputs.limit_names
        ]
        if self._stale:
            self._fit(sorted({response for used in sources for response in used}))
            self._stale = False
        crashes = None
        if len(self._crashed):
            solved = self.known[~(self.known[:, None] == self._crashed).all(axis=2).any(axis=1)]
            crashes = CrashRegion(self._crashed, solved)
        return [
            LimitStateSurrogate(
                problem.inputs,
                outputs,
                self.axes,
                column,
                {response: (self._models[response].kriging, self._models[response].inflation) for response in used},
                crashes if used else None,
                problem.setup.on_failure == "fail",
                float(_scales(self._runs)[column]) / 2,
            )
            for column, used in enumerate(sources)
        ]

    def looks_constant(self, column: int) -> bool:
        """Whether most runs gave one and the same g, which says nothing of where it ends."""
        g = self._runs.g[:, column]
        return bool(np.mean(np.isclose(g, np.nanmedian(g), rtol=1e-9, atol=0)) > 0.5)

    def surrogate(self) -> tuple[KrigingSurrogate, Batch, Array]:
        """A model of every response, the runs behind it, and its leave-one-out errors."""
        every = list(range(len(self.problem.outputs.responses)))
        self._fit([response for response in every if self._stale or response not in self._models])
        models = [self._models[response].kriging for response in every]
        runs = self._runs[_nearest_and_spread(self._runs, _MOST_FITTED)]
        left_out = np.column_stack([model.leave_one_out() for model in models])
        return KrigingSurrogate(tuple(model.mean for model in models)), runs, left_out

    def describe(self) -> str:
        return "; ".join(dict.fromkeys(model.describe() for model in self._models.values()))


def _scales(runs: Batch) -> Array:
    sizes = np.nan_to_num(np.abs(runs.g), posinf=0.0).mean(axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def _closeness(runs: Batch, columns: list[int] | None = None) -> Array:
    """Small for a run near one of these limit states, or of any."""
    return np.asarray(np.nan_to_num(np.abs(runs.g) / _scales(runs), nan=np.inf)[:, columns or slice(None)].min(axis=1))


def _nearest_and_spread(runs: Batch, room: int) -> np.ndarray:
    """At most `room` rows: half of them nearest a limit state, the rest evenly from the others."""
    if len(runs) <= room:
        return np.arange(len(runs))
    order = np.argsort(_closeness(runs), kind="stable")
    rest = order[room // 2 :]
    return np.sort(
        np.concatenate([order[: room // 2], rest[np.linspace(0, len(rest) - 1, room - room // 2).astype(int)]])
    )
