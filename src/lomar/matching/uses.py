"""Walking through what a choice uses, in compiled code. Each helper takes `Uses` first, or None where there are none.

Without bundles, a loop over `uses_of` runs once, and the compiler removes it.
"""

import numpy as np

from lomar.machine.dispatch import either
from lomar.machine.jit import helper
from lomar.matching.bundles import Uses


def has_bundles(records: set[type]) -> bool:
    """Whether a helper whose arguments hold these records is being compiled for bundles."""
    return Uses in records


@helper
def _itself(uses: None, number: int) -> int:
    return np.int64(number)  # type: ignore[return-value]


@helper
def _first_use(uses: Uses, choice: int) -> int:
    return uses.first[choice]


@helper
def _item_at(uses: Uses, use: int) -> int:
    return uses.item[use]


@helper
def _one_place(uses: None, use: int) -> float:
    return 1.0


@helper
def _size_at(uses: Uses, use: int) -> float:
    return uses.size[use]


first_use = either(_itself, _first_use, second_if=has_bundles)
item_at = either(_itself, _item_at, second_if=has_bundles)  # (uses, use) -> the item
size_at = either(_one_place, _size_at, second_if=has_bundles)  # (uses, use) -> its places


@helper
def uses_of(uses: Uses | None, choice: int) -> range:
    return range(first_use(uses, choice), first_use(uses, choice + 1))
