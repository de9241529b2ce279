"""One limit state's progress through active learning."""

import math
from dataclasses import dataclass, field

from parrel.learning.assessment import NEGLIGIBLE, Assessment
from parrel.learning.checks import Check
from parrel.learning.limit_state import LimitStateSurrogate
from parrel.records import HistoryStep
from parrel.reliability.mixture import Mixture


@dataclass(eq=False)
class Track:
    target: float  # the relative error of Pf that will do
    now: Assessment | None = None
    density: Mixture | None = None
    # The surrogate that was tested, what the test found, and whether it was a correction.
    tested: LimitStateSurrogate | None = None
    check: Check | None = None
    corrected: bool = False
    done: bool = False
    error: float = math.inf  # once done
    next_correction: int = 0
    history: list[HistoryStep] = field(default_factory=list)

    @property
    def state(self) -> Assessment:
        assert self.now is not None
        return self.now

    @property
    def is_sure(self) -> bool:
        return self.state.error <= self.target

    @property
    def has_limit(self) -> bool:
        """Whether there is a surface between safe and failed that runs could test."""
        return NEGLIGIBLE < self.state.pf < 1 - 1e-6 and bool(self.state.limit_state.responses)
