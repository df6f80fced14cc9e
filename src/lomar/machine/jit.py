"""Compiling with Numba, and keeping the machine code for the next run."""

import functools
import inspect
import logging
import os
import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from filelock import FileLock
from numba.core.caching import IndexDataCacheFile
from numba.extending import register_jitable

from lomar.errors import LomarError
from lomar.machine.sources import digest, version_of_kernels

Function = TypeVar("Function", bound=Callable[..., Any])
# Kernels allocate nothing, so they need no reference counts, which would take most of their time.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
NOTICE_AFTER = 2.0  # seconds of compiling
VERSION = version_of_kernels()  # taken now, as an upgrade may replace the files while this process runs

log = logging.getLogger(__name__)
_compiling = threading.Lock()


def helper(function: Function) -> Function:
    """A function that only kernels call."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, forceinline=True, **OPTIONS))


def vectorised(function: Function) -> Function:
    """A helper whose sums may be reordered for speed. It must have no part in the promise."""
    relaxed = {"contract", "reassoc", "nsz"}
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, fastmath=relaxed, **OPTIONS))


def formula(function: Function) -> Function:
    """A helper that Python can also call, with tensors for its numbers. It may use the functions in `formulas`."""
    return cast(Function, register_jitable(forceinline=True, **OPTIONS)(function))


@helper
def zero(records: np.ndarray, first: int, last: int) -> None:
    width = records.itemsize // 8
    records.view(np.float64)[first * width : last * width] = 0.0


def by_kind(helpers: Sequence[Callable[..., Any]], kind: int = 0) -> Callable[..., Any]:
    """One helper that takes an index among `helpers`, and passes the other arguments on to that one."""
    own = helpers[kind]
    if kind == len(helpers) - 1:
        return helper(lambda _, *arguments: own(*arguments))
    later = by_kind(helpers, kind + 1)
    return helper(lambda wanted, *arguments: own(*arguments) if wanted == kind else later(wanted, *arguments))


def kernel(function: Function) -> Function:
    """A function that Python calls, always with the same types. It releases the GIL."""
    compiled = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            with _compiling:
                compiled = compiled or _compile(function, tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    call.dispatcher = lambda: compiled  # type: ignore[attr-defined]
    return cast(Function, call)


def unchecked(function: Function, *arguments: Any) -> Function:
    """Call a kernel, and return it without the check of its arguments' types, which takes longer than one arrival.

    The caller must never pass it other types than those of these `arguments`: that would corrupt memory.
    """
    function(*arguments)
    (compiled,) = function.dispatcher().overloads.values()  # type: ignore[attr-defined]
    return cast(Function, compiled.entry_point)


def _compile(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    """Load `function` from the cache, or compile it. Of jobs that start together, one compiles and the others wait."""
    if numba.config.DISABLE_JIT:
        raise LomarError(
            "NUMBA_DISABLE_JIT is set, but lomar cannot run uncompiled on either engine, as parts of its kernels are "
            "written in LLVM's own code. Unset it."
        )
    dispatcher, folder = numba.njit(function, **OPTIONS), cache_folder()
    notice = threading.Timer(NOTICE_AFTER, _say_compiling, [folder])
    notice.start()
    try:
        # A cache that is full or damaged costs time, and nothing else.
        with suppress(Exception), FileLock(folder / "lock") if folder else nullcontext():
            if folder:
                _cache_in(folder, dispatcher)
                with suppress(Exception):
                    dispatcher.compile(signature)
                if not dispatcher.signatures:
                    dispatcher.recompile()  # empties its part of the cache, so that a damaged file is written anew
            dispatcher.compile(signature)
        if not dispatcher.signatures:
            dispatcher = numba.njit(function, **OPTIONS)
            dispatcher.compile(signature)
    finally:
        notice.cancel()
    dispatcher.disable_compile()
    return dispatcher


def _cache_in(folder: Path, dispatcher: Any) -> None:
    own, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = own
    # The names of the folder and the file vouch for the source, so a copy of it elsewhere need not compile again.
    own_file = digest([Path(inspect.getfile(dispatcher.py_func)).read_bytes()])
    name = f"{dispatcher.py_func.__module__}-{own_file}-{dispatcher._cache._impl.filename_base}"
    dispatcher._cache._cache_file = IndexDataCacheFile(str(folder), name, source_stamp=None)


@functools.cache
def cache_folder() -> Path | None:
    """A folder for this very version of the kernels, outside the install; None if none can be written."""
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("lomar")
    folder = Path(root, "compiled", VERSION)
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else None


@functools.cache
def _say_compiling(folder: Path | None) -> None:
    later = "Later runs reuse it" if folder else "To reuse it, set NUMBA_CACHE_DIR to a folder that can be written"
    log.info("Compiling the engine for this machine. %s.", later)
