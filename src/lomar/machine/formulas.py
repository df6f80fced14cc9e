"""The functions that a `formula` may use. Each takes numbers in compiled code, and tensors or arrays outside it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from lomar.machine.jit import INLINED

Function = Callable[..., Any]


def _in_every_form(compiled: Function, on_arrays: Function, on_tensors: Function) -> Function:
    def call(first: Any, *others: Any) -> Any:
        is_tensor = hasattr(first, "clamp")
        return (on_tensors if is_tensor else on_arrays)(first, *others)

    overload(call, jit_options=INLINED, strict=False)(lambda *_: compiled)
    return call


at_least = _in_every_form(lambda x, low: max(x, low), np.maximum, lambda x, low: x.clamp(min=low))
at_most = _in_every_form(lambda x, high: min(x, high), np.minimum, lambda x, high: x.clamp(max=high))
clip = _in_every_form(lambda x, low, high: min(max(x, low), high), np.clip, lambda x, low, high: x.clamp(low, high))
exp = _in_every_form(lambda x: math.exp(x), np.exp, lambda x: x.exp())
log = _in_every_form(lambda x: math.log(x), np.log, lambda x: x.log())
log2 = _in_every_form(lambda x: math.log2(x), np.log2, lambda x: x.log2())
sqrt = _in_every_form(lambda x: math.sqrt(x), np.sqrt, lambda x: x.sqrt())
as_index = _in_every_form(lambda x: int(x), np.int64, lambda x: x.long())
as_float64 = _in_every_form(lambda x: np.float64(x), np.float64, lambda x: x.double())
