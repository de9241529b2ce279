"""Finds the program to run, before anything starts."""

import os
from contextlib import suppress
from pathlib import Path

from parrel.solvers.external.inputs import Inputs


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
            raise table.error(
                f"the program '{text}' is not found on PATH; install it, load its module, or give its path",
                key,
            )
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
