"""The forward pass of a policy's network, a row at a time, so that no score depends on the batch that it is in."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from lomar.engines.compiled.jit import helper, vectorised

TILE = 64  # outputs of a layer that are summed together, in the processor's vector registers


class Network(NamedTuple):
    """Layers with a ReLU between them, and one output."""

    widths: np.ndarray  # int64: of the input, then of each hidden layer
    # float32. For each tile of each hidden layer, its bias and then its weights: [1 + inputs, TILE], padded with
    # zeros. After them, the output's bias and weights.
    numbers: np.ndarray

    @classmethod
    def of(cls, layers: Sequence[tuple[np.ndarray, np.ndarray]]) -> "Network":
        """From each layer's weights [outputs, inputs] and bias."""
        *hidden, output = (np.column_stack([bias, weights]) for weights, bias in layers)
        padded = (np.pad(layer, ((0, -len(layer) % TILE), (0, 0))) for layer in hidden)
        tiles = [layer.reshape(-1, TILE, layer.shape[1]).transpose(0, 2, 1).ravel() for layer in padded]
        widths = np.array([weights.shape[1] for weights, _ in layers], np.int64)
        return cls(widths, np.concatenate([*tiles, output[0]], dtype=np.float32))

    def scratch(self) -> np.ndarray:
        """Space for the values of two layers."""
        return np.zeros((2, self.widths.max() + TILE), np.float32)


@helper
def forward(network: Network, row: np.ndarray, scratch: np.ndarray) -> float:
    inputs, numbers = row, network.numbers
    for layer in range(1, len(network.widths)):
        outputs = scratch[layer % 2]
        for first in range(0, network.widths[layer], TILE):
            _tile(numbers, inputs, outputs[first:])
            numbers = numbers[(1 + len(inputs)) * TILE :]
        inputs = outputs[: network.widths[layer]]
    return numbers[0] + _dot(numbers[1:], inputs)


@vectorised
def _dot(weights: np.ndarray, inputs: np.ndarray) -> Any:
    total = np.float32(0)
    for index in range(len(inputs)):
        total += weights[index] * inputs[index]
    return total


@intrinsic
def _tile(_: Any, numbers: Any, inputs: Any, outputs: Any) -> Any:
    """outputs[:TILE] = relu(numbers[0] + inputs @ numbers[1:]), with `numbers` read as rows of TILE.

    It is written as vector instructions because the same loop in Python keeps its sums in memory, at a quarter
    of the speed.
    """

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pairs = zip(signature.args, arguments, strict=True)
        numbers, inputs, outputs = (context.make_array(kind)(context, builder, value) for kind, value in pairs)
        vector = ir.VectorType(ir.FloatType(), TILE)
        rows, zeros = builder.bitcast(numbers.data, vector.as_pointer()), vector(None)
        total = cgutils.alloca_once_value(builder, builder.load(rows, align=4))
        weights = builder.gep(rows, [ir.IntType(32)(1)])
        with cgutils.for_range(builder, inputs.nitems) as loop:
            value = builder.load(builder.gep(inputs.data, [loop.index]))
            first_lane = builder.insert_element(zeros, value, ir.IntType(32)(0))
            every_lane = builder.shuffle_vector(first_lane, zeros, ir.VectorType(ir.IntType(32), TILE)(None))
            row = builder.load(builder.gep(weights, [loop.index]), align=4)
            product = builder.fmul(every_lane, row, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        sums = builder.load(total)
        positive = builder.select(builder.fcmp_ordered("<", sums, zeros), zeros, sums)
        builder.store(positive, builder.bitcast(outputs.data, vector.as_pointer()), align=4)

    return types.void(numbers, inputs, outputs), write
