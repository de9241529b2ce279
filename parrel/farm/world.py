"""The one place that touches mpi4py. Nothing here blocks in MPI, where a rank would spin and miss signals."""

import os
import pickle
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from parrel.errors import InputError
from parrel.farm.launch import is_on_one_host, launched_size, launcher_advice

SHORTEST_PAUSE, LONGEST_PAUSE = 1e-4, 5e-3
_PICKLED = 1  # the tag of `send_pickled`


class World:
    """Messages between the ranks of this job, on a communicator of parrel's own."""

    def __init__(self) -> None:
        started = launched_size() or 1
        try:
            import mpi4py

            mpi4py.rc.thread_level = "serialized"
            _refuse_certain_abort(started)
            with _no_needless_ports():
                from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"started by an MPI launcher, but no MPI library can be loaded ({str(error).splitlines()[0]}). "
                "Load your site's MPI module, install parrel's [mpich] extra, or run without the launcher"
            ) from None
        name, version = MPI.get_vendor()
        self.vendor = f"{name} {'.'.join(map(str, version))}"
        if MPI.COMM_WORLD.size == 1 and started > 1:
            raise InputError(
                f"the launcher started {started} separate processes, each rank 0 of its own world "
                f"({self.vendor}). {launcher_advice()}"
            )
        self._comm, joining = MPI.COMM_WORLD.Idup()
        while not joining.Test():
            time.sleep(LONGEST_PAUSE / 5)
        _unlink_shared_memory()
        self.takes_threads = MPI.Query_thread() >= MPI.THREAD_SERIALIZED
        self._turn = threading.Lock()
        self._status = MPI.Status()
        self._sending: list[tuple[int, Any]] = []
        self._abandoned: list[tuple[int, Any]] = []  # MPI may still read their buffers
        self.rank, self.size = self._comm.rank, self._comm.size

    def send(self, rank: int, kind: str, detail: Any = None) -> None:
        with self._turn:
            request = self._comm.isend((kind, detail), dest=rank)
            if not request.Test():
                self._sending.append((rank, request))

    def send_pickled(self, rank: int, message: bytes) -> None:
        """A pickled (kind, detail). It is not copied, so one buffer serves any number of ranks."""
        with self._turn:
            self._sending.append((rank, self._comm.Isend(message, dest=rank, tag=_PICKLED)))

    def give_up_on(self, rank: int) -> None:
        """What is under way to a rank that hangs must not keep this one polling."""
        with self._turn:
            self._abandoned += [sending for sending in self._sending if sending[0] == rank]
            self._sending = [sending for sending in self._sending if sending[0] != rank]

    @property
    def sending(self) -> bool:
        """Whether a long message is under way. It moves only while this rank keeps calling `receive`."""
        return bool(self._sending)

    def receive(self) -> list[tuple[int, str, Any]]:
        """The messages that have arrived, as (rank, kind, detail)."""
        messages: list[tuple[int, str, Any]] = []
        with self._turn:
            if self._sending:
                self._sending = [(rank, request) for rank, request in self._sending if not request.Test()]
            # A probe that finds nothing may itself be what brings a message in.
            for _ in range(2):
                while len(messages) < 1000 and (message := self._comm.improbe(status=self._status)) is not None:
                    if self._status.tag == _PICKLED:
                        message.Recv(pickled := bytearray(self._status.Get_count()))
                        kind, detail = pickle.loads(pickled)
                    else:
                        kind, detail = message.recv()
                    messages.append((self._status.source, kind, detail))
        return messages

    def close(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while self._sending and time.monotonic() < end:
            self.receive()
            time.sleep(SHORTEST_PAUSE * 10)
        self._comm.Free()

    def abort(self, code: int) -> NoReturn:
        with self._turn:
            self._comm.Abort(code)
        os._exit(code)  # some launchers let MPI_Abort return before they act


def library_version() -> str | None:
    """How the MPI library that mpi4py loads describes itself; None without one. MPI is not started."""
    try:
        import mpi4py

        mpi4py.rc.initialize = False
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI.Get_library_version()


@contextmanager
def _no_needless_ports() -> Iterator[None]:
    """UCX, which the mpich wheel uses, would listen on every interface even for ranks that share a host."""
    confine = "UCX_TLS" not in os.environ and is_on_one_host()
    if confine:
        os.environ["UCX_TLS"] = "self,sm"
    try:
        yield
    finally:
        if confine:
            del os.environ["UCX_TLS"]  # a solver may span hosts


def _unlink_shared_memory() -> None:
    """MPICH 5 names a segment after the job and step, and removes it only in MPI_Finalize.

    After a kill it would stay in the node's memory, and the requeued job, which has the same id, would take it for
    its own and abort or hang. Every rank has it mapped by now, so its name is no longer needed.
    """
    with suppress(OSError):
        for segment in re.findall(rb"/dev/shm/mpich_shm_\w+$", Path("/proc/self/maps").read_bytes(), re.MULTILINE):
            os.unlink(segment)


def _refuse_certain_abort(started: int) -> None:
    """Under plain srun, Open MPI dies inside MPI_Init before the check above can speak."""
    if started > 1 and not any(name.startswith(("PMI_", "PMIX_", "OMPI_COMM_", "PALS_")) for name in os.environ):
        raise InputError(
            f"srun started {started} separate processes, each of which would be rank 0. {launcher_advice()}"
        )
