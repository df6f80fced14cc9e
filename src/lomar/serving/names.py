"""Reading weights that are given by name, in one compiled call. Whatever is odd is left to `ArrivalReader`.

A dict of many names waits for memory four times for each, one name after another. Here a name and its item lie in one
slot of a hash table, and an arrival's slots are asked for together.
"""

import functools
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from lomar.machine.jit import helper, kernel
from lomar.machine.prefetch import prefetch
from lomar.matching.decision import ArrivalEdges, Space

END = "\0"  # of each name
LONGEST = 59  # bytes of a name, so that a slot fits in a line of the cache
EMPTY, ODD = -1, -1  # a slot's item; a number of edges
NUMBERS = frozenset((float, int, np.float64))
FNV_BASIS = np.uint64(0xCBF29CE484222325)
FNV_PRIME = np.uint64(0x100000001B3)


class NameTable(NamedTuple):
    """A name is in the first slot from its hash on that was empty. The first two fields share their memory."""

    items: np.ndarray  # [slots, width / 4] int32, whose last column has the item
    names: np.ndarray  # [slots, width] uint8, each with its end
    bounds: np.ndarray  # [U] the largest weights, all finite
    least_bound: float

    @classmethod
    def of(cls, names: Sequence[str], bounds: np.ndarray) -> Self:
        texts = {item: _encoded(name + END) for item, name in enumerate(names) if isinstance(name, str)}
        texts = {item: text for item, text in texts.items() if text.index(0) == len(text) - 1 <= LONGEST}
        width = 1 << (3 + max(map(len, texts.values()), default=1)).bit_length()
        slots = np.zeros((2 << len(texts).bit_length(), width), np.uint8)
        table = cls(slots.view(np.int32), slots, np.array(bounds, float), float(bounds.min()))
        table.items[:, -1] = EMPTY
        _fill(table, b"".join(texts.values()), np.fromiter(texts, np.int32))
        _reader()  # so that the first arrival does not wait for it
        return table

    def offer(self, weights: dict[Any, Any], space: Space = ArrivalEdges.empty) -> ArrivalEdges | None:
        """None unless every key is an item's very name, and every weight is a plain number within its bounds."""
        given = len(weights)
        values = weights.values()
        if not (0 < given <= len(self.bounds) and NUMBERS.issuperset(map(type, values))):
            return None
        offer = space(given)
        try:
            text = _encoded(END.join(weights) + END)
            _packer(given)(offer.weights, 0, *values)
        except (TypeError, OverflowError, struct.error):
            return None
        if (count := _reader()(self, text, offer.items, offer.weights)) == given:
            return offer
        return None if count == ODD else ArrivalEdges(offer.items[:count], offer.weights[:count])


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")


@functools.lru_cache(1024)
def _packer(count: int) -> Callable[..., None]:
    return struct.Struct(f"{count}d").pack_into


@functools.cache
def _reader() -> Callable[..., int]:
    table = NameTable(np.full((1, 2), EMPTY, np.int32), np.zeros((1, 8), np.uint8), np.zeros(1), 0.0)
    return _read.unchecked(table, b"", np.zeros(0, np.int32), np.zeros(0))


@kernel
def _fill(table: NameTable, text: bytes, items: np.ndarray) -> None:
    first = 0
    for item in items:
        slot, end = _hashed(table, text, first)
        while table.items[slot, -1] != EMPTY:
            slot = (slot + 1) % len(table.items)
        table.items[slot, -1] = item
        for at in range(first, end):
            table.names[slot, at - first] = text[at]
        first = end


@kernel
def _read(table: NameTable, text: bytes, items: np.ndarray, weights: np.ndarray) -> int:
    """Put the edges first in `items` and `weights`, in the order of the items. Return their number, or `ODD`."""
    count = end = 0
    while end < len(text):
        slot, end = _hashed(table, text, end)
        prefetch((table.names,), slot)
        count += 1
    if count != len(weights):  # a key had an `END` in it
        return ODD
    count = end = 0
    for weight in weights:
        item, end = _found(table, text, end)
        if item == EMPTY or not (weight >= 0 and (weight <= table.least_bound or weight <= table.bounds[item])):
            return ODD
        items[count] = item
        weights[count] = weight
        count += weight > 0
    _sort(items[:count], weights)
    return count


@helper
def _hashed(table: NameTable, text: bytes, at: int) -> tuple[int, int]:
    """The slot at which the search begins for the name that starts `at` this byte, and where the next name starts."""
    code = FNV_BASIS
    while text[at]:
        code = (code ^ np.uint64(text[at])) * FNV_PRIME
        at = at + 1
    return int(np.int64((code ^ code >> np.uint64(32)) & np.uint64(len(table.items) - 1))), at + 1


@helper
def _found(table: NameTable, text: bytes, first: int) -> tuple[int, int]:
    """The item of the name that starts at `first`, or `EMPTY`; and where the next name starts."""
    slot, end = _hashed(table, text, first)
    while table.items[slot, -1] != EMPTY:
        at = first
        while at < end and table.names[slot, at - first] == text[at]:  # it stops at the end of the shorter
            at += 1
        if at == end:
            break
        slot = (slot + 1) % len(table.items)
    return table.items[slot, -1], end


@helper
def _sort(items: np.ndarray, weights: np.ndarray) -> None:
    """Shell's sort, which needs no space."""
    gap = len(items)
    while gap > 1:
        gap = gap // 3 + 1 if gap > 16 else 1
        for last in range(gap, len(items)):
            item = items[last]
            weight = weights[last]
            at = last
            while at >= gap and items[at - gap] > item:
                items[at] = items[at - gap]
                weights[at] = weights[at - gap]
                at = at - gap
            items[at] = item
            weights[at] = weight
