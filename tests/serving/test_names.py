"""The compiled reading of weights by name, against the plain one."""

import math
from types import MappingProxyType

import numpy as np
import pytest

from lomar.errors import InputError
from lomar.matching import Problem
from lomar.serving.arrivals import ArrivalReader
from lomar.serving.names import LONGEST, NameTable

ODD_NAMES = ["", "a", "ab", "a b", "é", "北", "\ud800", "x" * LONGEST]


@pytest.mark.parametrize("longest", [3, 4, 11, 12, LONGEST])
def test_it_reads_what_the_plain_way_reads(longest):
    rng = np.random.default_rng(longest)
    names = [*(name for name in ODD_NAMES if len(name) <= longest), "y" * longest, *map(str, range(500))]
    bounds = rng.uniform(1, 2, len(names))
    table, plain = NameTable.of(names, bounds), ArrivalReader(Problem.of(len(names), 1, bounds, item_names=names))
    for size in (1, 2, 5, 16, 17, 100, len(names)):
        items = rng.permutation(len(names))[:size]
        weights = {names[item]: bounds[item] * rng.choice([0, 0.5, 1]) for item in items}
        ours, theirs = table.offer(weights), plain.edges(MappingProxyType(weights))
        assert ours.items.tolist() == theirs.items.tolist()
        assert ours.weights.tolist() == theirs.weights.tolist()


@pytest.mark.parametrize(
    "weights",
    [
        *({name: 1.0} for name in ("", "ab", "c", "a\0b", "a\0", "a" * 200, 1, None)),
        *({"a": weight} for weight in (-1.0, 2.5, math.nan, math.inf, 10**400, True, "1", None)),
        {"a": 1.0, "unknown": 0.0},
    ],
)
def test_what_is_odd_is_refused_the_plain_way(weights):
    assert NameTable.of(["a", "b"], np.array([2.0, 3.0])).offer(weights) is None
    with pytest.raises(InputError):
        ArrivalReader(Problem.of(2, 1, [2.0, 3.0], item_names=["a", "b"])).edges(weights)


@pytest.mark.parametrize("name", ["x" * (LONGEST + 1), "a\0b"])
def test_a_name_that_no_slot_can_hold_is_still_known(name):
    read = ArrivalReader(Problem.of(3, 1, 2.0, item_names=[name, "b", "c"]))
    assert read.edges({"b": 1, name: 2}).items.tolist() == [0, 1]
    with pytest.raises(InputError, match="Unknown item 'a'"):
        read.edges({"a": 1})
