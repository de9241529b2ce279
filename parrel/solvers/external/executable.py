"""Finds the program to run, before anything starts."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from parrel.errors import InputError
from parrel.solvers.external.inputs import Inputs

_are_optional = ContextVar("programs may be missing", default=False)


@contextmanager
def programs_may_be_missing() -> Iterator[None]:
    """For a model that is only validated here, and will run where a module provides its programs."""
    token = _are_optional.set(True)
    try:
        yield
    finally:
        _are_optional.reset(token)


def missing_program(name: str, error: InputError) -> str:
    if not _are_optional.get():
        raise error
    return name


def find_executable(text: str, inputs: Inputs, key: str, *, watch_binary: bool = False) -> str:
    """The absolute path of a program on PATH, or of one named relative to the study file.

    Of a program on PATH only the name enters the fingerprint, so that a study can move between
    machines. A script named by its path is part of the model; with `watch_binary` a binary is too.
    """
    table = inputs.table
    inputs.record("executable", Path(text).name)
    if "/" not in text and "\\" not in text:
        if found := inputs.settings.which(text):
            return os.path.abspath(found)
        if not (table.file.parent / text).is_file():
            advice = "install it, load its module, or give its path"
            return missing_program(text, table.error(f"the program '{text}' is not found on PATH; {advice}", key))
    elif _are_optional.get() and os.path.isabs(text) and not os.path.exists(text):
        return text
    path = table.path(text, key)
    if not path.is_file():
        raise table.error(f"'{text}' is a folder; name the program in it", key)
    if not os.access(path, os.X_OK):
        raise table.error(f"'{text}' is not executable; run: chmod +x {path}", key)
    if os.access(path, os.R_OK):
        with path.open("rb") as file:
            first_line = file.readline(1000)
        is_script = first_line.startswith(b"#!")
        if is_script and first_line.endswith(b"\r\n"):
            raise table.error(f"'{text}' has Windows line ends, so it cannot start; save it with LF", key)
        if is_script or watch_binary:
            inputs.watch(path, "script" if is_script else "program")
    return str(path)


def is_binary(program: str) -> bool:
    with suppress(OSError), open(program, "rb") as file:
        return file.read(4) == b"\x7fELF"
    return False
