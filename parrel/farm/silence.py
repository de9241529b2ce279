"""Noticing a rank that has died. A launcher normally ends the job then, but plain srun does not."""

import time

BEAT_SECONDS = 5.0
SILENCE_SECONDS = 120.0


class AttentiveClock:
    """Counts only the time spent listening, so that a suspended and resumed job suspects nobody."""

    def __init__(self) -> None:
        self._seconds, self._last = 0.0, time.monotonic()

    def read(self) -> float:
        now = time.monotonic()
        self._seconds += min(now - self._last, 1.0)
        self._last = now
        return self._seconds
