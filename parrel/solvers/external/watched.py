"""Files that are used where they lie, and so must be shown not to change."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from parrel.errors import InputError


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def changed(path: Path) -> InputError:
    return InputError(
        f"{path} was changed or removed while the study was running, and one study cannot mix two models. "
        "Run it again: with the file restored it resumes, and with the new one it starts afresh"
    )


@dataclass(frozen=True)
class Watched:
    path: Path
    digest: str


class Watch:
    """Checked before and after each run. A file is read again only if its stamps have moved."""

    def __init__(self, files: tuple[Watched, ...]) -> None:
        self._files = files
        self._stamps: dict[Path, tuple[int, ...]] = {}

    def check(self) -> bool:
        """Raises if a file differs. False if one was touched: it may have differed for a while."""
        untouched = True
        for file in self._files:
            try:
                status = os.stat(file.path)
                stamp = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
                if self._stamps.get(file.path) != stamp:
                    if file_digest(file.path) != file.digest:
                        raise changed(file.path)
                    self._stamps[file.path] = stamp
                    untouched = False
            except OSError:
                raise changed(file.path) from None
        return untouched
