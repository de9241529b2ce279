"""The names in an output folder, and replacing a file so that a kill leaves the old or the new."""

import os
from contextlib import suppress
from pathlib import Path

SNAPSHOT = "study.h5"
JOURNAL = "study.journal"
LOCK = "study.lock"
LIVE = "status.json"
RESULTS = "results.json"
REPORT = "report.html"
LOG = "parrel.log"
SCRIPT = "job.sbatch"


def replace_file(path: Path, content: bytes | memoryview, durable: bool = True) -> None:
    temporary = path.with_name(f".{path.name}.new")
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            if durable:
                os.fsync(file.fileno())
        temporary.replace(path)
    except OSError:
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
