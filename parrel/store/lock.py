"""One writer per output folder. The lock dies with its process, so nobody ever has to remove it.

Some cluster file systems have no locks, or only locks local to a node. The holder therefore also
touches the file every few seconds, and a file that another host keeps touching counts as held.

A job that is suspended there stops touching it, and another may take the study over. So each job puts a token of its
own in the file, and looks for it before every write. It could still be suspended between the look and the write. For
that, whoever takes over removes its half-made files and gives the journal a new inode.
"""

import fcntl
import json
import os
import secrets
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from parrel.atomic import replace_file
from parrel.errors import InputError, ParrelError
from parrel.store.files import JOURNAL, LIVE, LOCK, REPORT, RESULTS, SNAPSHOT

BEAT_SECONDS = 2.0
_STALE_SECONDS = 15.0
_CLOCK_SKEW_SECONDS = 3600.0


class StudyLost(ParrelError):
    """Another job has taken the study over."""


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
    return {key: value for key, value in _stated_holder(out / LOCK)[0].items() if key != "token"} if alive else None


class Lock:
    def __init__(self, out: Path) -> None:
        self._path = out / LOCK
        self._file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            self._acquire()
            mine = {"host": socket.gethostname(), "pid": os.getpid(), "job": os.environ.get("SLURM_JOB_ID")}
            self._content = json.dumps(mine | {"token": secrets.token_hex(8)}).encode().ljust(256)
            self._is_lost, was_held = False, bool(os.fstat(self._file).st_size)
            os.pwrite(self._file, self._content, 0)
            os.fsync(self._file)
            if was_held:
                self._shut_out_the_last_holder(out)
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

    def _shut_out_the_last_holder(self, out: Path) -> None:
        for name in (SNAPSHOT, JOURNAL, LIVE, RESULTS, REPORT):
            for half_made in out.glob(f".{name}.*"):
                half_made.unlink(missing_ok=True)
        # On a full disk nothing can be written anyway, and the store will say so.
        with suppress(OSError):
            self.replace(out / JOURNAL, (out / JOURNAL).read_bytes())

    @property
    def is_held(self) -> bool:
        """Once false, it stays so. A lock file that is gone or unreadable shows no other job."""
        with suppress(OSError):
            # Opening makes NFS ask the server again.
            file = os.open(self._path, os.O_RDONLY)
            try:
                self._is_lost |= os.read(file, len(self._content)) != self._content
            finally:
                os.close(file)
        return not self._is_lost

    def check(self, look: bool = True) -> None:
        """Without `look`, it relies on what the last beat saw."""
        if self._is_lost or (look and not self.is_held):
            raise StudyLost(
                f"{self._path.parent}: another job has taken this study over, probably while this one was suspended. "
                "This one ends without writing anything; see `parrel status`"
            )

    def replace(self, path: Path, content: bytes | memoryview, durable: bool = True) -> None:
        """Replace one of the study's files, if the study is still this job's."""
        self.check()
        try:
            replace_file(path, content, durable, shared=True, check=self.check)
        except FileNotFoundError:
            self.check()
            raise

    def _beat(self) -> None:
        while not self._released.wait(BEAT_SECONDS) and self.is_held:
            with suppress(OSError):
                os.utime(self._file)

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            if self.is_held:
                os.ftruncate(self._file, 0)
        os.close(self._file)
