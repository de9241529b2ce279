"""Active learning's decisions: learn until the model is sure, look for what it has missed, then test it."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from parrel.arrays import Array
from parrel.learning.assessment import NEGLIGIBLE, Assessment, assess
from parrel.learning.checks import Check, Correction, near_limit_state, shift_check
from parrel.learning.exploration import probes
from parrel.learning.learner import Learner
from parrel.learning.learning_function import most_informative
from parrel.learning.limit_state import LimitStateSurrogate
from parrel.problem.runs import Batch
from parrel.records import HistoryStep
from parrel.reliability.mixture import Mixture

_POPULATION, _FINE_POPULATION = 4096, 32_768
_SEARCH_EVERY = 3
_CHECK_RUNS = 6
_FARTHEST_PROBE = 7.5
_BLIND_RUNS = 200  # spent on a limit state that has shown nothing but one value


@dataclass(eq=False)
class Track:
    """One limit state's progress."""

    now: Assessment | None = None
    density: Mixture | None = None
    # The belief that was tested, what the test found, and whether it was a correction.
    tested: LimitStateSurrogate | None = None
    check: Check | None = None
    corrected: bool = False
    done: bool = False
    next_correction: int = 0
    history: list[HistoryStep] = field(default_factory=list)

    @property
    def state(self) -> Assessment:
        assert self.now is not None
        return self.now

    @property
    def probe_radius(self) -> float:
        """Two sigma past beta: a half-space that matters then covers a wide cap of the sphere."""
        return float(np.clip(2 - ndtri(np.clip(self.state.pf, NEGLIGIBLE, 0.5)), 3.5, _FARTHEST_PROBE))


class LearningLoop:
    def __init__(self, learner: Learner, batch: int, target: float) -> None:
        self.learner, self._batch, self._target = learner, batch, target
        self.tracks = [Track() for _ in learner.problem.outputs.limit_names]
        self._probed: list[float] = []  # radii whose probes held no surprise
        self._step = 0

    def run(self) -> None:
        # These names are stored with each step, so they belong to the format.
        stages = {
            "learn": self._learn,
            "scatter": self._scatter,
            "probe": self._probe,
            "check": self._check,
            "correct": self._correct,
        }
        idle = 0
        while not all(track.done for track in self.tracks) and idle < 6:
            self._step += 1
            self._random = self.learner.problem.random.generator(self._step)
            self._assess()
            if self.learner.left <= 0:
                return
            before = self.learner.left
            # Recorded, because another machine's rounding could turn a decision the other way.
            stage, column = self.learner.problem.replay.value(f"decision {self._step}", self._decide())
            self._purpose = f"step {self._step}: {stage}"
            stages[stage](column)
            idle = idle + 1 if self.learner.left == before and stage != "check" else 0
        self._assess()

    @property
    def _open(self) -> list[int]:
        return [column for column, track in enumerate(self.tracks) if not track.done]

    def _assess(self) -> None:
        limit_states = self.learner.limit_states()
        for column in self._open:
            track, limit_state = self.tracks[column], limit_states[column]
            track.now = assess(limit_state, track.density, self._step % _SEARCH_EVERY == 0, _POPULATION, self._random)
            if track.now.error <= self._target:
                # Before trusting so good a figure, search again and count more finely.
                density = track.now.next_density(self._random)
                track.now = assess(limit_state, density, True, 4 * _POPULATION, self._random)
            track.density = track.now.next_density(self._random)
            calls = self.learner.problem.calls.total
            track.history.append({"calls": calls, "pf": track.now.pf, "error": track.now.total_error})
        if self._open:
            worst = max((self.tracks[column].state for column in self._open), key=lambda state: state.error)
            doubt = f"within {worst.error:.0%}" if worst.error < 1 else "still rough"
            self.learner.problem.progress.estimate = f"Pf {worst.pf:.2g}, {doubt}"

    def _worth_correcting(self, track: Track) -> bool:
        """Whether sampling the model's mistakes would now cost less than learning them away."""
        size, dimension = self.learner.size, len(self.learner.axes)
        if size < max(80 + 2 * dimension, track.next_correction) or track.state.pf < NEGLIGIBLE:
            return False
        return bool((1.6 * track.state.error / self._target) ** 2 < 0.7 * size or size > 350 + 2 * dimension)

    def _decide(self) -> tuple[str, int]:
        ready = [
            column
            for column in self._open
            if self.tracks[column].state.error <= self._target or self._worth_correcting(self.tracks[column])
        ]
        if len(ready) < len(self._open):
            return "learn", -1
        for column in ready:
            track = self.tracks[column]
            blind = track.state.pf < NEGLIGIBLE and self.learner.looks_constant(column)
            if blind and len(self.learner.known) < _BLIND_RUNS:
                return "scatter", column
            if not any(-0.5 < radius - track.probe_radius < 2 for radius in self._probed):
                return "probe", column
        return "check" if self.tracks[ready[0]].state.error <= self._target else "correct", ready[0]

    def _learn(self, _column: int) -> None:
        # With hundreds of runs one more changes little, and each update of the model costs more.
        count = min(self._batch * math.ceil(max(self.learner.size - 60, 1) / (25 * self._batch)), self.learner.left)
        states = sorted((self.tracks[column].state for column in self._open), key=lambda state: -state.error)
        states = [state for state in states if state.error > self._target] or states
        shares = np.bincount((np.arange(count) + self._step * count) % len(states), minlength=len(states))
        points = np.vstack(
            [most_informative(state, share, self._random) for state, share in zip(states, shares, strict=True) if share]
        )
        self.learner.learn(self.learner.solve(self.learner.propose(self._purpose, points)))

    def _scatter(self, _column: int) -> None:
        count, dimension = min(max(20, self._batch), self.learner.left), len(self.learner.axes)
        points = self._random.standard_normal((count, dimension)) * self._random.uniform(1, 3, (count, 1))
        batch = self.learner.solve(self.learner.propose(self._purpose, points.clip(-_FARTHEST_PROBE, _FARTHEST_PROBE)))
        self.learner.learn(batch, scored=False)

    def _affordable(self, points: Array, part: int = 0) -> Array | None:
        """A test is made whole or not at all, so that a larger budget carries on as if it had been there."""
        points = self.learner.propose(f"{self._purpose} {part}", points)
        if len(points) > self.learner.left:
            self.learner.exhaust()
            return None
        return points

    def _probe(self, column: int) -> None:
        track = self.tracks[column]
        points = self._affordable(probes(track.state.limit_state, self.learner.known, track.probe_radius, self._random))
        if points is None:
            return
        surprises = np.zeros(len(points), bool)
        if len(points):
            batch = self.learner.solve(points)
            for other in self._open:
                g, std, _ = self.tracks[other].state.limit_state.mean_and_std(points)
                # Only a miss toward failure matters, and only one that takes much of the margin.
                surprises |= (g > 0) & (g - batch.g[:, other] > np.minimum(np.maximum(3 * std, 0.3 * g), g))
            # Far runs that agree would only stretch the model over ground that does not matter.
            self.learner.learn(batch if len(self.learner.axes) <= 3 else batch[surprises], scored=False)
        self._probed = [] if surprises.any() else [*self._probed, track.probe_radius]

    def _check(self, column: int) -> None:
        track = self.tracks[column]
        state = track.state
        if NEGLIGIBLE < state.pf < 1 - 1e-6 and state.limit_state.models:
            points = self._affordable(
                near_limit_state(state.population, state.g, max(_CHECK_RUNS, self._batch), self._random)
            )
            if points is None:
                return
            batch = self.learner.solve(points)
            predicted, _, parts = state.limit_state.mean_and_std(points)
            # At the edge of a crash region a run has no g to compare.
            modelled = batch.ok & (parts.get(-1, np.zeros(len(points))) == 0)
            if modelled.sum() >= 3 or state.limit_state.crashes is None:
                track.check = shift_check(state.population, state.g, predicted[modelled], batch.g[modelled, column])
            else:
                track.check = Check(len(points), 1.0, state.error, 0)
            track.corrected = False
            self.learner.learn(batch)
        track.tested = state.limit_state
        track.done = track.check is None or track.check.error <= self._target or state.pf <= NEGLIGIBLE

    def _correct(self, column: int) -> None:
        track, learner = self.tracks[column], self.learner
        state = assess(track.state.limit_state, track.density, True, _FINE_POPULATION, self._random)
        if not state.pf:
            track.next_correction = 2 * learner.size
            return
        correction = Correction(state.population, state.g, state.misclassification, self._random)
        batches: list[Batch] = []
        last = learner.size > 350 + 2 * len(learner.axes)
        step = self._batch * math.ceil(20 / self._batch)
        while (points := self._affordable(correction.points(step, self._random), len(batches))) is not None:
            batches.append(learner.solve(points))
            check = correction.add(points, batches[-1].g[:, column])
            track.tested, track.check, track.corrected = state.limit_state, check, True
            track.done = check.runs >= 40 and check.margin <= self._target * check.factor
            needed = check.runs * (check.margin / (self._target * check.factor)) ** 2
            if track.done or (not last and check.runs >= 40 and needed > 2 * learner.size):
                break
        for batch in batches:
            learner.learn(batch, scored=False)
        track.next_correction = int(1.2 * learner.size)
