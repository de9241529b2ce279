"""dask's `distributed` inside the job's own processes.

All traffic is TLS with a key made for this job, which travels by MPI alone: a plain scheduler
would run code for anyone who can reach it. The HTTP servers cannot be switched off, so they get
no routes and stay on loopback.
"""

import asyncio
import logging
import threading
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import dask
from distributed import Client, KilledWorker, Scheduler, Security, Worker
from distributed.client import ClosedClientError
from distributed.comm import CommClosedError

from parrel.errors import InputError, Stopped
from parrel.parallel.certificate import job_security
from parrel.version import __version__

_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "10 GB",
}
_PRIVATE_HTTP = "127.0.0.1:0"
_JOIN_SECONDS = 60
_CONNECT_SECONDS = 15


class Invitation(NamedTuple):
    address: str
    security: Security


class Node:
    """This process's part of the cluster, served by a background thread."""

    def __init__(self, host: str) -> None:
        self._host = host
        self._settings = dask.config.set(_SETTINGS)
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self._servers: list[Any] = []
        self._client: Client | None = None
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, name="parrel-dask", daemon=True).start()

    def _wait(self, work: Coroutine[Any, Any, Any], seconds: float) -> Any:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(seconds)

    def _start(self, kind: Any, *arguments: Any, **options: Any) -> Any:
        async def start() -> Any:
            return await kind(
                *arguments,
                host=self._host,
                port=0,
                protocol="tls",
                dashboard=False,
                dashboard_address=_PRIVATE_HTTP,
                **options,
            )

        self._servers.append(self._wait(start(), 2 * _JOIN_SECONDS))
        return self._servers[-1]

    def start_scheduler(self) -> Invitation:
        security = job_security()
        return Invitation(self._start(Scheduler, security=security).address, security)

    def start_worker(self, invitation: Invitation, threads: int) -> None:
        self._start(
            Worker,
            invitation.address,
            security=invitation.security,
            nthreads=threads,
            memory_limit=0,
            death_timeout=_JOIN_SECONDS,
        )

    def client(self, invitation: Invitation) -> Client:
        self._client = Client(invitation.address, security=invitation.security, set_as_default=False)
        return self._client

    def close_client(self) -> None:
        if self._client:
            with suppress(OSError):
                self._client.close(timeout=5)

    def close(self) -> None:
        for server in reversed(self._servers):
            closing = server.close(executor_wait=False) if isinstance(server, Worker) else server.close()
            with suppress(OSError):
                self._wait(closing, 5)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._settings.__exit__(None, None, None)


@contextmanager
def connect(address: str, tell: Callable[[str], None]) -> Iterator[Client]:
    """A client of someone else's cluster; its TLS files come from dask's own configuration."""
    try:
        client = Client(address, set_as_default=False, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address}: no dask scheduler answers there ({error}); check the address"
        ) from None
    try:
        _check_versions(client, address)
        if not client.nthreads():
            tell(f"the dask cluster at {address} has no workers yet; the reductions will wait for some")
        yield client
    except (CancelledError, ClosedClientError, CommClosedError, KilledWorker) as error:
        raise Stopped(f"the dask cluster at {address} was lost ({type(error).__name__})") from None
    finally:
        with suppress(OSError):
            client.close(timeout=5)


def _check_versions(client: Client, address: str) -> None:
    """Another version could draw other samples, and the scheduler too must unpickle the tasks."""

    def installed() -> str:  # a local function travels whole, so it also runs where parrel is missing
        try:
            return str(__import__("parrel").__version__)
        except (ImportError, AttributeError):
            return ""

    for where, version in {"the scheduler": client.run_on_scheduler(installed), **client.run(installed)}.items():
        if version != __version__:
            has = f"parrel {version}" if version else "no parrel"
            raise InputError(f"--scheduler {address}: {where} has {has}; install parrel {__version__} there")
