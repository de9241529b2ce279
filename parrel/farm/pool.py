"""Workers as the master sees them, and the local pool, which needs no MPI."""

import os
from pathlib import Path

from parrel.farm.slot import Event, Mailbox, Slot, Task
from parrel.parallel.compute import Compute
from parrel.solvers.model import FarmedModel
from parrel.stopping import Stop

TICK_SECONDS = 0.1


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, max(1, int(quota) // int(period)))
    except (OSError, ValueError):
        pass  # no container limit
    # A site that does not confine its jobs shows them the whole node.
    granted = os.environ.get("SLURM_CPUS_ON_NODE", "")
    return min(cores, int(granted)) if granted.isdigit() else cores


class Pool:
    """Workers in this process. Each starts when it is first given work."""

    def __init__(self, stop: Stop, workers: int | None = None) -> None:
        self.stop = stop
        self.size = workers or 1
        self._asked = workers
        self._events = Mailbox()
        self._slots: dict[int, Slot] = {}

    @property
    def description(self) -> str:
        return f"{self.size} local worker{'s' * (self.size > 1)}"

    def plan(self, cores_per_solver: int) -> Compute:
        """Settle the number of workers, and say where dask tasks run."""
        self.size = self._asked or max(1, usable_cores() // cores_per_solver)
        threads = min(usable_cores(), self._asked * cores_per_solver) if self._asked else usable_cores()
        return Compute(threads, stop=self.stop)

    def start(self, model: FarmedModel, out: Path) -> None:
        self._model, self._out = model, out

    def send(self, worker: int, task: Task) -> None:
        if worker not in self._slots:
            self._slots[worker] = Slot(worker, self._model, self._out, self.stop, self._events)
        self._slots[worker].submit(task)

    def receive(self, pause: float) -> list[Event]:
        """What has happened. Waits a moment if nothing has; `pause` is the delay that would not matter."""
        return self._events.drain(TICK_SECONDS)

    def cancel(self, reason: str) -> None:
        """Cut off every run in flight."""
        self.stop.request(reason)

    def close(self) -> None:
        for slot in self._slots.values():
            slot.finish()
        for slot in self._slots.values():
            slot.join()
        self._slots = {}
