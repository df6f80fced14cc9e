"""Reading a log of arrivals into a `Table`."""

import logging
import os
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lomar.data.tables.bundles import Catalogue, bundles_sheet, read_bundles
from lomar.data.tables.cancellations import read_cancellations, with_cancellations
from lomar.data.tables.cells import as_strings
from lomar.data.tables.doubts import warn_of_durations, warn_of_gaps
from lomar.data.tables.durations import ascending, check_durations, duration_reader, read_durations
from lomar.data.tables.edges import Arrivals, EdgeRows, read_arrivals, read_long, read_wide, sorted_edges
from lomar.data.tables.episodes import in_order_of_dates, same_days
from lomar.data.tables.formats import Finder, only_table, open_table
from lomar.data.tables.header import any_header, corner_of, naming, why_no_header
from lomar.data.tables.items import ByName, items_sheet, read_items
from lomar.data.tables.layout import (
    ROLES,
    Layout,
    column_names,
    read_layout,
    without_repeated_headers,
)
from lomar.data.tables.options import Inherited, Reading
from lomar.data.tables.plain_fields import read_plain_fields
from lomar.data.tables.recorded import tables_of, with_recorded_options
from lomar.data.tables.sheet import Body, Folder, Sheet, Source, fail, how_to_map, plain
from lomar.data.tables.suspects import warn_of_unnamed_fields
from lomar.data.tables.table import Origin, Table
from lomar.data.tables.times import Ordered
from lomar.data.tables.totals import Lines, find_totals
from lomar.data.tables.values import ONE_CURRENCY
from lomar.data.tables.worth import as_weights
from lomar.errors import InputError, refuse
from lomar.matching import Problem
from lomar.matching.bundles import Bundles
from lomar.matching.edges import Edges
from lomar.matching.fields import CANCELLED, D_MIN, W_MAX, Field
from lomar.text import listed

logger = logging.getLogger(__name__)


def read_table(
    path: Any,
    items: Any = None,
    *,
    bundles: Any = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    sheet: str | None = None,
    time_format: str | None = None,
    items_sheet: str | None = None,
    budgets: bool = False,
    period: str | None = None,
    day_starts: float | str | None = None,
    unserved_cost: float | None = None,
    duration_unit: str | None = None,
    time_unit: str | None = None,
    timezone: str | None = None,
) -> Table:
    """Read a log: a file, packed or not, a folder of them, or a pandas, Polars or Arrow frame.

    A file may be CSV, TSV, xlsx, Parquet, Arrow, ORC or JSON. Long form has columns `arrival`, `item` and `weight`;
    wide form has `arrival` and a column for each item. Both may have `episode`, `time` and `duration`.

    Parameters
    ----------
    path : path or frame
        The log.
    items : path or frame, optional
        A second table, with the column `item` and any of `capacity`, `w_max`, `d_min` and `episode`.
    bundles : path or frame, optional
        A third table, with the columns `bundle` and `item`, and any of `size` and `w_max`. The log then names bundles.
    columns : mapping, optional
        Your column for each role, as in `{"arrival": "request"}`. It may name a job's `end` in place of its duration.
        `preference`, `hint`, `must`, `cancelled` and `actual_duration` are read only if it names them.
    encoding : str, optional
        The code page of a text file.
    decimal : {".", ","}, optional
        The decimal mark.
    dayfirst : bool, optional
        Whether 01/02/2026 is the first of February.
    sheet, items_sheet : str, optional
        The sheets of a workbook that hold the log and the items.
    time_format : str, optional
        For times that are written in an unusual way, in the codes of `strptime`.
    budgets : bool, default False
        A capacity is money, and need not be whole.
    period : str, optional
        Without an `episode` column, times with dates are cut into episodes of this length; by default, into days.
    day_starts : float or str, optional
        The hour at which those days begin.
    unserved_cost : float, optional
        The log holds costs, and a weight is what a match saves on this cost.
    duration_unit, time_unit : {"ns", "us", "ms", "s", "min", "h", "d"}, optional
        The units of bare numbers.
    timezone : str, optional
        The local clock, by which days are cut and on which times without an offset are read.

    Returns
    -------
    Table
        The episodes in order, with the names of their items and arrivals.

    Raises
    ------
    ValueError
        If anything is wrong or ambiguous. The message names the file, the line and the remedy.

    Notes
    -----
    **Files.** A file's first bytes tell its format, so it needs no extension. It may be packed with gzip, bzip2, xz,
    zstd, lz4 or zip. Arrow may be an IPC file, a stream or Feather 2. JSON has one flat object for each row, on lines
    of their own or in one array, and each value is read as it is written, like a cell of a CSV file.

    **Spreadsheets.** Byte-order marks, UTF-16, semicolons with decimal commas, a `sep=` line, a title above the header,
    a repeated header, empty rows, an index column and merged cells need no option. A Windows code page is guessed,
    with a warning. A matrix whose corner is blank, or says "Row Labels", is in wide form. A row or column of totals is
    left out if both its name and its numbers show it to be one. If only one of them does, it is kept with a warning.

    **Weights.** An empty cell, 0, a negative number and the marks `NA`, `N/A`, `NaN`, `null`, `None`, `<NA>` and
    `\\N` are no edge. A weight may carry a currency, as in `$30.73`, but mixed currencies are refused. So are two rows
    that give one edge different weights.

    **Names.** They are text, so `007` and `7` are two items, and `NA` is a good name. But an id that a tool has retyped
    is still the same id: `11`, `11.0` and `1.1E1` are all `11`, and a timestamp at midnight is its date. Spaces around
    a name are dropped. Items are ordered by their first appearance. Without a `time` column, so are arrivals, and the
    rows must be grouped by arrival or by item.

    **Times.** Dates with dots are day first. A date without its year is refused, and so is a zone's name within the
    text, other than UTC or GMT. If the offsets are those of several places, the commonest is the local clock. Without
    `timezone` or offsets, the file's order is kept on the Sundays on which clocks go back in Europe, North America and
    Australia. An end in the hour that comes twice is taken for its first pass.

    **Folders.** Files are read in the order of their names, with `day2` before `day10`. Files that each hold one shift
    through midnight stay whole, unless `period` or `day_starts` is given. The items table, names that begin with `.` or
    `_`, and files that are no tables are passed over. A file that is named or packed like a table, but cannot be read,
    refuses the whole folder.
    """
    return read_log(path, items, Reading.among(locals()), budgets, bundles)


def read_log(
    path: Any, items: Any, how: Reading, budgets: bool = False, bundles: Any = None, known: Problem | None = None
) -> Table:
    """`read_table`, with its options as one record. Without `bundles`, it has those of a model's problem, `known`."""
    path, items, bundles = tables_of(path, items, bundles)
    if budgets and how.unserved_cost is not None:
        refuse("unserved_cost", how.unserved_cost, "none with budgets, which are spent by what a match earns")
    if budgets and bundles is not None:
        raise InputError("Bundles do not go with budgets: leave out one of the two.")
    apart = [Path(table).absolute() for table in (items, bundles) if isinstance(table, str | os.PathLike)]
    how = with_recorded_options(path, how).checked()
    catalogue = Catalogue.of_model(known)
    if bundles is not None:
        sheet = open_table(bundles, "bundles", bundles_sheet, how, keys=())
        catalogue = read_bundles(sheet, how.decimal, costs=how.unserved_cost is not None)
    return _read(path, items, _Beside(apart, budgets, catalogue, known.names if known else []), how)


class _Beside(NamedTuple):
    """What is settled before a log is read."""

    apart: list[Path]  # no part of the log, even if they lie in its folder
    budgets: bool
    catalogue: Catalogue | None
    models_items: list[str]  # which bundles may use, though the items table does not list them


def _read(path: Any, items: Any, beside: _Beside, how: Reading, formerly: bool = False) -> Table:
    """`formerly` takes the files, the items' names and the order that models of formats 1 and 2 were trained with."""
    apart, budgets, catalogue, _ = beside
    mapped = column_names(how.columns)
    costs = how.unserved_cost is not None
    own = Path(path) if isinstance(path, str | os.PathLike) else None
    keys = {plain(name) for name in (*ROLES, *mapped.values(), *["cost"] * costs)}
    source = open_table(path, "log", partial(_log_sheet, mapped=mapped), how, keys, apart, formerly)
    listing = None if items is None else open_table(items, "items", partial(items_sheet, mapped=mapped), how, keys)
    layout = read_layout(source, _for_the_log(mapped, source, listing), costs)
    if catalogue:
        _refuse_durations(source, layout)
    layout, body, arrivals, rows, totals = _without_totals(source, layout, how, formerly)
    rows = as_weights(source, rows, how.unserved_cost)
    of_edges, of_arrivals = read_plain_fields(source, body, layout, arrivals, rows, how.decimal)
    rows = replace(rows, fields=of_edges)
    durations = duration_reader(source, layout, arrivals.time_column)

    in_use = catalogue.item_names if catalogue else rows.item_names
    limits: ByName = {}
    daily = None
    episode_names = arrivals.episodes.texts()
    if listing is not None:
        totals = [] if catalogue else totals
        limits, daily = read_items(listing, mapped, how.decimal, in_use, totals, budgets, costs, durations)
        if catalogue:
            catalogue.check_items(listing.path, {*limits, *beside.models_items})
            _warn_of_unused_bounds(listing, limits)
        if daily and (other_names := arrivals.cut.file_names) and set(other_names) <= set(daily):
            episode_names = other_names
        if daily and not daily.keys() >= set(episode_names):
            spellings = same_days(episode_names, list(daily), how.dayfirst) or ()
            daily |= {name: daily[other] for name, other in zip(episode_names, spellings, strict=False)}
        _check_items(source, listing, limits, daily, in_use, episode_names)
    names = list(dict.fromkeys([*limits, *in_use] if catalogue else [*in_use, *limits]))
    _warn_of_lookalikes(source.path, "items", names)
    _warn_of_lookalikes(source.path, "episodes", episode_names)
    if not names:
        fail(source.path, source.header_line, "no row names an item")
    if catalogue:
        _warn_of_lookalikes(source.path, "bundles", catalogue.uses)
        rows = catalogue.numbered(source.path, rows)
    _check_bounds(source, rows, catalogue.limits if catalogue else limits)

    episode = arrivals.episodes.codes
    column = arrivals.time_column
    codes = arrivals.time_codes
    by_date = None if formerly else in_order_of_dates(source, arrivals.episodes, column, codes, how.dayfirst)
    if by_date is not None:
        episode = by_date.argsort().astype(np.int32)[episode]
        episode_names = [episode_names[at] for at in by_date]
    if column and codes is not None:
        order, times, instants = column.ordered(codes, episode, arrivals.lines, formerly)
    else:
        order, times, instants = Ordered(np.argsort(episode, kind="stable"))
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    if durations and column and times:
        rows, durations = read_durations(source, body, layout, rows, durations, column, instants[position])
        times = times._replace(form=replace(times.form, has_durations=True, duration_unit=durations.form.duration_unit))
    kept = sorted_edges(source, arrivals, rows, position)
    fields = {name: values[kept] for name, values in rows.fields.items()}
    fields |= {name: values[order] for name, values in of_arrivals.items()}
    edges = Edges.of(np.bincount(episode), position[rows.arrival[kept]], rows.item[kept], rows.weight[kept], **fields)
    if durations:
        check_durations(source, edges, rows.lines[kept], names, _of_items(D_MIN, names, limits), durations.form.unit)
        edges = edges._replace(time=ascending(instants, edges))
    if CANCELLED.name in layout.roles:
        starts = instants if times else edges.position + 1.0
        cancelled = read_cancellations(source, body, layout, arrivals, starts[position], how.decimal)
        edges = with_cancellations(edges, ascending(starts, edges), cancelled[order])
    arrival_names = as_strings(arrivals.names.values).take(arrivals.names.codes[order])
    form = "wide" if layout.items else "long"
    table = Table(
        own or Path("frame"), edges, names, episode_names, arrival_names, limits, form, layout.ignored, times, daily
    )
    if catalogue:
        table.bundles = Bundles.of(catalogue.uses, names)
        table.bundle_limits = catalogue.limits
    files, passed_over = (source.path.files, source.path.passed_over) if isinstance(source.path, Folder) else (None, {})
    table.origin = Origin(
        [str(file.relative_to(table.path)) for file in files] if files else [table.path.name],
        passed_over,
        {role: source.header[place] for role, place in layout.roles.items()},
        list(layout.items),
        arrivals.cut.how,
        arrivals.cut.by_time,
        by_date is not None,
        source.currency,
        how,
        partial(_read, own.absolute(), None, beside) if own else None,
    )
    warn_of_gaps(source, table, len(rows.item_names), unwanted="duration" in mapped)
    warn_of_unnamed_fields(table)
    if durations:
        warn_of_durations(source, table, rows.lines[kept], durations)
    return table


def _for_the_log(mapped: Mapping[str, str], log: Sheet, listing: Sheet | None) -> Mapping[str, str]:
    """Without a name for the episodes that only the items table has, as when the log's days are cut by its times."""
    name = plain(mapped.get("episode", "episode"))
    if listing and name in map(plain, listing.header) and name not in map(plain, log.header):
        return {role: own for role, own in mapped.items() if role != "episode"}
    return mapped


def _check_items(
    log: Sheet, listing: Sheet, limits: ByName, daily: ByName | None, items: list[str], episodes: list[str]
) -> None:
    if limits and (unlisted := [name for name in items if name not in limits]):
        fate = "have capacity 0" if daily else "keep the default capacity and w_max"
        logger.warning("%s does not list %s: they %s.", listing.path, listed(unlisted), fate)
    if daily and (missing := [name for name in episodes if name not in daily]):
        known = listed(list(daily), 3)
        fail(
            listing.path, None, f"it gives capacities by episode, but has no row for {listed(missing)}; it has {known}"
        )
    if log.currency and listing.currency not in (None, log.currency):
        fail(listing.path, None, f"it is in {listing.currency}, and the log in {log.currency}; {ONE_CURRENCY}")


def _of_items(field: Field, names: list[str], limits: ByName) -> np.ndarray:
    return np.array([limits.get(name, {}).get(field.name, field.default) for name in names])


def _refuse_durations(source: Sheet, layout: Layout) -> None:
    for role in sorted({"duration", "end"} & layout.roles.keys()):
        cause = f"bundles do not go with durations, which the column {source.header[layout.roles[role]]!r} gives"
        fail(source.path, source.header_line, f"{cause}; remove it, or {how_to_map(**{role: 'none'})}")


def _warn_of_unused_bounds(listing: Sheet, limits: ByName) -> None:
    if np.isfinite(_of_items(W_MAX, list(limits), limits)).any():
        logger.warning("%s: with bundles, an item's w_max is not used; give it in the bundles table.", listing.path)


def _check_bounds(source: Sheet, rows: EdgeRows, limits: ByName) -> None:
    names = rows.item_names
    w_max = _of_items(W_MAX, names, limits)
    if np.isfinite(w_max).any() and (above := rows.weight > w_max[rows.item]).any():
        edge = above.argmax()
        cause = f"the weight {rows.weight[edge]} is above w_max={w_max[rows.item[edge]]} of {names[rows.item[edge]]!r}"
        fail(source.path, rows.lines[edge], cause)


def _log_sheet(path: Source, find: Finder, mapped: Mapping[str, str]) -> Sheet:
    key = mapped.get("arrival", "arrival")
    free_to_search = "arrival" not in mapped or isinstance(key, Inherited)
    if found := only_table(path, find(naming(key)) or (find(naming("arrival")) if free_to_search else {}), "sheet"):
        return found
    # The row numbers beside a long table are not its arrivals.
    long_form = naming("item", "weight", "cost", mapped.get("item", "item"), mapped.get("weight", "weight"))
    matrices = find(lambda cells: corner_of(cells) is not None and not long_form(cells)) if free_to_search else {}
    if matrix := only_table(path, matrices, "sheet"):
        matrix.corner = corner_of(matrix.header)
        matrix.header[matrix.corner or 0] = "arrival"
        return matrix
    first = max(
        find(lambda cells: any_header(cells) or "".join(cells).startswith(("{", "["))).values(),
        key=lambda table: len(table.header),
        default=None,
    )
    cause = why_no_header(first.header if first else None, key, ("arrival", "item", "weight"), how_to_map("arrival"))
    fail(path, first.header_line if first else 1, cause)


def _without_totals(
    source: Sheet, layout: Layout, how: Reading, formerly: bool
) -> tuple[Layout, Body, Arrivals, EdgeRows, list[str]]:
    """The log's rows, arrivals and edges, and the names of the items that were left out as totals."""

    def read(body: Body, layout: Layout) -> tuple[Arrivals, EdgeRows]:
        arrivals = read_arrivals(source, body, layout, how)
        if layout.items:
            return arrivals, read_wide(source, body, layout, arrivals, how)
        return arrivals, read_long(source, body, layout, arrivals, how, formerly)

    body = without_repeated_headers(source, source.read(layout.places), layout)
    arrivals, rows = read(body, layout)
    if not len(rows.weight):
        return layout, body, arrivals, rows, []
    names = arrivals.names
    every = np.arange(len(rows.item_names))
    by_arrival = arrivals.episodes.codes, rows.arrival, rows.item, rows.weight
    total_arrival = find_totals(source.path, Lines("arrival", as_strings(names.values), names.codes, *by_arrival))
    by_item = 0 * every, rows.item, rows.arrival, rows.weight
    total_item = find_totals(source.path, Lines("item", pa.array(rows.item_names), every, *by_item))
    if (
        layout.items
        and not total_arrival[-1]
        and plain(names.text(-1)).rstrip(":") in ("total", "totals", "sum", "grandtotal")
    ):
        fail(source.path, body.lines[-1], f"the last row, {names.text(-1)!r}, looks like a sum; remove or rename it")
    if not (total_arrival.any() or total_item.any()):
        return layout, body, arrivals, rows, []

    totals = [rows.item_names[item] for item in np.flatnonzero(total_item)]
    dropped = total_arrival[arrivals.of_row]
    if layout.items:
        layout = replace(layout, items={name: place for name, place in layout.items.items() if name not in totals})
    else:
        dropped |= np.isin(body.lines, rows.lines[total_item[rows.item]])
    body = body.only(~dropped)
    return layout, body, *read(body, layout), totals


def _warn_of_lookalikes(path: Source, what: str, names: Iterable[str]) -> None:
    """Names are kept as typed, so a slip of the finger makes a new item or episode."""
    first: dict[str, str] = {}
    for name in names:
        looks = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if first.setdefault(looks, name) != name:
            logger.warning("%s: %a and %a look alike, and are read as two %s.", path, first[looks], name, what)
            return
