"""The one way kernels are compiled: GIL released, and cached per CPU model and source state."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.options import DefaultOptions

from parrel.jit.code_cache import CodeFiles, cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])


def start_compiler() -> None:
    """Most of the time to load a first kernel is numba's own start. This touches no cache."""
    numba.njit(lambda: None)()


def kernel(*, inline: bool = False, borrows: bool = False) -> Callable[[Function], Function]:
    """Compile with numba. Sums keep their order, so that results do not depend on the cache.

    An `inline` kernel becomes part of its callers, and cannot be called from Python. One that `borrows`
    its arrays makes none, and so need not count references to them.
    """

    def compile_function(function: Function) -> Function:
        njit: Any = numba.njit  # its annotations lack the wrapper options
        compiled = njit(
            nogil=True,
            error_model="numpy",
            fastmath={"contract"},
            forceinline=inline,
            no_cpython_wrapper=inline,
            no_cfunc_wrapper=True,
            **({"_nrt": False} if borrows and hasattr(DefaultOptions, "_nrt") else {}),
        )(function)
        if not inline and (folder := cache_folder()):
            _cache_in(folder, compiled)
        return cast(Function, compiled)

    return compile_function


def _cache_in(folder: Path, compiled: Any) -> None:
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        with suppress(RuntimeError):  # numba finds nowhere to write after all
            compiled.enable_caching()
            # A numba that renamed this would go on with its own files, in the same folder.
            compiled._cache._cache_file = CodeFiles(folder, f"{compiled.__module__}.{compiled.__name__}")
    finally:
        config.CACHE_DIR = previous
