"""One writer per output folder. The lock dies with its process, so nobody ever has to remove it.

Some cluster file systems have no locks, or only locks local to a node. The holder therefore also
touches the file every few seconds, and a file that another host keeps touching counts as held.
"""

import fcntl
import json
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from parrel.errors import InputError
from parrel.store.files import LOCK

BEAT_SECONDS = 2.0
_STALE_SECONDS = 15.0
_CLOCK_SKEW_SECONDS = 3600.0


def _try_lock(file: int, mode: int) -> bool | None:
    """None where the file system has no locks."""
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _stated_holder(path: Path) -> tuple[dict[str, Any], float]:
    """Who wrote the file, and when it was last touched."""
    try:
        # Opening makes NFS ask the server again.
        with path.open() as file:
            return json.load(file), os.fstat(file.fileno()).st_mtime
    except (OSError, ValueError):
        return {}, 0.0


def _may_be_alive(path: Path, locks_work: bool, seconds: float) -> bool:
    stated, touched = _stated_holder(path)
    unseen = stated.get("host") != socket.gethostname() or not locks_work
    return bool(stated) and unseen and time.time() - touched < seconds


def holder(out: Path) -> dict[str, Any] | None:
    """The live job's host, pid and SLURM job, if there is one."""
    try:
        with (out / LOCK).open("rb") as file:
            free = _try_lock(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return None
    alive = free is False or _may_be_alive(out / LOCK, free is not None, _STALE_SECONDS)
    return _stated_holder(out / LOCK)[0] if alive else None


class Lock:
    def __init__(self, out: Path) -> None:
        self._path = out / LOCK
        self._file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            self._acquire()
            mine = {"host": socket.gethostname(), "pid": os.getpid(), "job": os.environ.get("SLURM_JOB_ID")}
            os.pwrite(self._file, json.dumps(mine).encode().ljust(256), 0)
            os.fsync(self._file)
        except BaseException:
            os.close(self._file)
            raise
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def _acquire(self) -> None:
        # `parrel status` holds it for an instant, and a killed job needs a moment to go.
        for _ in range(40):
            if (locked := _try_lock(self._file, fcntl.LOCK_EX)) is not False:
                break
            time.sleep(0.05)
        touched = _stated_holder(self._path)[1]
        # The file's age alone cannot clear it, since the hosts' clocks may differ: it is watched.
        end = time.monotonic() + _STALE_SECONDS
        while locked is not False and time.monotonic() < end:
            if not _may_be_alive(self._path, locked is not None, _CLOCK_SKEW_SECONDS):
                break
            time.sleep(BEAT_SECONDS / 4)
            stated, latest = _stated_holder(self._path)
            if stated and latest != touched:
                locked = False
        if locked is False:
            stated = _stated_holder(self._path)[0]
            who = f" (process {stated['pid']} on {stated['host']})" if stated else ""
            raise InputError(
                f"{self._path.parent}: this study is already running{who}. "
                "Watch it with `parrel status`, wait for it, or use another --out"
            )

    def _beat(self) -> None:
        while not self._released.wait(BEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._file)

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            os.ftruncate(self._file, 0)
        os.close(self._file)
