"""The functions that a `formula` may use. Each takes numbers in compiled code, and tensors outside it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numba.extending import overload

from lomar.machine.jit import OPTIONS


def _in_both_forms(on_numbers: Callable[..., Any], on_tensors: Callable[..., Any]) -> Callable[..., Any]:
    def call(first: Any, *others: Any) -> Any:
        return on_tensors(first if torch.is_tensor(first) else torch.tensor(first, dtype=torch.float64), *others)

    overload(call, jit_options={"forceinline": True, **OPTIONS}, strict=False)(lambda *_: on_numbers)
    return call


at_least = _in_both_forms(lambda x, low: max(x, low), lambda x, low: x.clamp(min=low))
at_most = _in_both_forms(lambda x, high: min(x, high), lambda x, high: x.clamp(max=high))
clip = _in_both_forms(lambda x, low, high: min(max(x, low), high), torch.clamp)
exp = _in_both_forms(lambda x: math.exp(x), torch.exp)
log = _in_both_forms(lambda x: math.log(x), torch.log)
log2 = _in_both_forms(lambda x: math.log2(x), torch.log2)
sqrt = _in_both_forms(lambda x: math.sqrt(x), torch.sqrt)
as_index = _in_both_forms(lambda x: int(x), torch.Tensor.long)
as_float64 = _in_both_forms(lambda x: np.float64(x), torch.Tensor.double)
