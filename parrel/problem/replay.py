"""Making a resumed analysis ask for the points that it has already paid for.

Another CPU's rounding can steer an adaptive method elsewhere, so its choices are recorded before they are run.
Each record is filed under what it is for, so that a changed budget cannot hand it to another step.
"""

from collections.abc import Callable, MutableMapping, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from parrel.arrays import Array

Value = TypeVar("Value")
_ROUNDING = 1e-6  # in u; a hundredth of the shortest finite-difference step


class Memory(Protocol):
    """An analysis's corner of the store."""

    notes: MutableMapping[str, Any]

    @property
    def unlabelled(self) -> Sequence[Array]:
        """The batches that format 1 recorded, in order and without their purposes."""

    def recall(self, purpose: str) -> Array | None: ...

    def record(self, purpose: str, u: Array) -> None: ...


class Replay:
    def __init__(self, memory: Memory) -> None:
        self._memory, self.notes = memory, memory.notes
        self._unlabelled = list(memory.unlabelled)
        self._search_steps = 0

    def points(self, purpose: str, choose: Callable[[], Array]) -> Array:
        """The points that `choose` picks, or picked for this purpose before a restart. Run them as fixed.

        It is for choices that rounding can change altogether, such as the best of many candidates. The purpose
        must name whatever a larger budget would change, such as the step.
        """
        u = self._memory.recall(purpose)
        if u is None:
            u = choose()
            if self._unlabelled and self._unlabelled[0].shape == u.shape:
                u = self._unlabelled[0]
            self._memory.record(purpose, u)
        self._pass(u)
        return u

    def search_step(self, u: Array) -> Array:
        """These points, or the recorded ones if they differ only by rounding."""
        self._search_steps += 1
        purpose = f"search step {self._search_steps}"
        for recorded in (self._memory.recall(purpose), *self._unlabelled[:1]):
            if recorded is not None and recorded.shape == u.shape and np.allclose(recorded, u, 0, _ROUNDING):
                self._pass(recorded)
                return recorded
        self._unlabelled = []
        self._memory.record(purpose, u)
        return u

    def _pass(self, u: Array) -> None:
        """Format 1's batches serve in their order, and only until the analysis takes another way."""
        on_the_same_way = bool(self._unlabelled) and np.array_equal(self._unlabelled[0], u)
        self._unlabelled = self._unlabelled[1:] if on_the_same_way else []

    def take_unlabelled(self, dimension: int) -> Array:
        """All of format 1's points at once, for a method that must not mistake one of its steps for another."""
        points, self._unlabelled = np.vstack([np.empty((0, dimension)), *self._unlabelled]), []
        return points

    def value(self, purpose: str, value: Value) -> Value:
        """The JSON value that was first given for this purpose."""
        first: Value = self.notes.setdefault(purpose, value)
        return first

    def outcome(self, purpose: str, find: Callable[[], Value]) -> Value:
        """The same for a value that is dear to find, or that would come out otherwise today."""
        return self.value(purpose, self.notes[purpose] if purpose in self.notes else find())
