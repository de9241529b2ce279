"""Scaling the members of systems to like slopes, so that a search does not follow the one with the least units."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parrel.arrays import Array
from parrel.formulas.outputs import Outputs
from parrel.problem.runs import Runs

_USUAL_BETA = 3.0  # a member that has not moved is taken to reach zero this far out


class SystemScaling:
    def __init__(self, outputs: Outputs, runs: Runs) -> None:
        self._outputs, self._runs = outputs, runs

    @property
    def outputs(self) -> Outputs:
        # A Python model without [responses] shows all its responses only after the first run.
        if self._outputs.responses != self._runs.responses:
            self._outputs = replace(self._outputs, responses=self._runs.responses)
        return self._outputs

    @property
    def is_open(self) -> bool:
        return bool(self._outputs.systems and not self._outputs.weights)

    def settle(self, u: Array, margins: Callable[[], Array]) -> None:
        """From the first points (points, dimension) that differ, and their margins (points, limit states)."""
        if self.is_open and np.ptp(u, axis=0).any():
            weights = {}
            for name, g in zip(self._outputs.limit_states, margins().T, strict=False):
                finite = g[np.isfinite(g)] if np.isfinite(g).any() else np.ones(1)
                slope = np.mean(np.abs(finite - np.median(finite))) / np.sqrt(u.var(axis=0).mean())
                weights[name] = 1 / float(slope or abs(finite[0]) / _USUAL_BETA or 1)
            self._outputs = replace(self.outputs, weights=weights)
