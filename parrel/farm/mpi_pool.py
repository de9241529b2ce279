"""Rank 0's side of an MPI job: a local worker for itself, and one on each other rank."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from parrel.errors import ParrelError, Stopped
from parrel.farm.hosts import choose_addresses, this_host
from parrel.farm.pool import TICK_SECONDS, Pool
from parrel.farm.silence import BEAT_SECONDS, SILENCE_SECONDS, AttentiveClock
from parrel.farm.slot import Event, Task, portable
from parrel.farm.world import LONGEST_PAUSE, SHORTEST_PAUSE, World
from parrel.parallel.compute import Compute
from parrel.solvers.model import FarmedModel
from parrel.stopping import Stop

_PARTING_SECONDS = 20.0
# Each poll takes the core from rank 0's own solver, and each pause leaves a finished rank idle.
_LONGEST_POLL = 0.01


class _JobStop(Stop):
    """Rank 0's stop while dask works: a signal to any other rank must be heard then too."""

    def __init__(self, own: Stop, listen: Callable[[], list[Event]]) -> None:
        super().__init__()
        self._own, self._listen, self._thread = own, listen, threading.get_ident()

    @property
    def requested(self) -> bool:
        for _, kind, detail in self._listen() if threading.get_ident() == self._thread else ():
            if kind == "error":
                self._own.request(str(detail))
        if self._own.requested:
            self.request(self._own.reason)
        return bool(self.reason)


class MpiPool(Pool):
    def __init__(self, world: World, stop: Stop) -> None:
        super().__init__(stop, world.size)
        self._world = world
        self._others = range(1, world.size)
        self._heard: dict[int, float] = {}  # of the ranks that are solving
        self._clock, self._checked = AttentiveClock(), 0.0
        self._briefed: set[int] = set()
        self._node: Any = None
        self._parting = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="parrel-beat", daemon=True)
        self._heart.start()

    def _beat(self) -> None:
        """Rank 1 ends the job if these cease."""
        while self.size > 1 and self._world.takes_threads:
            self._world.send(1, "beat")
            if self._parting.wait(BEAT_SECONDS):
                return

    @property
    def description(self) -> str:
        return f"{self.size} MPI rank{'s' * (self.size > 1)} ({self._world.vendor})"

    def plan(self, cores_per_solver: int) -> Compute:
        self._threads = cores_per_solver
        stop = _JobStop(self.stop, self._from_ranks)
        return Compute(cores_per_solver, self._start_dask if self.size > 1 else None, stop)

    def start(self, model: FarmedModel, out: Path) -> None:
        super().start(model, out)
        self._briefed = set()
        # The model may be large and goes only to ranks that get work. Its code they can load meanwhile.
        for rank in self._others:
            self._world.send(rank, "solver", type(model).__module__)

    def send(self, worker: int, task: Task) -> None:
        if worker == 0:
            super().send(worker, task)
            return
        if worker not in self._briefed:
            self._world.send(worker, "model", (self._model, self._out))
            self._briefed.add(worker)
        self._world.send(worker, "task", task)
        self._heard[worker] = self._clock.read()

    def receive(self, pause: float) -> list[Event]:
        pause = min(max(pause, SHORTEST_PAUSE), LONGEST_PAUSE if self._world.sending else _LONGEST_POLL)
        # Polling here costs a fraction of a turn of the master's loop.
        for _ in range(round(TICK_SECONDS / _LONGEST_POLL)):
            if (events := self._from_ranks()) or self._events.wait(pause):
                break
        return events + self._events.drain(0.0)

    def _from_ranks(self) -> list[Event]:
        events: list[Event] = []
        now = self._clock.read()
        for rank, _, sent in self._world.receive():
            events += sent
            if any(kind == "idle" for _, kind, _ in sent):
                del self._heard[rank]
            elif rank in self._heard:
                self._heard[rank] = now
        if now - self._checked > 1:
            self._checked = now
            for rank in (rank for rank, heard in self._heard.items() if now - heard > SILENCE_SECONDS):
                events.append((rank, "error", Stopped(f"rank {rank} has stopped answering")))
        return events

    def cancel(self, reason: str) -> None:
        super().cancel(reason)
        for rank in self._others:
            self._world.send(rank, "cancel", reason)

    def _ask(self, kind: str, details: list[Any], seconds: float, parting: bool = False) -> dict[int, Any]:
        """Send each other rank its detail and collect the answers; fewer if some never come."""
        for rank in self._others:
            self._world.send(rank, kind, details[rank])
        answers: dict[int, Any] = {}
        end = self._clock.read() + seconds
        while len(answers) < len(self._others) and self._clock.read() < end:
            for rank, answered, detail in self._world.receive():
                if answered == kind:
                    answers[rank] = detail
                elif answered == "events" and not parting:
                    for _, _, error in detail:
                        raise error
            if not parting:
                self.stop.check()
            time.sleep(LONGEST_PAUSE / 2)
        if len(answers) < len(self._others) and not parting:
            raise Stopped(f"rank {min(set(self._others) - set(answers))} has stopped answering")
        return answers

    def _start_dask(self) -> Any:
        """The ranks that ran solvers become dask workers."""
        hosts = {0: this_host(), **self._ask("host", [None] * self.size, SILENCE_SECONDS)}
        addresses = choose_addresses([hosts[rank] for rank in range(self.size)], os.environ.get("PARREL_INTERFACE"))
        from parrel.parallel.cluster import Node

        self._node = Node(addresses[0])
        invitation = self._node.start_scheduler()
        logging.getLogger("parrel.farm").info("dask scheduler at %s", invitation.address)
        self._node.start_worker(invitation, self._threads)
        self._ask("dask", [(address, invitation, self._threads) for address in addresses], SILENCE_SECONDS)
        return self._node.client(invitation)

    def dismiss(self, ending: Any) -> None:
        """Let the other ranks go, each with the job's results or its error."""
        self.close()
        if self._node:
            self._node.close_client()
        self._parting.set()
        self._heart.join()
        ending = portable(ending) if isinstance(ending, ParrelError) else ending
        seconds = _PARTING_SECONDS if self.stop.requested else SILENCE_SECONDS
        gone = self._ask("end", [ending] * self.size, seconds, parting=True)
        if len(gone) < len(self._others):
            # MPI_Finalize would wait for the missing rank for ever.
            missing = min(set(self._others) - set(gone))
            print(f"parrel: {ending if isinstance(ending, BaseException) else 'done'}", file=sys.stderr)
            print(f"parrel: rank {missing} does not answer, so the job is ended", file=sys.stderr, flush=True)
            self._world.abort(ending.exit_code if isinstance(ending, ParrelError) else Stopped.exit_code)
        if self._node:
            self._node.close()
        self._world.close(_PARTING_SECONDS)
