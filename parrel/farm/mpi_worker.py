"""What every rank but 0 does: solve what it is sent, then lend itself to dask."""

import os
import socket
import sys
import time
import traceback
from importlib import import_module
from typing import Any

from parrel.errors import ParrelError, Stopped
from parrel.farm.hosts import this_host
from parrel.farm.silence import BEAT_SECONDS, SILENCE_SECONDS, AttentiveClock
from parrel.farm.slot import Mailbox, Slot
from parrel.farm.world import LONGEST_PAUSE, SHORTEST_PAUSE, World
from parrel.stopping import Stop

_LISTEN_SECONDS = 0.1


def serve(world: World, stop: Stop) -> Any:
    """Work until rank 0 ends the job, and return what it ended with."""
    try:
        return _Worker(world, stop).serve()
    except BaseException:
        # The others would wait for this rank for ever.
        print(f"parrel: rank {world.rank} failed:\n{traceback.format_exc()}", file=sys.stderr, flush=True)
        world.abort(1)


def _prepare_for_dask() -> None:
    """Load what the first task would, while rank 0 starts the scheduler."""
    import parrel.parallel.cluster
    import parrel.sampling.estimate  # noqa: F401
    from parrel.jit.compiled import start_compiler

    start_compiler()


class _Worker:
    def __init__(self, world: World, stop: Stop) -> None:
        self._world, self._stop = world, stop
        self._events = Mailbox()
        self._slot: Slot | None = None
        self._node: Any = None
        self._solving = self._stop_known = False
        self._active = time.monotonic()
        self._clock = AttentiveClock()
        self._last_beat: float | None = None  # only rank 1 is sent any

    def serve(self) -> Any:
        self._world.send(0, "name", (socket.gethostname(), os.getpid()))
        while True:
            for _, kind, detail in self._world.receive():
                if kind == "end":
                    self._leave()
                    return detail
                if kind == "beat":
                    self._last_beat = self._clock.read()
                else:
                    self._obey(kind, detail)
                    self._active = time.monotonic()
            self._watch_rank_0()
            quiet = time.monotonic() - self._active
            pause = min(max(quiet / 10, SHORTEST_PAUSE), LONGEST_PAUSE if quiet < 1 else 2 * LONGEST_PAUSE)
            events = self._events.drain(_LISTEN_SECONDS if self._solving and not self._world.sending else pause)
            if self._stop.requested and not self._stop_known:
                self._stop_known = True
                events.append((self._world.rank, "error", Stopped(f"{self._stop.reason} on rank {self._world.rank}")))
            if events or ((self._solving or self._node) and quiet > BEAT_SECONDS):
                self._world.send(0, "events", events)
                self._solving &= all(kind != "idle" for _, kind, _ in events)
                self._active = time.monotonic()

    def _watch_rank_0(self) -> None:
        # Patient, because a user's compiled code on rank 0 can hold up its beats.
        if self._last_beat is not None and self._clock.read() - self._last_beat > 5 * SILENCE_SECONDS:
            print("parrel: rank 0 has stopped answering; the same command resumes", file=sys.stderr, flush=True)
            self._world.abort(Stopped.exit_code)

    def _obey(self, kind: str, detail: Any) -> None:
        if kind == "solver":
            import_module(detail)
        elif kind == "model":
            self._slot = Slot(self._world.rank, detail[0], detail[1], self._stop, self._events)
        elif kind == "task" and self._slot:
            self._solving = True
            self._slot.submit(detail)
        elif kind == "cut" and self._slot:
            self._slot.cut()
        elif kind == "cancel":
            self._stop_known = True
            self._stop.request(detail)
        elif kind == "host":
            self._world.send(0, kind, this_host())
            _prepare_for_dask()
        elif kind == "dask":
            self._join_dask(*detail)

    def _join_dask(self, address: str, invitation: Any, threads: int) -> None:
        from parrel.parallel.cluster import Node

        self._node = Node(address)
        try:
            self._node.start_worker(invitation, threads)
        except (OSError, RuntimeError) as error:
            trouble = ParrelError(
                f"rank {self._world.rank} cannot reach dask on rank 0 at {invitation.address} ({error}); "
                "set PARREL_INTERFACE to a network interface that joins the hosts"
            )
            self._world.send(0, "dask", trouble)
        else:
            self._world.send(0, "dask")

    def _leave(self) -> None:
        if self._slot:
            self._stop.request("the job is ending")
            self._slot.finish()
            self._slot.join()
        if self._node:
            self._node.close()
        self._world.send(0, "end")
        self._world.close(10)
