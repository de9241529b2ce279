"""An empty folder for every attempt, and what becomes of it."""

import errno
import os
import re
import secrets
import shutil
import socket
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from parrel.errors import InputError, ParrelError

STDOUT, STDERR, NOTE = "stdout", "stderr", "parrel-run.txt"
FULL_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_CHUNK_BYTES = 65_536
_PROBE_BYTES = 65_536
_LOW_SPACE_BYTES = 1_000_000


def write_file(path: str | Path, data: bytes, mode: int = 0o666) -> None:
    handle = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode)
    try:
        left = memoryview(data)
        while left:
            left = left[os.write(handle, left) :]
    finally:
        os.close(handle)


def read_file(path: str) -> bytes:
    """With few system calls, which show when a run takes milliseconds."""
    handle = os.open(path, os.O_RDONLY)
    try:
        return b"".join(iter(lambda: os.read(handle, _CHUNK_BYTES), b""))
    finally:
        os.close(handle)


def full_disk(folder: Path, cause: str) -> ParrelError:
    return ParrelError(
        f"the solver's files cannot be written in {folder}: {cause}. No run was counted as failed for this; "
        "free some space or set 'scratch' in [model], then run the same command to resume"
    )


def clear_running_folders(out: Path) -> None:
    """Those that a killed job has left. Only for the job that holds the study, before it starts a solver."""
    for folder in (out / "runs").glob("running-*"):
        shutil.rmtree(folder, ignore_errors=True)


class Workspace:
    """The folders of one runner. Those in use lie in `home`; those that are kept move to out/runs."""

    def __init__(self, out: Path, scratch: str, study_folder: Path) -> None:
        self._runs = out.absolute() / "runs"
        # Random, because process ids repeat across hosts, containers and restarts.
        host = re.sub(r"[^A-Za-z0-9]", "", socket.gethostname().split(".")[0])[:20]
        self._label = f"{host}-{secrets.token_hex(5)}"
        self._base = study_folder / _expand(scratch) if scratch else self._runs
        self.home = self._base / f"running-{self._label}"
        if scratch:
            # Other studies and hosts may share it, so a folder's name says whose it is.
            owner = f"running-{zlib.crc32(os.fsencode(self._runs) + socket.gethostname().encode()):08x}"
            self.home = self._base / f"{owner}-{os.getpid()}-{self._label}"
            _clear_orphans(self._base, owner)
        self._count = 0
        self._emptied: list[Path] = []

    def create(self) -> Path:
        if self._emptied:
            return self._emptied.pop()
        self._count += 1
        folder = self.home / str(self._count)
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            if error.errno in FULL_DISK_ERRORS:
                raise
            raise InputError(
                f"no run folder can be made in {self._base} on {socket.gethostname()}: {error.strerror}; "
                "set 'scratch' in [model] to a folder that can be written"
            ) from None
        return folder

    def keep(self, folder: Path, inputs: Mapping[str, float], reason: str) -> str:
        """Move a folder under out/runs with a note of what was run; returns its place within out."""
        lines = [f"# failed: {reason}" if reason else "# succeeded"]
        lines += [f"{name} = {value!r}" for name, value in inputs.items()]
        folder.mkdir(exist_ok=True)
        write_file(folder / NOTE, "\n".join([*lines, ""]).encode(errors="replace"))
        name = f"{'failed' if reason else 'ok'}-{self._label}-{int(folder.name):06d}"
        self._runs.mkdir(parents=True, exist_ok=True)
        shutil.move(folder, self._runs / name)
        return f"runs/{name}"

    def remove(self, folder: Path, *, reuse: bool = False) -> None:
        """With `reuse` the folder is only emptied, and serves a later attempt. No process may still be in it."""
        try:
            for name in os.listdir(folder):  # twice as fast as rmtree for the usual flat folder
                os.unlink(f"{folder}/{name}")
            if reuse:
                self._emptied.append(folder)
            else:
                os.rmdir(folder)
        except OSError:
            shutil.rmtree(folder, ignore_errors=True)

    def require_space(self, *, suspicious: bool) -> None:
        """Raises OSError if the disk is full. Then even a good-looking output may be cut short."""
        disk = os.statvfs(self.home)
        no_inodes = disk.f_files > 0 and disk.f_favail == 0
        if suspicious or no_inodes or disk.f_bavail * disk.f_frsize < _LOW_SPACE_BYTES:
            probe = self.home / "probe"  # only writing reveals a quota
            try:
                write_file(probe, os.urandom(_PROBE_BYTES))
            finally:
                with suppress(OSError):
                    probe.unlink()

    def close(self) -> None:
        self._emptied = []
        shutil.rmtree(self.home, ignore_errors=True)


def _clear_orphans(scratch: Path, owner: str) -> None:
    import psutil

    with suppress(OSError, ValueError):
        for folder in scratch.glob(f"{owner}-[0-9]*-*"):
            if not psutil.pid_exists(int(folder.name.split("-")[2])):
                shutil.rmtree(folder, ignore_errors=True)


def _expand(scratch: str) -> Path:
    def look_up(match: re.Match[str]) -> str:
        name = match[1] or match[2]
        if not os.environ.get(name):
            raise InputError(
                f"model.scratch: the environment variable {name} is not set on {socket.gethostname()}; "
                "set it, or name another folder"
            )
        return os.environ[name]

    return Path(os.path.expanduser(re.sub(r"\$(?:(\w+)|\{(\w+)\})", look_up, scratch)))
