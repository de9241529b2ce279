"""Compiled kernels on disk, for any number of ranks on any CPUs. A fault here costs a compilation, never a job."""

import hashlib
import os
import pickle
import re
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.serialize import dumps

from parrel.atomic import replace_file
from parrel.version import __version__

_CHECK_BYTES = hashlib.sha256().digest_size


@cache
def cache_folder() -> Path | None:
    """A writable folder of this CPU's own, or None.

    numba does not notice a change to a kernel that another file inlines, so the folder's name covers
    them all. Kernels live in *kernel*.py files.
    """
    digest = hashlib.sha256(f"{__version__} {numba.__version__} {sys.version}".encode())
    digest.update((binding.get_host_cpu_name() + binding.get_host_cpu_features().flatten()).encode())
    package = Path(__file__).parent.parent
    for source in sorted(package.rglob("*kernel*.py")):
        text = source.read_text(encoding="utf-8")
        # Constants that a kernel imports are compiled into it too.
        imported = re.findall(r"^from parrel\.([\w.]+) import .*\b[A-Z_]{2,}\b", text, re.MULTILINE)
        digest.update(
            b"".join([text.encode(), *((package / f"{name.replace('.', '/')}.py").read_bytes() for name in imported)])
        )
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    private = Path(tempfile.gettempdir()) / f"parrel-cache-{os.getuid()}"
    chosen = os.environ.get("PARREL_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    for root in (Path(chosen) if chosen else home / "parrel", private):
        folder = root / digest.hexdigest()[:16]
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so a folder that someone else planted in /tmp is not used.
            if root == private and root.lstat().st_uid != os.getuid():
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


class CodeFiles:
    """One kernel's machine code: a checked file for each signature, in place of numba's index and numbered files.

    With those, two ranks that compile different signatures at once can take the same number, after which one
    signature loads the other's code. Here a torn file or a full disk only costs a compilation.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        check, code = content[:_CHECK_BYTES], content[_CHECK_BYTES:]
        return pickle.loads(code) if hashlib.sha256(code).digest() == check else None

    def save(self, key: Any, compiled: Any) -> None:
        code = dumps(compiled)
        with suppress(OSError):
            replace_file(self._path(key), hashlib.sha256(code).digest() + code, durable=False, shared=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}-*"):
            path.unlink(missing_ok=True)
