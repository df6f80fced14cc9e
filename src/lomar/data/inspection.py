"""What lomar makes of a log, without training on it."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lomar.data.base import Stream
from lomar.data.ending import check_end
from lomar.data.episodic import split
from lomar.data.known_times import with_known_times
from lomar.data.lining_up import line_up
from lomar.data.overnight import warn_of_overruns
from lomar.data.seen import LAST_CAPACITIES, TrainedOn
from lomar.data.tables import Table, read_log
from lomar.data.tables.notes import noted
from lomar.data.tables.options import Reading
from lomar.data.tables.recorded import tables_of
from lomar.data.tables.suspects import suspected_roles
from lomar.data.tuning import STUBS
from lomar.data.usual_end import usual_end
from lomar.errors import InputError
from lomar.matching import Edges, Problem
from lomar.matching.fields import ACTUAL_DURATION, CANCELLED, HINT, MUST, PREFERENCE
from lomar.text import counted, listed
from lomar.timing.units import converted

PARTS = {Stream.TRAIN: "training", Stream.VALIDATION: "validation", Stream.TEST: "test"}
SHOWN = 40  # rows of a list, unless all are asked for


@dataclass(frozen=True)
class Episode:
    name: str
    first: str | None  # the times of its first and last arrival
    last: str | None
    split: str | None  # training, validation, test or pool; None if there are too few episodes to split
    arrivals: int
    edges: int
    # The arrivals that have an edge; with budgets, the sum of their largest weights; with durations, the most of them
    # that would hold a place at one time; with bundles, the places that their heaviest bundles would use.
    demand: float
    capacity: float


@dataclass(frozen=True)
class Item:
    """Of a log with bundles. Both figures are means over the episodes."""

    name: str
    demand: float  # the places that it would give if each arrival got its heaviest bundle
    capacity: float


@dataclass(frozen=True, repr=False)
class Inspection:
    """Print it, or read its fields."""

    table: Table
    files: list[str]
    passed_over: dict[str, str]  # by name, with the reason
    columns: dict[str, str]  # the role of each
    episodes: list[Episode]
    warnings: list[str]
    items: list[Item] = dataclasses.field(default_factory=list)  # only with bundles
    suggestions: list[str] = dataclasses.field(default_factory=list)

    def __repr__(self) -> str:
        return self.text()

    def text(self, everything: bool = False) -> str:
        """Long lists lose their middle, unless `everything` is set."""
        files = [
            *((name, "read") for name in self.files),
            *((n, f"passed over: {r}") for n, r in self.passed_over.items()),
        ]
        demand, capacity = (sum(getattr(episode, key) for episode in self.episodes) for key in ("demand", "capacity"))
        short = sum(episode.demand > episode.capacity for episode in self.episodes)
        load = f"{demand / capacity:.2f} times the capacity" if capacity else "met by no capacity"
        header = [field.name for field in dataclasses.fields(Episode)]
        sections = {
            "Files": _aligned(files, everything),
            "Columns": _aligned(self.columns.items(), everything),
            "Bundles": _aligned(_bundle_rows(self.table), everything),
            "Episodes": _aligned([header, *map(dataclasses.astuple, self.episodes)], everything),
            "Demand against capacity": [
                f"Demand is {load}, and is above it in {short:,} of {counted(len(self.episodes), 'episode')}."
            ],
            "Items, in the mean episode": _aligned(_item_rows(self.items), everything),
            "Events": _events(self.table.edges),
            "Suggested": self.suggestions,
            "Doubtful": self.warnings or ["Nothing."],
        }
        parts = ("\n  ".join([title, *lines]) for title, lines in sections.items() if lines)
        return "\n\n".join([f"{self.table.describe()}.", *parts])


def inspect_log(
    log: Any,
    items: Any,
    reading: Reading,
    shares: tuple[float, float],
    capacity: Any = None,
    budgets: bool = False,
    model: tuple[Problem, TrainedOn] | None = None,
    bundles: Any = None,
) -> Inspection:
    """`shares` are those for validation and the test. A `model` is given as its problem and its log."""
    known, trained_on = model or (None, TrainedOn())
    log, items, bundles = tables_of(log, items, bundles)
    with noted() as warnings:
        table = read_log(log, items, reading.over(trained_on.reading), budgets, bundles, known)
        warn_of_overruns(table)
        lacking = known and table.with_items(known.names) is None
        if known and lacking and not known.bundles:
            warnings.append(f"The model lacks the items {listed(sorted(set(table.item_names) - set(known.names)))}.")
        lined_up, problem = line_up(table, known, capacity, None, None, bool(lacking), budgets)
        with_known_times(table, known.clock if known else None, trained_on.seen)
    if known and capacity is None and trained_on.needs_capacities(lined_up, known):
        warnings.append(f"{LAST_CAPACITIES} Give the items table.")
    capacities = lined_up.capacities
    capacities = problem.capacity[None] if capacities is None else capacities
    episodes = _episodes(lined_up, capacities, _splits(table, shares, warnings), budgets)
    if items is None and known is None and capacity is None:
        warnings.append("There is no items table, so every item has capacity 1.")
    warnings += _doubts(lined_up, episodes, capacities) + suspected_roles(table)
    files = table.origin.files, table.origin.passed_over
    try:
        check_end(lined_up, problem)
    except InputError as error:
        warnings.append(str(error))
    items = _items(lined_up, capacities)
    return Inspection(table, *files, _columns(table), episodes, warnings, items, _end(lined_up, problem, episodes))


def _end(table: Table, problem: Problem, episodes: list[Episode]) -> list[str]:
    """A sentence, if the episodes clearly end by some time."""
    before_the_test = np.flatnonzero([own.split in ("training", "validation") for own in episodes])
    if not (table.edges.timed and len(before_the_test) and (end := usual_end(table.days(before_the_test), problem))):
        return []
    return [
        f"Every training and validation episode ends before {end.until}. If no arrival can come later, set "
        f"dataset.until={end.until}: the guard then holds back about {end.saving:.1%} less reward for a usual job."
    ]


def _heaviest(edges: Edges) -> np.ndarray:
    """Of each arrival that has an edge, where its heaviest leads."""
    order = np.lexsort((-edges.weight, edges.arrival))
    return edges.item[order[edges.first_edge[:-1][edges.degrees > 0]]]


def _items(table: Table, capacities: np.ndarray) -> list[Item]:
    if not (bundles := table.bundles):
        return []
    asked = np.bincount(_heaviest(table.edges), minlength=len(bundles))
    demand = bundles.load(asked, len(table.item_names)) / table.edges.n_episodes
    return [Item(*row) for row in zip(table.item_names, demand.tolist(), capacities.mean(0).tolist(), strict=True)]


def _item_rows(items: list[Item]) -> list[Sequence[Any]]:
    rows = [
        (
            own.name,
            round(own.demand, 2),
            round(own.capacity, 2),
            round(own.demand / own.capacity, 2) if own.capacity else None,
        )
        for own in items
    ]
    return [("name", "demand", "capacity", "load"), *rows] if rows else []


def _bundle_rows(table: Table) -> list[Sequence[Any]]:
    if not table.bundles:
        return []
    uses = (
        ", ".join(name if size == 1 else f"{size} x {name}" for name, size in own.items())
        for own in table.bundles.plain(table.item_names).values()
    )
    edges = np.bincount(table.edges.item, minlength=len(table.bundles)).tolist()
    return [
        ("name", "edges", "w_max", "uses"),
        *zip(table.choice_names, edges, table.w_max.tolist(), uses, strict=True),
    ]


def _columns(table: Table) -> dict[str, str]:
    weight = "cost" if table.unserved_cost else "weight"
    weight += f", in {table.origin.currency}" if table.origin.currency else ""
    roles = {name: weight if role == "weight" else role for role, name in table.origin.roles.items()}
    wide = dict.fromkeys(table.origin.item_columns, f"an item's {weight}")
    return roles | wide | dict.fromkeys(table.ignored_columns, "not used")


def _events(edges: Edges) -> list[str]:
    """A sentence for each of these fields that the log has."""
    arrivals = counted(len(edges.progress), "arrival")
    lines = []
    if PREFERENCE in edges.fields:
        preferring = len(np.unique(edges.arrival[edges.preference > 0]))
        lines.append(f"With a preference above 0: {preferring:,} of {arrivals}.")
    if HINT in edges.fields:
        hinted = len(np.unique(edges.arrival[edges.hint != 0]))
        lines.append(f"With a hint other than 0: {hinted:,} of {arrivals}.")
    if MUST in edges.fields:
        lines.append(f"Must be served: {np.count_nonzero(edges.must):,} of {arrivals}.")
    if CANCELLED in edges.fields:
        lines.append(f"Cancelled: {np.isfinite(edges.cancelled).sum():,} of {arrivals}.")
    if ACTUAL_DURATION in edges.fields:
        early = np.count_nonzero(edges.actual_duration < edges.duration)
        late = np.count_nonzero(edges.actual_duration > edges.duration)
        lines.append(f"Not as planned: {early:,} early and {late:,} late, of {counted(len(edges.item), 'edge')}.")
    return lines


def _splits(table: Table, shares: tuple[float, float], warnings: list[str]) -> Sequence[str | None]:
    count = table.edges.n_episodes
    try:
        parts = split(table, *shares)
    except InputError as error:
        warnings.append(str(error))
        return [None] * count
    if count > 1:
        return [PARTS[stream] for stream, part in parts.items() for _ in part]
    sizes = " / ".join(f"{len(part):,}" for part in parts.values())
    warnings.append(f"The log is one pool, with {sizes} arrivals for training / validation / test.")
    return ["pool"]


def _episodes(table: Table, capacities: np.ndarray, splits: Sequence[str | None], budgets: bool) -> list[Episode]:
    edges = table.edges
    asked = (edges.degrees > 0).astype(float)
    if budgets and len(edges.weight):
        asked[asked > 0] = np.maximum.reduceat(edges.weight, edges.first_edge[:-1][asked > 0])
    if table.bundles:
        asked[asked > 0] = table.bundles.places[_heaviest(edges)]
    figures = (
        edges.lengths,
        edges.sizes,
        _most_at_once(edges) if edges.timed else np.add.reduceat(asked, edges.first_arrival[:-1]),
        np.broadcast_to(capacities.sum(1, float), edges.n_episodes),
    )
    first, last = _times(table, edges.first_arrival[:-1]), _times(table, edges.first_arrival[1:] - 1)
    columns = table.episode_names, first, last, splits, *(figure.tolist() for figure in figures)
    return [Episode(*row) for row in zip(*columns, strict=True)]


def _most_at_once(edges: Edges) -> np.ndarray:
    """[B] the places that would be in use at each episode's busiest time, if each arrival took its shortest job."""
    most = np.zeros(edges.n_episodes)
    for number in np.flatnonzero(edges.sizes).tolist():
        own = edges.episodes([number])
        starts = own.time[own.degrees > 0]
        ends = starts + np.minimum.reduceat(own.duration, own.first_edge[:-1][own.degrees > 0])
        most[number] = max(
            1, (starts.searchsorted(starts, "right") - np.sort(ends).searchsorted(starts, "right")).max()
        )
    return most


def _times(table: Table, arrivals: np.ndarray) -> Sequence[str | None]:
    if table.times is None:
        return [None] * len(arrivals)
    values = table.times.values[arrivals]
    form = table.times.form
    if form.since_1970 and form.clock.zone and form.unit:
        values = converted(values, form.unit, "s")
    elif not form.dated:
        return [f"{value:.15g}" for value in values]
    texts = np.datetime_as_string(values.astype(np.int64).astype("M8[s]")).tolist()
    return [text.replace("T", " ").removeprefix("1970-01-01 ") for text in texts]


def _doubts(table: Table, episodes: list[Episode], capacities: np.ndarray) -> list[str]:
    edges = table.edges
    usual = np.median(table.edges.lengths)
    counts = np.bincount(edges.item, minlength=len(table.choice_names))
    offered = (table.bundles.load(counts, len(table.item_names)) if table.bundles else counts) > 0
    names = np.array(table.item_names, object)
    found: Mapping[str, Iterable[str]] = {
        f"Episodes with under a quarter of the usual {usual:g} arrivals, which may be cut short": (
            episode.name for episode in episodes if episode.arrivals < STUBS.arrivals * usual
        ),
        "Episodes with no edge": (episode.name for episode in episodes if not episode.edges),
        "Items with no edge": names[~offered],
        "Items with edges, but never any capacity": names[offered & ~capacities.any(0)],
        "Bundles with edges, but never room enough": _too_large(table, counts > 0, capacities.max(0)),
    }
    doubts = [f"{what}: {listed(own)}." for what, which in found.items() if (own := list(which))]
    if table.times and len(table.times.values) > 10 and (np.diff(table.times.values) == 0).mean() > 0.5:
        doubts.append("Most arrivals share their time with another, and those go in the order of the rows.")
    if len(edges.weight) and edges.weight.max() > 1000 * (median := np.median(edges.weight)):
        doubts.append(f"The largest weight, {edges.weight.max():g}, is over 1,000 times the median, {median:g}.")
    return doubts


def _too_large(table: Table, offered: np.ndarray, capacity: np.ndarray) -> Iterable[str]:
    if not table.bundles:
        return []
    return np.array(table.choice_names, object)[offered & (table.bundles.times_that_fit(capacity) == 0)]


def _aligned(rows: Iterable[Sequence[Any]], everything: bool) -> list[str]:
    cells = [["-" if c is None else c if isinstance(c, str) else f"{c:,.10g}" for c in row] for row in rows]
    hidden = 0 if everything else max(0, len(cells) - SHOWN)
    del cells[SHOWN // 2 : SHOWN // 2 + hidden]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return [*lines[: SHOWN // 2], *[f"... and {hidden:,} more"] * bool(hidden), *lines[SHOWN // 2 :]]
