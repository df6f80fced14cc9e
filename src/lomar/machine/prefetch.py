"""Bringing numbers into the processor's cache before they are needed. It changes no result.

With many items, most of a decision's time goes to waiting for one item's numbers after another's. Asked for together,
they arrive together.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lomar.machine.jit import helper

MANY_ITEMS = 2000  # the numbers of fewer stay in the processor's cache
BYTE = ir.IntType(8).as_pointer()


@intrinsic
def prefetch(_: Any, arrays: Any, row: Any) -> Any:
    """Read a byte of this row of each of the `arrays` that has it. A mere hint would often be ignored."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        index = context.cast(builder, arguments[1], row, types.intp)
        for kind, value in zip(arrays, cgutils.unpack_tuple(builder, arguments[0]), strict=True):
            array = context.make_array(kind)(context, builder, value)
            rows, stride = (builder.extract_value(sizes, 0) for sizes in (array.shape, array.strides))
            with builder.if_then(builder.icmp_unsigned("<", index, rows), likely=True):
                place = builder.gep(builder.bitcast(array.data, BYTE), [builder.mul(index, stride)])
                builder.load_atomic(place, "monotonic", 1)  # the compiler would drop a plain read that nothing uses

    return types.void(arrays, row), write


@helper
def prefetch_rows(arrays: tuple[np.ndarray, ...], rows: np.ndarray) -> None:
    if len(arrays[0]) >= MANY_ITEMS:
        for row in rows:
            prefetch(arrays, row)
