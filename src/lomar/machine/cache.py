"""Keeping the machine code of kernels for the next run. A cache that cannot be written is still read."""

import functools
import gc
import hashlib
import inspect
import logging
import os
import pickle
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
import platformdirs
from filelock import FileLock
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from lomar.errors import LomarError
from lomar.machine.files import WriteError, write_atomically
from lomar.machine.sources import digest, version_of_kernels

NOTICE_AFTER = 2.0  # seconds of compiling
VERSION = version_of_kernels()  # taken now, as an upgrade may replace the files while this process runs
CHECKSUM = 32  # bytes at the start of a file
Signature = tuple[Any, ...]

log = logging.getLogger(__name__)
unsaved: list[str] = []  # why the code that this process compiled could not be kept


def cache_folder() -> Path:
    """The folder for this very version of the kernels, outside the install."""
    return Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("lomar"), "compiled", VERSION)


def add_machine_code(dispatcher: Any, signature: Signature) -> None:
    """From the cache, or else by compiling. Of jobs that start together, one compiles and the others wait."""
    if numba.config.DISABLE_JIT:
        raise LomarError(
            "NUMBA_DISABLE_JIT is set, but lomar cannot run uncompiled on either engine, as parts of its kernels are "
            "written in LLVM's own code. Unset it."
        )
    if signature in dispatcher.overloads:
        return
    path = _file_for(dispatcher, signature)
    if not _load(dispatcher, path):
        with _notice_if_slow(), _only_compiler():
            if not _load(dispatcher, path):
                _save(_compiled(dispatcher, signature), path)
    dispatcher.disable_compile()


def _file_for(dispatcher: Any, signature: Signature) -> Path:
    """Its name and its folder's vouch for the source, so a copy of that elsewhere need not compile again."""
    function = dispatcher.py_func
    processor = dispatcher.targetctx.codegen().magic_tuple()
    key = digest([Path(inspect.getfile(function)).read_bytes(), repr((signature, processor)).encode()])
    return cache_folder() / f"{function.__module__}.{function.__name__}-{key}"


def _compiled(dispatcher: Any, signature: Signature) -> CompileResult:
    """By a twin, so that no other thread finds the dispatcher willing to compile."""
    twin = type(dispatcher)(dispatcher.py_func, targetoptions=dispatcher.targetoptions)
    with _without_garbage_collection():
        twin.compile(signature)
    dispatcher.add_overload(twin.overloads[signature])
    return twin.overloads[signature]


@global_compiler_lock
def _load(dispatcher: Any, path: Path) -> bool:
    """Whether the file was there, and whole."""
    try:
        content = path.read_bytes()
    except OSError:
        return False
    if content[:CHECKSUM] != hashlib.sha256(content[CHECKSUM:]).digest():
        return False
    rtsys.initialize(dispatcher.targetctx)
    dispatcher.add_overload(CompileResult._rebuild(dispatcher.targetctx, *pickle.loads(content[CHECKSUM:])))
    return True


@global_compiler_lock
def _save(compiled: CompileResult, path: Path) -> None:
    """A cache that is full costs time, and nothing else."""
    if compiled.library.has_dynamic_globals:
        raise TypeError(f"{path.name} holds an address in this process, such as that of a large constant.")
    content = serialize.dumps(compiled._reduce())
    try:
        write_atomically(path, hashlib.sha256(content).digest() + content)
    except WriteError as error:
        unsaved.append(str(error))


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects and keeps nearly all, so looking through them again and again is waste."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@contextmanager
def _only_compiler() -> Iterator[None]:
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # then each job compiles for itself
            cache_folder().mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(cache_folder() / "lock"))
        yield


@contextmanager
def _notice_if_slow() -> Iterator[None]:
    notice = threading.Timer(NOTICE_AFTER, _say_compiling)
    notice.start()
    try:
        yield
    finally:
        notice.cancel()


@functools.cache
def _say_compiling() -> None:
    if os.access(cache_folder(), os.W_OK):
        log.info("Compiling the engine for this machine. Later runs reuse it.")
    else:
        log.info(
            "Compiling the engine for this machine. To reuse it, set NUMBA_CACHE_DIR to a folder that can be written."
        )
