"""One solver at a time, in a thread of its own. Every worker of every pool is one of these."""

import threading
import time
import traceback
from collections import deque
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NamedTuple

from parrel.arrays import Array
from parrel.errors import InputError, ParrelError, Stopped
from parrel.solvers.model import FarmedModel, Runner
from parrel.stopping import Stop


class Task(NamedTuple):
    points: Array
    seconds: float  # after which the points not yet begun are handed back


# (worker, kind, detail). The kinds: "outcome" with (Outcome, seconds), in the task's order;
# "error" with a ParrelError; and "idle", which ends every task.
Event = tuple[int, str, Any]


class Mailbox:
    """Events for one reader. An outcome does not wake it: the end of the task does, or its own timeout.

    A slow run is a task of its own and so is read at once, while quick ones share a message and a record.
    """

    def __init__(self) -> None:
        self._events: deque[Event] = deque()
        # Not a SimpleQueue: in Python 3.11 its get() waits for ever if the timeout passes at the wrong moment.
        # And a bare lock, released to ring, because rank 0 waits on it hundreds of times a second.
        self._bell = threading.Lock()
        self._bell.acquire()

    def put(self, event: Event) -> None:
        self._events.append(event)
        if event[1] != "outcome":
            with suppress(RuntimeError):  # already rung
                self._bell.release()

    def wait(self, timeout: float) -> bool:
        """Whether the bell rang in time."""
        return self._bell.acquire(timeout=timeout)

    def drain(self, timeout: float) -> list[Event]:
        """All waiting events, after waiting up to `timeout` for the bell."""
        self.wait(timeout)
        return [self._events.popleft() for _ in range(len(self._events))]


def portable(error: ParrelError) -> ParrelError:
    """The same message and exit status, in a class that another rank is sure to unpickle."""
    return next(kind for kind in (Stopped, InputError, ParrelError) if isinstance(error, kind))(str(error))


class _TaskStop(Stop):
    """The job's stop, and one for the present task alone."""

    def __init__(self, job: Stop) -> None:
        super().__init__()
        self._job = job

    @property
    def requested(self) -> bool:
        if self._job.requested:
            self.reason = self._job.reason
        return bool(self.reason)


class Slot:
    def __init__(self, worker: int, model: FarmedModel, out: Path, stop: Stop, events: Mailbox) -> None:
        self._worker, self._model, self._out, self._events = worker, model, out, events
        self._stop, self._job_stop = _TaskStop(stop), stop
        self._tasks: SimpleQueue[Task | None] = SimpleQueue()
        self._runner: Runner | None = None
        self._thread = threading.Thread(target=self._serve, name=f"parrel-slot-{worker}", daemon=True)
        self._thread.start()

    def submit(self, task: Task) -> None:
        """Only once the last task has ended."""
        self._stop.reason = ""
        self._tasks.put(task)

    def cut(self) -> None:
        """End the present task, and stay ready for another."""
        self._stop.request("the run is no longer needed")

    def finish(self) -> None:
        self._tasks.put(None)

    def join(self, seconds: float | None = None) -> None:
        self._thread.join(seconds)

    def _serve(self) -> None:
        while task := self._tasks.get():
            try:
                self._solve(task)
            except ParrelError as error:
                if self._job_stop.requested or not isinstance(error, Stopped):
                    self._events.put((self._worker, "error", portable(error)))
            except BaseException:
                fault = ParrelError(f"worker {self._worker} failed:\n{traceback.format_exc()}")
                self._events.put((self._worker, "error", fault))
            self._events.put((self._worker, "idle", None))
        if self._runner:
            self._runner.close()

    def _solve(self, task: Task) -> None:
        self._stop.check()
        self._runner = self._runner or self._model.runner(self._out, self._stop)
        last = time.monotonic()
        for outcome in self._runner.solve(task.points, last + task.seconds):
            if outcome.reason:
                # The signal that asked for the stop may be what made it fail.
                self._stop.check()
            now = time.monotonic()
            self._events.put((self._worker, "outcome", (outcome, now - last)))
            last = now
