"""The three kinds of compiled function: kernels, helpers and formulas."""

import functools
import threading
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core.registry import CPUDispatcher
from numba.extending import register_jitable

from lomar.machine.cache import add_machine_code
from lomar.machine.inlining import InlinedCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
# Kernels allocate nothing, so they need no reference counts, which would take most of their time.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
INLINED = OPTIONS | {"no_cpython_wrapper": True, "forceinline": True, "pipeline_class": InlinedCompiler}

_compiling = threading.Lock()


class Kernel(Generic[Arguments, Result]):
    """A function that Python calls. It is compiled once for each set of types that it meets, and releases the GIL."""

    def __init__(self, function: Callable[Arguments, Result]) -> None:
        functools.update_wrapper(self, function)
        self.dispatcher: Any = numba.njit(function, **OPTIONS)
        self._is_ready = False

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if self._is_ready:
            try:
                return self.dispatcher(*arguments, **keywords)
            except TypeError as error:
                if "No matching definition" not in str(error):
                    raise
        return self.unchecked(*arguments)(*arguments, **keywords)

    def unchecked(self, *arguments: Any) -> Callable[Arguments, Result]:
        """The kernel without the check of its arguments' types, which takes longer than one arrival.

        The caller must never pass it other types than those of these `arguments`: that would corrupt memory.
        """
        signature = tuple(map(numba.typeof, arguments))
        if signature not in getattr(self.dispatcher, "overloads", ()):
            with _compiling:
                add_machine_code(self.dispatcher, signature)
            self._is_ready = True
        return self.dispatcher.overloads[signature].entry_point


kernel = Kernel


class _Helper(CPUDispatcher):
    """Numba would compile it anew for each constant that it is given, and for each width of an index."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        general = (types.unliteral(kind) for kind in arguments)
        return super().get_call_template([types.int64 if kind == types.int32 else kind for kind in general], keywords)


def helper(function: Function) -> Function:
    """A function that only kernels call."""
    options = {"nopython": True} | INLINED
    return cast(Function, _Helper(function, pipeline_class=options.pop("pipeline_class"), targetoptions=options))


def vectorised(function: Function) -> Function:
    """A helper whose sums may be reordered for speed. It must have no part in the promise."""
    relaxed = {"contract", "reassoc", "nsz"}
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, fastmath=relaxed, **OPTIONS))


def formula(function: Function) -> Function:
    """A helper that Python can also call, with tensors for its numbers. It may use the functions in `formulas`."""
    return cast(Function, register_jitable(**INLINED)(function))


@helper
def zero(records: np.ndarray, first: int, last: int) -> None:
    width = records.itemsize // 8
    records.view(np.float64)[first * width : last * width] = 0.0
