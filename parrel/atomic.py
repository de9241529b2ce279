"""Replacing a file so that a kill leaves the old or the new."""

import os
import secrets
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path


def replace_file(
    path: Path,
    content: bytes | memoryview,
    durable: bool = True,
    shared: bool = False,
    check: Callable[[], None] | None = None,
) -> None:
    """`durable` waits for the disk. `shared` is for a file that several processes may replace at once.

    `check` is called at the last moment, and may raise to leave the file as it is.
    """
    # A lone writer always takes the same name, so that kills do not heap up litter.
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(8) if shared else 'new'}")
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            if durable:
                os.fsync(file.fileno())
        if check:
            check()
        temporary.replace(path)
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise
    if durable:
        # Some network file systems cannot sync a folder, and do not need to.
        with suppress(OSError):
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
