"""Bringing numbers into the processor's cache before they are needed. It changes no result.

With many items, most of a decision's time goes to waiting for one item's numbers after another's. Asked for together,
they arrive together.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lomar.machine.jit import helper

MANY_ITEMS = 2000  # the numbers of fewer stay in the processor's cache
BYTE = ir.IntType(8).as_pointer()
FLAG = ir.IntType(32)


def _at_each_row(touch: Callable[[Any, Any], None]) -> Any:
    """An intrinsic that takes arrays and a row, and lets `touch` write code for that row of each array that has it."""

    def typed(_: Any, arrays: Any, row: Any) -> Any:
        def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            index = context.cast(builder, arguments[1], row, types.intp)
            for kind, value in zip(arrays, cgutils.unpack_tuple(builder, arguments[0]), strict=True):
                array = context.make_array(kind)(context, builder, value)
                rows, stride = (builder.extract_value(sizes, 0) for sizes in (array.shape, array.strides))
                with builder.if_then(builder.icmp_unsigned("<", index, rows), likely=True):
                    first = builder.gep(builder.bitcast(array.data, BYTE), [builder.mul(index, stride)])
                    touch(builder, first)
                    if kind.ndim > 1 or isinstance(kind.dtype, types.Record):  # it may end in the cache's next line
                        touch(builder, builder.gep(first, [builder.sub(stride, stride.type(1))]))

        return types.void(arrays, row), write

    return intrinsic(typed)


def _read(builder: Any, place: Any) -> None:
    builder.load_atomic(place, "monotonic", 1)  # the compiler would drop a plain read that nothing uses


def _hint(builder: Any, place: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [BYTE, FLAG, FLAG, FLAG])
    to_read = FLAG(0)
    in_every_cache = FLAG(3)
    data = FLAG(1)
    hinting = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(hinting, [place, to_read, in_every_cache, data])


prefetch = _at_each_row(_read)  # for what is needed now, as a processor ignores hints that come in a rush
hint = _at_each_row(_hint)  # for what is needed soon: other work goes on meanwhile


@helper
def prefetch_rows(arrays: tuple[np.ndarray, ...], rows: np.ndarray) -> None:
    if len(arrays[0]) >= MANY_ITEMS:
        for row in rows:
            prefetch(arrays, row)


@helper
def hint_rows(arrays: tuple[np.ndarray, ...], rows: np.ndarray, part: int, parts: int) -> None:
    """Of one of several even `parts` of the `rows`."""
    if len(arrays[0]) >= MANY_ITEMS:
        for row in rows[part * len(rows) // parts : (part + 1) * len(rows) // parts]:
            hint(arrays, row)
