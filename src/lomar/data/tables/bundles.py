"""The optional third table, which says what each bundle uses. The log's items are then bundles."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from lomar.data.tables.edges import EdgeRows
from lomar.data.tables.formats import Finder
from lomar.data.tables.header import any_header, naming, why_no_header
from lomar.data.tables.items import ByName, Rows, numbers_in, text_rows
from lomar.data.tables.sheet import Sheet, Source, fail, line_name, plain
from lomar.matching import Problem
from lomar.matching.fields import W_MAX, Field
from lomar.text import listed

SIZE = Field("size", "item", "The places of an item that a bundle uses", default=1.0)
KEYS = ("bundle", "item")
USED = (*KEYS, SIZE.name, W_MAX.name)
MAX_SIZE = 2**53

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Catalogue:
    """The bundles that a log may name, in their order."""

    source: Source | str  # in a message
    uses: dict[str, dict[str, int]]  # by bundle, the size of each of its items
    limits: ByName = field(default_factory=dict)  # by bundle, its w_max if that is given
    lines: dict[str, int] = field(default_factory=dict)  # by item, where the table first names it

    @classmethod
    def of_model(cls, problem: Problem | None) -> Self | None:
        return cls("the model", problem.bundles.plain(problem.names)) if problem and problem.bundles else None

    @property
    def item_names(self) -> list[str]:
        return list(dict.fromkeys(item for own in self.uses.values() for item in own))

    def check_items(self, listing: Source, known: Collection[str]) -> None:
        """Refuse a bundle of an item that is not among the `known` ones."""
        for item, line in self.lines.items():
            if item not in known and not isinstance(self.source, str):
                bundle = next(name for name, own in self.uses.items() if item in own)
                cause = f"the bundle {bundle!r} uses the unknown item {item!r}, which {listing} does not list"
                fail(self.source, line, cause)

    def numbered(self, source: Source, rows: EdgeRows) -> EdgeRows:
        """A log's rows, with these bundles for its items."""
        place = {name: bundle for bundle, name in enumerate(self.uses)}
        places = np.array([place.get(name, -1) for name in rows.item_names], np.int32)
        if (unknown := places[rows.item] < 0).any():
            row = unknown.argmax()
            cause = f"{rows.item_names[rows.item[row]]!r} is not a bundle of {self.source}"
            advice = "; for other bundles, train again" if isinstance(self.source, str) else ""
            fail(source, rows.lines[row], f"{cause}, which has {listed(list(place), 3)}{advice}")
        return replace(rows, item_names=list(place), item=places[rows.item])


def read_bundles(sheet: Sheet, decimal: str | None, costs: bool) -> Catalogue:
    """With `costs`, the most that a match can save is known, and w_max is not used."""
    header = [{plain(name): name for name in USED}.get(plain(name), plain(name)) for name in sheet.header]
    if "item" not in header:
        fail(sheet.path, sheet.header_line, f"expected a column named item; the columns are {listed(sheet.header, 20)}")
    rows, typed = text_rows(sheet, header, USED, KEYS)
    sizes, bounds = (numbers_in(sheet, rows, own, None if own.name in typed else decimal) for own in (SIZE, W_MAX))
    uses: dict[str, dict[str, int]] = {}
    lines: dict[str, int] = {}
    for line, row in rows.items():
        bundle, item = row["bundle"], row["item"]
        size = sizes.get(line, SIZE.default)
        if not bundle:
            fail(sheet.path, line, "the bundle has no name")
        if not item:
            fail(sheet.path, line, f"the bundle {bundle!r} has no item here; a bundle uses at least one")
        if not (size.is_integer() and 1 <= size <= MAX_SIZE):
            fail(sheet.path, line, f"the size {row['size']!r} must be a whole number from 1 to {MAX_SIZE:,}")
        if item in uses.setdefault(bundle, {}):
            first = next(at for at, own in rows.items() if (own["bundle"], own["item"]) == (bundle, item))
            cause = f"the bundle {bundle!r} has the item {item!r} already, on {line_name(sheet.path, first)}"
            fail(sheet.path, line, f"{cause}; to use several of its places, give one row a `size`")
        uses[bundle][item] = int(size)
        lines.setdefault(item, line)
    limits = _bounds_by_bundle(sheet.path, rows, bounds)
    if costs and np.isfinite(list(bounds.values())).any():
        log.warning("%s: with costs, w_max is not used: the most that a match can save is unserved_cost.", sheet.path)
    return Catalogue(sheet.path, uses, {} if costs else limits, lines)


def _bounds_by_bundle(path: Source, rows: Rows, bounds: Mapping[int, float]) -> ByName:
    """One row of a bundle is enough to give its w_max, and those that give it must agree."""
    first: dict[str, int] = {}
    for line in sorted(bounds):
        bundle = rows[line]["bundle"]
        earlier = first.setdefault(bundle, line)
        if bounds[line] != bounds[earlier]:
            both = f"{bounds[line]:g} here and {bounds[earlier]:g} on {line_name(path, earlier)}"
            fail(path, line, f"the bundle {bundle!r} has two values of w_max, {both}; it bounds the whole bundle")
    return {bundle: {W_MAX.name: bounds[line]} for bundle, line in first.items()}


def bundles_sheet(path: Source, find: Finder) -> Sheet:
    """In a workbook that also holds the log, the sheet that is not the log's."""
    found = find(naming("bundle"))
    found = {name: sheet for name, sheet in found.items() if not naming("arrival")(sheet.header)} or found
    if len(found) > 1:
        fail(path, None, f"the sheets {', '.join(found)} each hold bundles; keep one of them")
    if found:
        return next(iter(found.values()))
    first = next(iter(find(any_header).values()), None)
    advice = "name the column that lists the bundles 'bundle'"
    cause = why_no_header(first.header if first else None, "bundle", KEYS, advice)
    fail(path, first.header_line if first else 1, cause)
