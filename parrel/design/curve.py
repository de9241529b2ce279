"""Learning one model along a swept parameter, until Pf is as exact as was asked at each of its values.

The constants were tuned on benchmarks/design.py.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from parrel.design.refinement import Refinement, is_confirmed
from parrel.design.views import LimitStateAtDesign, space_of
from parrel.learning.assessment import NEGLIGIBLE, Assessment, assess
from parrel.learning.checks import Check
from parrel.learning.learner import OutOfCalls
from parrel.reliability.mixture import Mixture

Station = tuple[float, int]  # a value of the parameter, and the column of a limit state

_POPULATION, _FINER_POPULATION = 2048, 8192
_EASED_FROM = 4.75  # beta; for each unit beyond it Pf may be three times less exact, which hardly moves beta
_CHECK_RUNS = 3  # at each of the checked stations
_CHECKED_STATIONS = 4
_STILL_SURE = 1.3  # in targets: the error is itself an estimate, and a step must not undo the last by chance
_MOST_IDLE_STEPS, _MOST_PROBINGS = 6, 3


class CurveLearning:
    def __init__(self, refinement: Refinement, values: Sequence[float]) -> None:
        self.refinement, self.learner, self._values = refinement, refinement.learner, values
        self.states: dict[Station, Assessment] = {}
        self.checks: dict[Station, Check] = {}
        self.done = False
        self._densities: dict[Station, Mixture | None] = {}
        self._probings, self._is_probed, self._is_checked = 0, False, False

    def allowed_error(self, state: Assessment) -> float:
        beta = -float(ndtri(np.clip(state.pf, NEGLIGIBLE, 0.5)))
        return self.refinement.allowed_error(state) * 3 ** max(beta - _EASED_FROM, 0.0)

    def _need(self, station: Station) -> float:
        return self.states[station].error / self.allowed_error(self.states[station])

    def _assess(self, stations: Sequence[Station] | None = None, is_final: bool = False) -> None:
        wholes, space, random = self.learner.limit_states(), space_of(self.learner.problem), self.refinement.random
        for value, column in (
            stations
            or list(self.states)
            or [(value, column) for value in self._values for column in range(len(wholes))]
        ):
            view, density = (
                LimitStateAtDesign.of(wholes[column], space.at(np.array([value]))),
                self._densities.get((value, column)),
            )
            search = is_final or self.refinement.step % 4 == 0
            state = assess(view, density, search, _FINER_POPULATION if is_final else _POPULATION, random)
            self.states[value, column], self._densities[value, column] = state, state.next_density(random)

    def _unsure(self) -> list[Station]:
        slack = _STILL_SURE if self._is_probed else 1.0
        return sorted((one for one in self.states if self._need(one) > slack), key=self._need, reverse=True)

    def _decide(self) -> str:
        if self._unsure():
            return self.refinement.obstacle() or "learn"
        if not self._is_probed:
            return "probe"
        return "check" if not self._is_checked else "collect" if self.learner.pending else "finish"

    def run(self) -> None:
        refinement, learner, idle = self.refinement, self.learner, 0
        # These names are stored with each step, so they belong to the format.
        stages = {
            "learn": lambda: refinement.learn([self.states[one] for one in self._unsure() or self.states]),
            "switch": refinement.seek_switch,
            "noise": refinement.seek_noise,
            "probe": self._probe,
            "collect": refinement.collect,
            "check": self._check,
        }
        while idle < _MOST_IDLE_STEPS:
            refinement.next_step()
            # Settled stations wait until the others are settled too, and all are then assessed more finely.
            if not self.states or self._unsure():
                self._assess(self._unsure())
            if not self._unsure():
                self._assess(is_final=True)
            learner.problem.progress.estimate = (
                f"{len(self.states) - len(self._unsure())} of {len(self.states)} settled"
            )
            stage, before = refinement.decided(self._decide()), learner.problem.calls.total
            if stage == "finish":
                self.done = True
                return
            try:
                stages[stage]()
            except OutOfCalls:
                break
            idle = idle + 1 if learner.problem.calls.total == before else 0
        refinement.collect()
        self._assess(is_final=True)

    def state_at(self, value: float, column: int) -> Assessment:
        whole, place = self.learner.limit_states()[column], space_of(self.learner.problem).at(np.array([value]))
        return assess(LimitStateAtDesign.of(whole, place), None, True, _FINER_POPULATION, self.refinement.random)

    def refine_at(self, stations: Sequence[Station]) -> None:
        """Learn at these too, such as where a curve crosses its target between two values."""
        added = {station: self.state_at(*station) for station in stations}
        if any(state.error > _STILL_SURE * self.allowed_error(state) for state in added.values()):
            self.states |= added
            self.done = False
            self.run()

    def _telling(self) -> list[Station]:
        """The stations whose limit state lies within reach, from the least Pf to the greatest."""
        inside = [one for one, state in self.states.items() if NEGLIGIBLE < state.pf < 1 - 1e-6]
        return sorted(
            (one for one in inside if self.states[one].limit_state.responses), key=lambda one: self.states[one].pf
        )

    def _probe(self) -> None:
        """At the value with the least Pf that counts, where a hidden failure region would matter most."""
        telling = self._telling() or list(self.states)
        station = next((one for one in telling if self.states[one].pf > ndtr(-_EASED_FROM - 0.5)), telling[-1])
        wholes, place = self.learner.limit_states(), space_of(self.learner.problem).at(np.array([station[0]]))
        views = [LimitStateAtDesign.of(whole, place) for whole in wholes]
        self._probings += 1
        is_contradicted = self.refinement.probe(views, views[station[1]], self.states[station].pf)
        self._is_probed = not is_contradicted or self._probings >= _MOST_PROBINGS

    def _check(self) -> None:
        stations, telling = [], self._telling()
        columns = sorted({column for _, column in telling})
        for column in columns:
            own = [one for one in telling if one[1] == column]
            places = np.linspace(0, len(own) - 1, max(_CHECKED_STATIONS // len(columns), 2)).round().astype(int)
            stations += [own[place] for place in np.unique(places)]
        count = max(_CHECK_RUNS, -(-self.refinement.verify * len(columns) // max(len(stations), 1)))
        checks = self.refinement.check([self.states[one] for one in stations], count) if stations else []
        self.checks = dict(zip(stations, checks, strict=True))
        self._is_checked = all(
            is_confirmed(check, self.allowed_error(self.states[one])) for one, check in self.checks.items()
        )
