"""Arithmetic on a tile of a layer's outputs, held in the processor's vector registers.

It is written as vector instructions because the same loops in Python keep their sums in memory, which makes a step of
the paper's network take half as long again. A matrix is a flat float32 array that is read as rows of `TILE`.
No index is checked.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

TILE = 64
CACHE_LINE = 64  # bytes; a vector that lies across two takes twice as long to load
VECTOR = ir.VectorType(ir.FloatType(), TILE)
INDEX = ir.IntType(32)
FUSED = ["contract"]  # a product and a sum may be one instruction


def aligned_zeros(count: int) -> np.ndarray:
    """[count] float32, beginning on a cache line."""
    space = np.zeros(count + CACHE_LINE, np.float32)
    return space[-space.ctypes.data % CACHE_LINE // space.itemsize :][:count]


@intrinsic
def relu_of_sum(_: Any, matrix: Any, inputs: Any, active: Any, outputs: Any) -> Any:
    """outputs[:TILE] = relu(matrix[0] + the sum of inputs[i] * matrix[1 + i] over i in `active`)."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        matrix, inputs, active, outputs = _arrays(context, builder, signature, arguments)
        total = cgutils.alloca_once_value(builder, builder.load(_row(builder, matrix, INDEX(0)), align=4))
        with cgutils.for_range(builder, active.nitems) as loop:
            index = builder.load(builder.gep(active.data, [loop.index]))
            row = builder.load(_row(builder, matrix, builder.add(index, INDEX(1))), align=4)
            product = builder.fmul(_in_every_lane(builder, inputs, index), row, flags=FUSED)
            builder.store(builder.fadd(builder.load(total), product, flags=FUSED), total)
        sums = builder.load(total)
        zeros = VECTOR(None)
        positive = builder.select(builder.fcmp_ordered("<", sums, zeros), zeros, sums)
        builder.store(positive, _row(builder, outputs, INDEX(0)), align=4)

    return types.void(matrix, inputs, active, outputs), write


@intrinsic
def add_outer_product(_: Any, matrix: Any, inputs: Any, active: Any, slopes: Any) -> Any:
    """matrix[0] += slopes[:TILE], and matrix[1 + i] += inputs[i] * slopes[:TILE] for i in `active`."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        matrix, inputs, active, slopes = _arrays(context, builder, signature, arguments)
        slope = builder.load(_row(builder, slopes, INDEX(0)), align=4)

        def add(number: Any, change: Any) -> None:
            row = _row(builder, matrix, number)
            builder.store(builder.fadd(builder.load(row, align=4), change, flags=FUSED), row, align=4)

        add(INDEX(0), slope)
        with cgutils.for_range(builder, active.nitems) as loop:
            index = builder.load(builder.gep(active.data, [loop.index]))
            add(builder.add(index, INDEX(1)), builder.fmul(_in_every_lane(builder, inputs, index), slope, flags=FUSED))

    return types.void(matrix, inputs, active, slopes), write


@intrinsic
def add_products(_: Any, matrix: Any, slopes: Any, active: Any, totals: Any) -> Any:
    """totals[i] += matrix[1 + i] @ slopes[:TILE] for i in `active`."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        matrix, slopes, active, totals = _arrays(context, builder, signature, arguments)
        slope = builder.load(_row(builder, slopes, INDEX(0)), align=4)
        kind = ir.FunctionType(VECTOR.element, [VECTOR.element, VECTOR])
        add_lanes = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{TILE}f32")
        with cgutils.for_range(builder, active.nitems) as loop:
            index = builder.load(builder.gep(active.data, [loop.index]))
            row = builder.load(_row(builder, matrix, builder.add(index, INDEX(1))), align=4)
            total = builder.gep(totals.data, [index])
            products = builder.fmul(row, slope, flags=FUSED)
            builder.store(builder.call(add_lanes, [builder.load(total), products], fastmath=["reassoc", *FUSED]), total)

    return types.void(matrix, slopes, active, totals), write


def _arrays(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    pairs = zip(signature.args, arguments, strict=True)
    return [context.make_array(kind)(context, builder, value) for kind, value in pairs]


def _row(builder: Any, matrix: Any, number: Any) -> Any:
    """A pointer to it."""
    return builder.gep(builder.bitcast(matrix.data, VECTOR.as_pointer()), [number])


def _in_every_lane(builder: Any, values: Any, index: Any) -> Any:
    first_lane = builder.insert_element(VECTOR(None), builder.load(builder.gep(values.data, [index])), INDEX(0))
    return builder.shuffle_vector(first_lane, VECTOR(None), ir.VectorType(INDEX, TILE)(None))
