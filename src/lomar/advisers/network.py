"""A policy's network, forward and backward. It takes a row at a time, so no score depends on the batch that it is in.

After a ReLU most values are 0. Both passes leave those out, which changes no sum.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lomar.advisers.tiles import TILE, add_outer_product, add_products, aligned_zeros, relu_of_sum
from lomar.machine.jit import helper, kernel, vectorised


class Scratch(NamedTuple):
    """Space for one row's way through a network. The first two have a row for each hidden layer."""

    values: np.ndarray  # float32
    slopes: np.ndarray  # float32: the gradient at those values
    active: np.ndarray  # int32: which of a layer's inputs are not 0


class Network(NamedTuple):
    """Layers with a ReLU between them, and one output."""

    widths: np.ndarray  # int64: of the input, then of each hidden layer
    # float32. For each tile of each hidden layer, its bias and then its weights: [1 + inputs, TILE], padded with
    # zeros. After them, the output's bias and weights.
    numbers: np.ndarray

    @classmethod
    def of(cls, parameters: Sequence[np.ndarray]) -> "Network":
        """From each layer's weights [outputs, inputs] and then its bias."""
        widths = tuple(weights.shape[1] for weights in parameters[::2])
        places, size = _layout(widths)
        numbers = aligned_zeros(size)
        for own, parameter in zip(places, parameters, strict=True):
            numbers[own] = parameter
        return cls(np.array(widths, np.int64), numbers)

    @property
    def blank(self) -> bool:
        """Whether every output is 0, as it is before training."""
        return not self.numbers[-1 - self.widths[-1] :].any()

    def scratch(self) -> Scratch:
        layers = len(self.widths) - 1
        width = TILE * _tiles(max(self.widths.tolist()))
        values, slopes = aligned_zeros(2 * layers * width).reshape(2, layers, width)
        return Scratch(values, slopes, np.zeros(width, np.int32))

    def gradient(self, rows: np.ndarray, pull: np.ndarray) -> list[np.ndarray]:
        """Of the sum of `pull` [N] times the outputs for `rows` [N, F], both float32; in the form that `of` takes."""
        total = aligned_zeros(len(self.numbers))
        _add_gradients(self, rows, pull, self.scratch(), total)
        return [total[own] for own in _layout(tuple(self.widths.tolist()))[0]]


def _tiles(width: int) -> int:
    return -(-width // TILE)


@functools.cache
def _layout(widths: tuple[int, ...]) -> tuple[list[np.ndarray], int]:
    """For each parameter, its places in `Network.numbers`; and the size of that."""
    places = []
    first = 0
    for inputs, outputs in itertools.pairwise(widths):
        tile, lane = np.divmod(np.arange(outputs), TILE)
        bias = first + tile * (1 + inputs) * TILE + lane
        places += [bias[:, None] + np.arange(1, 1 + inputs) * TILE, bias]
        first += _tiles(outputs) * (1 + inputs) * TILE
    output = first + np.arange(1 + widths[-1])
    return [*places, output[None, 1:], output[:1]], first + len(output)


@helper
def forward(network: Network, row: np.ndarray, scratch: Scratch) -> float:
    inputs = row
    numbers = network.numbers
    for layer, width in enumerate(network.widths[1:]):
        active = scratch.active[: _list_active(inputs, scratch.active)]
        outputs = scratch.values[layer]
        for first in range(0, width, TILE):
            relu_of_sum(numbers, inputs, active, outputs[first:])
            numbers = numbers[(1 + len(inputs)) * TILE :]
        inputs = outputs[:width]
    return numbers[0] + _dot(numbers[1:], inputs)


@kernel
def _add_gradients(network: Network, rows: np.ndarray, pull: np.ndarray, scratch: Scratch, total: np.ndarray) -> None:
    for index, row in enumerate(rows):
        forward(network, row, scratch)
        end = _through_output(network, pull[index], scratch, total)
        for layer in range(len(scratch.values) - 1, -1, -1):
            inputs = scratch.values[layer - 1][: network.widths[layer]] if layer else row
            end = _through_layer(network, layer, inputs, end, scratch, total)


@helper
def _through_output(network: Network, pull: float, scratch: Scratch, total: np.ndarray) -> int:
    """Add to the output's gradient, and write the last layer's slopes. Return where that layer's numbers end."""
    end = len(total) - 1 - network.widths[-1]
    total[end] += pull
    weights = network.numbers[end + 1 :]
    own = total[end + 1 :]
    values = scratch.values[-1]
    slopes = scratch.slopes[-1]
    for unit in range(len(weights)):
        own[unit] += pull * values[unit]
        slopes[unit] = pull * weights[unit] if values[unit] != 0 else np.float32(0)
    return end


@helper
def _through_layer(
    network: Network, layer: int, inputs: np.ndarray, end: int, scratch: Scratch, total: np.ndarray
) -> int:
    """Add to a hidden layer's gradient, and write the slopes of the one below. Return where that one's numbers end."""
    active = scratch.active[: _list_active(inputs, scratch.active)]
    slopes = scratch.slopes[layer]
    if layer:
        scratch.slopes[layer - 1][:] = 0
    for tile in range((network.widths[layer + 1] - 1) // TILE, -1, -1):
        end -= (1 + len(inputs)) * TILE
        add_outer_product(total[end:], inputs, active, slopes[tile * TILE :])
        if layer:
            add_products(network.numbers[end:], slopes[tile * TILE :], active, scratch.slopes[layer - 1])
    return end


@helper
def _list_active(values: np.ndarray, space: np.ndarray) -> int:
    """Write the indices of the values that are not 0, and return their number. A branch would often be mispredicted."""
    count = np.uint64(0)
    for index in range(len(values)):
        space[count] = index
        count += np.uint64(values[index] != 0)
    return int(count)


@vectorised
def _dot(weights: np.ndarray, inputs: np.ndarray) -> Any:
    total = np.float32(0)
    for index in range(len(inputs)):
        total += weights[index] * inputs[index]
    return total
