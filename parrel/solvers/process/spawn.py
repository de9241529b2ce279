"""Starting a solver in its folder through the C library, which makes a farm of 5 ms runs 5% faster.

os.posix_spawn cannot change the folder, and glibc can close the other files only from 2.34 on. With any other
library, `subprocess` does the same job.
"""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import cache
from typing import Protocol

_SET_GROUP, _SET_DEFAULT_SIGNALS = 2, 4
_WRITE = os.O_WRONLY | os.O_CREAT
# Larger than any of glibc's structures here.
_Opaque = ctypes.c_uint64 * 128


class Process(Protocol):
    pid: int

    @property
    def returncode(self) -> int | None: ...

    def poll(self) -> int | None: ...

    def wait(self) -> int: ...

    def kill(self) -> None: ...


class _Child:
    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.returncode: int | None = None

    def poll(self, options: int = os.WNOHANG) -> int | None:
        if self.returncode is None:
            try:
                ended, status = os.waitpid(self.pid, options)
            except ChildProcessError:  # SIGCHLD is ignored, so the status is lost
                ended, status = self.pid, 0
            if ended:
                self.returncode = os.waitstatus_to_exitcode(status)
        return self.returncode

    def wait(self) -> int:
        return self.poll(0) or 0

    def kill(self) -> None:
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)


@cache
def _libc() -> tuple[ctypes.CDLL, ctypes.CDLL] | None:
    """For calls that keep the GIL, and for the one that waits."""
    if sys.platform == "linux" and hasattr(ctypes.CDLL(None), "posix_spawn_file_actions_addclosefrom_np"):
        return ctypes.PyDLL(None), ctypes.CDLL(None)
    return None


def _strings(texts: Sequence[bytes]) -> "ctypes.Array[ctypes.c_char_p]":
    if b"\0" in b"".join(texts):
        raise ValueError("embedded null byte")
    return (ctypes.c_char_p * (len(texts) + 1))(*texts)


class Spawner:
    """Starts programs with one environment, no input, and their output in files. For use by one thread."""

    def __init__(self, environment: Mapping[str, str], streams: Sequence[str]) -> None:
        """`streams` name the files for standard output and standard error; a single one takes both."""
        self._environment = {name: text for name, text in environment.items() if name != "PWD"}
        self._streams = [os.fsencode(name) for name in streams]
        self._libc = _libc()
        if self._libc:
            quick = self._libc[0]
            self._variables = _strings([b"", *(os.fsencode(f"{n}={text}") for n, text in self._environment.items())])
            self._attributes, self._actions, ignored_by_python = _Opaque(), _Opaque(), _Opaque()
            for number in (signal.SIGPIPE, signal.SIGXFSZ):
                quick.sigaddset(ignored_by_python, int(number))
            quick.posix_spawnattr_init(self._attributes)
            quick.posix_spawnattr_setsigdefault(self._attributes, ignored_by_python)
            quick.posix_spawnattr_setflags(self._attributes, _SET_GROUP | _SET_DEFAULT_SIGNALS)

    def start(self, argv: Sequence[str], folder: str, group: int) -> Process:
        """argv[0] is the program's path. Raises OSError if it cannot be started."""
        if not self._libc:
            return self._start_by_subprocess(argv, folder, group)
        (quick, waiting), actions, place = self._libc, self._actions, os.fsencode(folder)
        arguments, pid = _strings([os.fsencode(word) for word in argv]), ctypes.c_int()
        self._variables[0] = b"PWD=" + place
        quick.posix_spawn_file_actions_init(actions)
        try:
            error = (
                quick.posix_spawnattr_setpgroup(self._attributes, group)
                or quick.posix_spawn_file_actions_addchdir_np(actions, place)
                or quick.posix_spawn_file_actions_addopen(actions, 0, b"/dev/null", os.O_RDWR, 0)
                or quick.posix_spawn_file_actions_addopen(actions, 1, self._streams[0], _WRITE, 0o666)
                or (
                    quick.posix_spawn_file_actions_addopen(actions, 2, self._streams[1], _WRITE, 0o666)
                    if self._streams[1:]
                    else quick.posix_spawn_file_actions_adddup2(actions, 1, 2)
                )
                or quick.posix_spawn_file_actions_addclosefrom_np(actions, 3)
                or waiting.posix_spawn(
                    ctypes.byref(pid), arguments[0], actions, self._attributes, arguments, self._variables
                )
            )
        finally:
            quick.posix_spawn_file_actions_destroy(actions)
        if error:
            raise OSError(error, os.strerror(error))
        return _Child(pid.value)

    def _start_by_subprocess(self, argv: Sequence[str], folder: str, group: int) -> Process:
        with ExitStack() as stack:
            files = []
            for name in self._streams:
                files.append(os.open(os.path.join(os.fsencode(folder), name), _WRITE, 0o666))
                stack.callback(os.close, files[-1])
            return subprocess.Popen(
                argv,
                cwd=folder,
                env={**self._environment, "PWD": folder},
                stdin=subprocess.DEVNULL,
                stdout=files[0],
                stderr=files[-1],
                process_group=group,
            )
