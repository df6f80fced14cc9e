"""The default policy on the compiled engine: gathering what its formulas take, one option at a time."""

from typing import Any

import numpy as np

from lomar.advisers.bid_prices import features
from lomar.advisers.bid_prices.features import FEATURES, LEAST_SURPLUS, Candidate, Now, OfOption, OfRivals, Overview
from lomar.advisers.bid_prices.hints import OF_HINTS
from lomar.advisers.bid_prices.statistics import STEP, Statistics
from lomar.advisers.state import PolicyView, Scale, State
from lomar.machine.dispatch import either
from lomar.machine.jit import helper
from lomar.matching.uses import has_bundles
from lomar.prices.values import ValueTable, prefetch_prices, price_of
from lomar.rules.prices import step_of

OF_AN_OPTION = len(OfOption._fields)
OF_RIVALS = len(OfRivals._fields)
TENURE = len(FEATURES)


@helper
def figures_of_items(known: Statistics, state: State) -> tuple[np.ndarray, ...]:
    """All that the policy reads of an item, but for its prices."""
    table = known.table
    usual = known.usual
    return table.first_row, table.block, known.items, usual.log_weights, usual.leads, state.our_memory.today.items


@helper
def _prefetch_prices(known: Statistics, state: State, items: np.ndarray) -> None:
    table = known.table
    today = state.our_memory.today
    progress = min(today.day[0]["progress"], 1.0)
    prefetch_prices(table, items, progress, 0)
    if known.other_cells.shape[1]:
        skipped = table.cells.shape[1] * (today.day[0]["horizon"] > known.volume)
        prefetch_prices(ValueTable(table.first_row, table.block, known.other_cells), items, progress, skipped)


@helper
def _prefetch_nothing(known: Statistics, state: State, bundles: np.ndarray) -> None:
    pass


prefetch_tables = either(_prefetch_prices, _prefetch_nothing, second_if=has_bundles)


@helper
def bid_price_surpluses(known: Statistics, scale: Scale, state: State, view: PolicyView, rows: np.ndarray) -> None:
    """The first feature alone. The compiler drops the work for the others."""
    now, _ = _now(known, scale, state, view)
    for index, option in enumerate(view.options):
        rows[index, 0] = features.of_option(known, scale, now, _candidate(state, view, option))[0].surplus


@helper
def bid_price_features(known: Statistics, scale: Scale, state: State, view: PolicyView, rows: np.ndarray) -> None:
    options = view.options
    arrival = view.arrival
    ours = state.ours
    now, rivals = _now(known, scale, state, view)
    capacity = used = 0.0
    for item in arrival.item:
        capacity = capacity + ours.capacity[item]
        used = used + ours.used[item]

    best_surplus = LEAST_SURPLUS
    best_gain = 0.0
    forecast = 0.0
    for index, option in enumerate(options):
        one = _candidate(state, view, option)
        own, shared = features.of_option(known, scale, now, one)
        put(rows[index], own)
        if view.for_hindsight:
            _note_slopes(known, now, one, shared, option)
        if not option["full"]:
            best_surplus = max(best_surplus, own.surplus)
            best_gain = max(best_gain, own.gain)
            forecast += shared / rivals

    whole = Overview(
        best_surplus=best_surplus,
        mean_forecast=forecast,
        used=ours.totals[0]["used"],
        expert_used=state.theirs.totals[0]["used"],
        skip_margin=view.skip_margin,
        by_clock=arrival.progress,
        used_nearby=used,
        capacity_nearby=capacity,
    )
    common = features.of_arrival(known, scale, now, whole)
    for row in rows[: len(options)]:
        put(row[OF_AN_OPTION:], features.of_rivals(row[0], row[1], best_surplus, best_gain))
        put(row[OF_AN_OPTION + OF_RIVALS :], common)
    if rows.shape[1] > TENURE + (OF_HINTS if known.hinting.spread else 0):
        for index, item in enumerate(options["item"]):
            age = arrival.progress - state.our_memory.today.items[item]["mark"]
            rows[index, TENURE] = features.tenure(known.stay, age, ours.capacity[item])


@helper
def _now(known: Statistics, scale: Scale, state: State, view: PolicyView) -> tuple[Now, float]:
    """Also return the number of options that can be taken."""
    day = state.our_memory.today.day[0]
    rivals = 0.0
    for option in view.options:
        rivals += not option["full"]
    reading = day["horizon"], day["progress"], day["log_level"]
    return features.now_of(known, scale, view.arrival.t, reading, rivals, view.attention), rivals


@helper
def _candidate(state: State, view: PolicyView, option: Any) -> Candidate:
    item = option["item"]
    return Candidate(
        item=item,
        weight=option["weight"],
        gain=option["gain"],
        margin=option["margin"],
        is_experts=option["edge"] == view.expert_edge,
        capacity=state.ours.capacity[item],
        used=state.ours.used[item] - option["full"],
        expert_used=state.theirs.used[item],
        level=1 + state.our_memory.today.items[item]["rise"],
        edges=state.edges[item]["number"],
        total=state.edges[item]["total"],
    )


@helper
def _note_slopes(known: Statistics, now: Now, one: Candidate, shared: float, option: Any) -> None:
    """How the starting price would move with a place fewer, and with one more."""
    places = max((one.capacity - one.used) / now.place, 1.0)
    fewer, more = shared * 0.5 / places, shared * 0.5 / (places + 1)
    if known.by_item:
        usual = price_of(known.table, one.item, places, now.progress)
        fewer = one.level * (price_of(known.table, one.item, places - 1, now.progress) - usual)
        more = one.level * (usual - price_of(known.table, one.item, places + 1, now.progress))
    table_share, paced_share = features.price_shares(known, now.attention)
    step = paced_share * step_of(known.items[one.item if known.by_item else 0, STEP], one.capacity)
    option["dearer"] = table_share * fewer + step
    option["cheaper"] = table_share * more + step


@helper
def put(row: np.ndarray, values: Any) -> None:
    """As many as fit: an older network has fewer inputs."""
    for index in range(min(len(values), len(row))):
        row[index] = values[index]
