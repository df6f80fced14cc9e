"""What is chosen, apart from what it uses up.

An edge leads to a **choice**. That is a bundle, which uses some places of each of several items. Where there are no
bundles it is an item, and uses one place of itself. Shapes are written with K for choices, and N for all their uses.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from lomar.errors import InputError, refuse, whole
from lomar.matching.edges import offsets

# Of the bundles that use an item: the largest w_max, the least and the largest size, and the w_max and the size of the
# one that may earn most for each place.
BOUNDS = np.dtype([(name, "f8") for name in ("w_max", "least", "largest", "dearest_w_max", "dearest_size")])


class Uses(NamedTuple):
    """Bundles as a kernel takes them. Where there are none, it takes None."""

    first: np.ndarray  # [K + 1] int64: bundle k has the uses from [k] up to [k + 1]
    item: np.ndarray  # [N] int64
    size: np.ndarray  # [N] float64: whole numbers of places
    bounds: np.ndarray  # [U] BOUNDS


@dataclass(frozen=True, eq=False)
class Bundles:
    """Build them with `Bundles.of`, which checks them. The arrays are those of `Uses`."""

    names: tuple[str, ...]
    first: np.ndarray
    item: np.ndarray
    size: np.ndarray
    _known_uses: dict[bytes, Uses] = field(default_factory=dict, repr=False)  # the latest, by its w_max

    @classmethod
    def of(cls, bundles: Any, item_names: Sequence[str], key: str = "bundles") -> Self:
        """From `{bundle: {item: size}}`, in that order."""
        if not isinstance(bundles, Mapping) or not bundles:
            refuse(key, f"{bundles!s:.60}", "a mapping from each bundle's name to {item: size}")
        place = {name: item for item, name in enumerate(item_names)}
        uses = [_uses_of(f"{key}[{name}]", own, place) for name, own in bundles.items()]
        names = tuple(map(str, bundles))
        if len(set(names)) < len(names):
            raise InputError(f"{key} has two bundles of the same name.")
        item = np.array([item for own in uses for item in own], np.int64)
        size = np.array([size for own in uses for size in own.values()], np.float64)
        return cls(names, offsets([len(own) for own in uses]), item, size)

    def plain(self, item_names: Sequence[str]) -> dict[str, dict[str, int]]:
        """As `of` takes them."""
        plain: dict[str, dict[str, int]] = {name: {} for name in self.names}
        for bundle, item, size in zip(self.owner.tolist(), self.item.tolist(), self.size.tolist(), strict=True):
            plain[self.names[bundle]][item_names[item]] = int(size)
        return plain

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def owner(self) -> np.ndarray:
        """[N] the bundle of each use."""
        return np.arange(len(self)).repeat(np.diff(self.first))

    @cached_property
    def places(self) -> np.ndarray:
        """[K] that each uses in all."""
        return np.add.reduceat(self.size, self.first[:-1])

    def load(self, counts: np.ndarray, n_items: int) -> np.ndarray:
        """[U] the places that are used if each bundle is taken `counts` [K] times."""
        return np.bincount(self.item, counts[self.owner] * self.size, n_items)

    def times_that_fit(self, room: np.ndarray) -> np.ndarray:
        """[K] how often each could be taken, alone, with this `room` [U]."""
        return np.minimum.reduceat(np.maximum(room, 0)[self.item] // self.size, self.first[:-1])

    def uses(self, w_max: np.ndarray, n_items: int) -> Uses:
        """`w_max` is [K]."""
        key = w_max.tobytes() + n_items.to_bytes(8)
        if (uses := self._known_uses.get(key)) is None:
            uses = Uses(self.first, self.item, self.size, self._bounds(w_max[self.owner], n_items))
            self._known_uses.clear()
            self._known_uses[key] = uses
        return uses

    def _bounds(self, w_max: np.ndarray, n_items: int) -> np.ndarray:
        """`w_max` is [N]. An item that no bundle uses has a bound of 0."""
        bounds = np.ones(n_items, BOUNDS)
        bounds["w_max"] = bounds["dearest_w_max"] = 0.0

        def largest(keys: np.ndarray) -> np.ndarray:
            """For each item that is used, its use with the largest key."""
            order = np.lexsort((keys, self.item))
            return order[np.diff(self.item[order], append=n_items) > 0]

        used = np.unique(self.item)
        dearest = largest(w_max / self.size)
        bounds["w_max"][used] = w_max[largest(w_max)]
        bounds["least"][used] = self.size[largest(-self.size)]
        bounds["largest"][used] = self.size[largest(self.size)]
        bounds["dearest_w_max"][used] = w_max[dearest]
        bounds["dearest_size"][used] = self.size[dearest]
        return bounds


def _uses_of(key: str, sizes: Any, place: Mapping[str, int]) -> dict[int, int]:
    if not isinstance(sizes, Mapping) or not sizes:
        refuse(key, f"{sizes!s:.60}", "a mapping from at least one item to its size")
    for name in sizes:
        if str(name) not in place:
            raise InputError(f"{key} uses the unknown item {name!r}.")
    uses = {place[str(name)]: whole(f"{key}[{name}]", size) for name, size in sizes.items()}
    if len(uses) < len(sizes):
        raise InputError(f"{key} names an item twice.")
    return dict(sorted(uses.items()))
