"""The runs that a design and a sweep share: learning at a design, probing around it, and checking it with fresh runs.

The steps are those of learning/loop.py, taken on a view of one model of all designs.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parrel.arrays import Array
from parrel.design.views import LimitStateAtDesign, space_of
from parrel.learning.assessment import NEGLIGIBLE, Assessment
from parrel.learning.branch import closeness
from parrel.learning.checks import Check, near_limit_state, shift_check
from parrel.learning.exploration import scouts
from parrel.learning.joint_probes import joint_probes
from parrel.learning.learner import Learner
from parrel.learning.learning_function import most_informative
from parrel.learning.noise import LINES, lines_through
from parrel.learning.probing import probe_radius
from parrel.learning.switches import MOST_BRANCHES, Switch
from parrel.problem.runs import Batch

# Tuned on benchmarks/design.py, from the values of learning/loop.py and probing.py.
_DEVIATIONS, _SLIGHT, _SEVERE = 4.0, 0.1, 0.4  # a probe contradicts the model as it does in a plain study
_RUNS_PER_EXTRA = 40  # with many runs one more changes little, so a step adds one for every so many
_NOISE_SUSPECTED_AFTER, _NOISE_SOUGHT_AFTER, _SUSPICIOUS_NUGGET = 20, 80, 0.3  # runs after the first design
_NOISY_TARGET = 2.0
_FEW_AXES, _GAPS = 3, 3
_GROWTH_TO_SEEK_SWITCH, _MOST_FALSE_SWITCHES = 1.25, 2


class DesignLearner(Learner):
    """It never runs a design variable outside its bounds, or between its stock sizes."""

    def _in_full(self, points: Array) -> Array:
        return space_of(self.problem).allowed(super()._in_full(points))


class Refinement:
    """`width` is the number of workers to keep busy without rounds, or None for rounds of the learner's batch."""

    def __init__(self, learner: Learner, target: float, may_ease: bool, verify: int, width: int | None) -> None:
        self.learner, self.problem, self.verify = learner, learner.problem, verify
        self._target, self._may_ease, self._width = target, may_ease, width
        self.step, self.random = 0, learner.problem.random.generator(0)
        self.checked = self.probed = 0  # runs
        self.noisy: set[int] = set()
        self._first = len(learner.runs)
        self._noise_sought_at = self._false_switches = 0
        self._switch_sought_at = self._first

    def next_step(self) -> None:
        self.step += 1
        self.random = self.problem.random.generator(self.step)

    def allowed_error(self, state: Assessment) -> float:
        """Averaging noise away costs the square of the precision, so the default target is eased for it."""
        is_noisy = not self.noisy.isdisjoint(state.limit_state.responses) and state.is_noise_bound
        return self._target * (_NOISY_TARGET if self._may_ease and is_noisy else 1)

    def decided(self, stage: str) -> str:
        """Recorded, because another machine's rounding could turn a decision the other way."""
        stage = self.problem.replay.value(f"decision {self.step}", stage)
        self.learner.begin(f"step {self.step}: {stage}")
        return stage

    def solve(self, u: Array) -> Batch:
        return self.learner.solve_whole(u[:, self.learner.axes])

    def _chosen(self, states: Sequence[Assessment], count: int) -> Array:
        """Each point is chosen in view of those before it, and of the runs under way."""
        points = self.learner.pending_u
        for state, share in zip(states, np.bincount(np.arange(count) % len(states)), strict=False):
            points += list(state.limit_state.in_full(most_informative(state, share, self.random, points)))
        return np.array(points[len(self.learner.pending) :])[:, self.learner.axes]

    def learn(self, states: Sequence[Assessment]) -> None:
        """`states` come with the least sure first. Without rounds, this returns as soon as any run has ended."""
        learner = self.learner
        wanted = 1 + len(learner.runs) // _RUNS_PER_EXTRA
        if self._width is None:
            count = max(min(learner.batch * math.ceil(wanted / learner.batch), learner.left), 1)
            learner.learn(learner.solve_whole(self._chosen(states, count)))
            return
        # No more are under way than learning is likely to need yet.
        likely = 1 + math.ceil(min(len(learner.runs) * max(states[0].error / self._target - 1, 0) / 2, self._width))
        count = min(max(min(likely, self._width), wanted) - len(learner.pending), learner.left)
        count, is_alone = self.problem.replay.value(
            f"starts {self.step}", (max(count, 0 if learner.pending else 1), self._width == 1)
        )
        if count:
            learner.start(self._chosen(states, count))
        self.collect(everything=is_alone)

    def collect(self, everything: bool = True) -> None:
        """Learn from the runs under way. None is ever cut off, since the slow ones may be those near collapse."""
        learner = self.learner
        batch = learner.runs[:0]
        while learner.pending and (everything or not len(batch)):
            batch += learner.collect()[1]
        learner.learn(batch)

    def obstacle(self) -> str:
        """ "switch" or "noise" if it is time to look for what no smooth model can learn; otherwise empty."""
        learner, runs = self.learner, len(self.learner.main.runs)
        may_switch = self._false_switches < _MOST_FALSE_SWITCHES and len(learner.branches) < MOST_BRANCHES
        if may_switch and runs >= _GROWTH_TO_SEEK_SWITCH * self._switch_sought_at:
            self._switch_sought_at = runs
            if Switch.among_runs(learner):
                return "switch"
        models = [model for column, model in learner.main.models.items() if column not in self.noisy]
        is_suspected = any(model.nugget_share > _SUSPICIOUS_NUGGET for model in models)
        is_due = runs - self._first >= (_NOISE_SUSPECTED_AFTER if is_suspected else _NOISE_SOUGHT_AFTER)
        return "noise" if models and is_due and runs >= 2 * self._noise_sought_at else ""

    def seek_switch(self) -> None:
        if switch := Switch.among_runs(self.learner):
            if (region := switch.locate()) and switch.split(region, switch.trials):
                self.noisy, self._noise_sought_at = set(), 0
            else:
                self._false_switches += 1
                self.learner.learn(switch.trials, is_typical=False)

    def seek_noise(self) -> None:
        learner, runs = self.learner, self.learner.main.runs
        self._noise_sought_at, centres = len(runs), runs[np.argsort(closeness(runs), kind="stable")[:LINES]]
        # The lines leave the design as it is, since a bound or a stock size would bend them.
        is_random = learner.axes < space_of(self.problem).random.dimension
        points = centres.u[:, learner.axes].repeat(2, axis=0)
        points[:, is_random] = lines_through(points[::2, is_random], self.random)
        both = learner.solve_whole(points) + centres
        rows = np.array([[2 * line, len(points) + line, 2 * line + 1] for line in range(len(centres))])
        whole = both[rows[both.ok[rows].all(axis=1)].ravel()]
        triples = {column: whole.responses[:, column].reshape(-1, 3) for column in learner.main.models if len(whole)}
        found = [column for column in triples if learner.main.models[column].shows_noise(whole.u, triples[column])]
        if found:
            ends = both[: len(points)]
            learner.main.add(ends[ends.ok], is_typical=False)
        for column in found:
            learner.main.models[column].expect_noise(triples[column])
        self.noisy.update(found)

    def probe(self, limit_states: Sequence[LimitStateAtDesign], leading: LimitStateAtDesign, pf: float) -> bool:
        """Take every pair of inputs far out together at one design. Returns whether the model was contradicted."""
        learner, axes = self.learner, leading.axes
        taken = np.flatnonzero(np.isin(axes, self.problem.setup.axes))
        if not len(taken):
            return False
        joint = joint_probes(leading, len(axes), taken, max(pf, NEGLIGIBLE), self.random)
        # With few axes, scouts can also take each input out alone, and fill the largest gaps.
        ends = np.vstack([np.eye(len(axes))[taken], -np.eye(len(axes))[taken]]) * (radius := probe_radius(pf))
        known = np.vstack([np.zeros(len(axes)), joint.points])
        near = scouts(leading, known, ends, _GAPS, radius, self.random) if len(taken) <= _FEW_AXES else ends[:0]
        batch = self.solve(leading.in_full(np.vstack([joint.points, near])))
        self.probed += len(batch)
        surprising, is_severe, points = np.zeros(len(batch), bool), False, batch.u[:, learner.axes]
        wholes = learner.limit_states()
        for view in limit_states:
            whole, centre = wholes[view.column], view(np.zeros((1, len(axes))))[0]
            margin = np.fmax(abs(centre), joint.margin * view.scale / leading.scale)
            g, true = whole(points, jumps=True), np.where(batch.ok, batch.g[:, view.column], np.nan)
            drop = np.where(np.isnan(true), np.where(g > 0, np.inf, 0.0), (np.minimum(g, 2 * margin) - true) / margin)
            surprising |= drop > np.clip(_DEVIATIONS * whole.smooth_std(points) / margin, _SLIGHT, _SEVERE)
            is_severe |= bool(np.any(drop > _SEVERE))
        # Far runs that agree would only stretch the model over ground that does not matter.
        learner.learn(batch[surprising], is_typical=False)
        if is_severe:
            self._switch_sought_at = 0
        return is_severe

    def check(self, states: Sequence[Assessment], count: int) -> list[Check]:
        """`count` fresh runs along each limit state, which the model is scored on before it learns from them."""
        learner, wholes = self.learner, self.learner.limit_states()
        count = max(count, learner.batch // len(states))
        points = [
            state.limit_state.in_full(near_limit_state(state.population, state.g, count, self.random))
            for state in states
        ]
        batch, checks = self.solve(np.vstack(points)), []
        for state, rows in zip(
            states, np.array_split(np.arange(len(batch)), np.cumsum([*map(len, points)])), strict=False
        ):
            own, whole = batch[rows], wholes[state.limit_state.column]
            predicted, true = whole(own.u[:, learner.axes], jumps=True), own.g[:, whole.column]
            # At an edge a run tells only its side, and has no g to compare.
            is_smooth = own.ok & np.isclose(predicted, whole(own.u[:, learner.axes]))
            check = shift_check(state.population, state.g, predicted[is_smooth], true[is_smooth])
            checks.append(check if check.runs > 1 else replace(check, runs=len(own), margin=state.error))
        self.checked += len(batch)
        learner.learn(batch)
        return checks


def is_confirmed(check: Check, target: float) -> bool:
    """Fresh runs either settle Pf by themselves, or do not contradict it while erring by little on average."""
    return check.error <= target or abs(check.factor - 1) <= min(check.margin + target, 2 * target)
