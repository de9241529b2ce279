"""The one way kernels are compiled: GIL released, and cached per CPU model and source state."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding

from parrel.version import __version__

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _cache_folder() -> Path | None:
    """A writable folder of this CPU's own, or None.

    numba's default would let two CPU models race for one file name on a shared disk, and it does
    not notice a change to a kernel that another file inlines. Kernels live in *kernel*.py files.
    """
    digest = hashlib.sha256(f"{__version__} {numba.__version__}".encode())
    digest.update((binding.get_host_cpu_name() + binding.get_host_cpu_features().flatten()).encode())
    package = Path(__file__).parent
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


def start_compiler() -> None:
    """Most of the time to load a first kernel is numba's own start. This touches no cache."""
    numba.njit(lambda: None)()


def kernel(*, reorder: bool = False, inline: bool = False) -> Callable[[Function], Function]:
    """Compile with numba. `reorder` lets sums be vectorised; NaN and infinity keep their meaning.

    An `inline` kernel becomes part of its callers, and cannot be called from Python.
    """

    def compile_function(function: Function) -> Function:
        folder = _cache_folder()
        config: Any = numba.config
        previous = config.CACHE_DIR
        config.CACHE_DIR = str(folder or "")
        try:
            njit: Any = numba.njit  # its annotations lack the wrapper options
            compiled = njit(
                nogil=True,
                cache=folder is not None and not inline,
                error_model="numpy",
                fastmath={"contract", "reassoc", "nsz"} if reorder else {"contract"},
                forceinline=inline,
                no_cpython_wrapper=inline,
                no_cfunc_wrapper=True,
            )(function)
        finally:
            config.CACHE_DIR = previous
        return cast(Function, compiled)

    return compile_function
