"""The features of `BidPricePolicy`, in the order of its `FEATURES`, which say what each means."""

import math
from typing import Any, NamedTuple

import numpy as np

from lomar.engines.compiled.state import Choice, State
from lomar.machine.jit import helper
from lomar.prices.resolving import DEAREST_MONEY
from lomar.prices.today import Usual
from lomar.prices.values import ValueTable, edges_to_come, price_of

LOG_EDGES = (-4.0, 9.0)  # the span of ln(edges to come) that forecasts are tabulated for
PRIOR = 5.0  # how many arrivals, or edges, an expectation counts for beside what an episode has shown
OF_AN_OPTION = 20  # features; those of the whole arrival follow them
MOST_DOUBLINGS = 2.5  # of the traffic, up or down, that prices follow


class Freedom(NamedTuple):
    """How a policy that was trained under a guard gives way to its unguarded start, as the guard loosens."""

    table_share: float = 0.0  # those of the unguarded start
    paced_share: float = 0.0
    most_attention: float = 0.0  # that training met; below it, the shares move towards those
    least_attention: float = 0.0  # below it, the network's correction fades
    slack: float = math.inf  # in training; any more counts as a bank


class Statistics(NamedTuple):
    """What the policy took from its training data. Weights and prices are in its units."""

    by_item: bool = False  # if not, the arrays [U] have one value for all items, and the table is empty
    table_share: float = 0.0  # of the table's price in the starting price
    paced_share: float = 0.0  # of dual descent's price in it
    rate: np.ndarray = np.zeros(0)  # [U] edges for each arrival
    mean: np.ndarray = np.zeros(0)  # [U] the mean edge weight
    best: np.ndarray = np.zeros(0)  # the expected best edge, in means, by ln(edges to come)
    prices: np.ndarray = np.zeros(0)  # [U] where dual descent starts
    steps: np.ndarray = np.zeros(0)  # [U] its step, times the root of the capacity
    table: ValueTable = ValueTable(np.zeros(1, np.int64), np.zeros(0), np.zeros((0, 2), np.float32))
    other_cells: np.ndarray = np.zeros((0, 0, 2), np.float32)  # the table's for half the traffic, and for twice
    volume: float = 1.0  # the arrivals of a day that the table is for
    usual: Usual = Usual()
    freedom: Freedom = Freedom()


class Scale(NamedTuple):
    unit: float  # the mean edge weight in the training data
    horizon: float  # the arrivals to expect
    total_capacity: float
    budgets: bool


class Setting(NamedTuple):
    """What all options of an arrival share."""

    usual_unit: float
    log_rivals: float
    doublings: float  # of today's traffic against the table's


@helper
def attention_to_guard(known: Statistics, scale: Scale, rho: float, slack: float, bank: float) -> float:
    """As `BidPricePolicy._attention`."""
    spare = bank + max(slack - known.freedom.slack, 0.0)
    return max(rho - spare / (min(scale.total_capacity / _place(scale), scale.horizon) * scale.unit), 0.0)


@helper
def trust_in_network(known: Statistics, attention: float) -> float:
    return 1.0 if attention >= known.freedom.least_attention else attention / known.freedom.least_attention


@helper
def _shares(known: Statistics, attention: float) -> tuple[float, float]:
    """Of the table's price and of dual descent's."""
    free = known.freedom
    loose = 0.0 if attention >= free.most_attention else 1 - attention / free.most_attention
    table, paced = known.table_share, known.paced_share
    return table + loose * (free.table_share - table), paced + loose * (free.paced_share - paced)


@helper
def _place(scale: Scale) -> float:
    """The capacity that a usual match takes."""
    return scale.unit if scale.budgets else 1.0


@helper
def bid_price_features(known: Statistics, usually: Scale, state: State, choice: Choice, rows: np.ndarray) -> None:
    """All are in today's terms, so that the network sees a cheap or a busy day much as it sees a usual one."""
    day = state.our_memory.today.day[0]
    scale = Scale(usually.unit * math.exp(day["log_level"]), day["horizon"], usually.total_capacity, usually.budgets)
    options, progress, t = choice.options, min(day["progress"], 1.0), choice.arrival.t
    doublings = min(max(math.log2(scale.horizon / known.volume), -MOST_DOUBLINGS), MOST_DOUBLINGS)
    rivals = 0
    for option in options:
        rivals += not option["full"]
    log_rivals = math.log(max(rivals, 1))
    traffic = math.log((t + 1 + PRIOR) / (day["progress"] * scale.horizon + PRIOR))

    best_surplus, best_gain, mean_shared = -4.0, 0.0, 0.0
    for index, option in enumerate(options):
        surplus, shared = _of_option(
            known, scale, state, choice, option, Setting(usually.unit, log_rivals, doublings), rows[index]
        )
        if not option["full"]:
            best_surplus, best_gain = max(best_surplus, surplus), max(best_gain, option["gain"] / scale.unit)
            mean_shared += shared / rivals

    spreads = known.usual.spreads
    room = scale.total_capacity - state.ours.totals[0]["used"]
    margin, near, far = _margins(choice.skip_margin / scale.unit, choice.attention)
    of_arrival = (
        2 * min(day["progress"], 2.0) - 1,  # progress
        math.log((scale.horizon * (1 - progress) + 0.1) / max(room / _place(scale), 1.0)) / 2,  # log_load
        log_rivals,  # log_options
        2 * best_surplus,  # best_surplus
        mean_shared - 1,  # mean_forecast
        2 * room / scale.total_capacity - 1,  # total_room
        2 * (room / scale.total_capacity - (1 - progress)),  # pace
        4 * traffic,  # traffic
        margin,  # guard_skip_margin
        near,  # guard_skip_margin_near
        far,  # guard_skip_margin_far
        (1 - state.theirs.totals[0]["used"] / scale.total_capacity) * 2 * choice.attention,  # guard_experts_total_room
        _as_in_training(day["log_level"], spreads.level),  # level
        _as_in_training(doublings * math.log(2), spreads.volume),  # volume
        _as_in_training(2 * (min(choice.arrival.progress, 1.0) - progress), spreads.lean),  # lateness
        2 / math.sqrt(t + 1),  # doubt
        4 * _room_nearby(state, choice) - 2,  # room_nearby
    )
    for index in range(len(options)):
        row = rows[index]
        row[OF_AN_OPTION - 2] = 2 * min(row[0] - best_surplus, 0.0)  # surplus_gap
        row[OF_AN_OPTION - 1] = 2 * min(row[1] - best_gain, 0.0)  # gain_gap
        put(row[OF_AN_OPTION:], of_arrival)


@helper
def _of_option(
    known: Statistics, scale: Scale, state: State, choice: Choice, option: Any, setting: Setting, row: np.ndarray
) -> tuple[float, float]:
    """Write the features that need no other option. Return the surplus and the shared forecast."""
    item, today, rho = option["item"], state.our_memory.today, choice.attention
    progress, level = min(today.day[0]["progress"], 1.0), 1 + today.items[item]["rise"]
    capacity, count = state.ours.capacity[item], state.ours.used[item] - option["full"]
    room, gain, displaced = (
        capacity - count,
        option["gain"] / scale.unit,
        (option["weight"] - option["gain"]) / scale.unit,
    )
    mean, to_come, demand = _outlook(known, scale, state, choice, item)
    places = max(room / _place(scale), 1.0)
    log_edges = math.log(to_come / places)
    alone, shared = (
        mean * _expected_best(known, log_edges),
        mean * _expected_best(known, log_edges - setting.log_rivals),
    )

    table, fewer, more, for_traffic = shared, shared * 0.5 / places, shared * 0.5 / (places + 1), 0.0
    if known.by_item:
        usual = price_of(known.table, item, places, progress)
        for_traffic = _for_traffic(known, item, places, progress, setting.doublings, usual)
        table = level * (usual + for_traffic)
        fewer = level * (price_of(known.table, item, places - 1, progress) - usual)
        more = level * (usual - price_of(known.table, item, places + 1, progress))
    own = item if known.by_item else 0
    step = known.steps[own] / math.sqrt(max(capacity, 1.0))
    paced = max(known.prices[own] + step * (count - capacity * progress) + for_traffic, 0.0)
    if scale.budgets:  # prices are for a unit of money, and MSVV's stands in for the table's
        table, paced = gain * math.exp(count / capacity - 1), gain * min(paced * setting.usual_unit, DEAREST_MONEY)
    else:
        paced *= level
    table_share, paced_share = _shares(known, rho)
    price = table_share * table + paced_share * paced
    surplus = gain - (price if scale.budgets else max(price - displaced, 0.0))
    option["dearer"] = table_share * fewer + paced_share * step
    option["cheaper"] = table_share * more + paced_share * step

    margin, near, far = _margins(option["margin"] / scale.unit, rho)
    features = (
        surplus,
        gain,
        table - 1,  # table_price
        paced - table,  # paced_price
        2 * (gain - alone),  # over_alone
        2 * (gain - shared),  # over_shared
        mean - 1,  # mean_weight
        log_edges / 2 - 1,  # log_edges
        displaced,
        room / capacity,  # room
        1 / places,  # scarcity
        2 * demand,  # demand
        margin,  # guard_margin
        near,  # guard_margin_near
        far,  # guard_margin_far
        rho * (option["edge"] == choice.expert_edge),  # guard_experts_move
        rho * min(max((count - state.theirs.used[item]) / _place(scale), -1.0), 1.0),  # guard_lead
        rho * (1 - state.theirs.used[item] / capacity),  # guard_experts_room
    )
    put(row, features)
    return surplus, shared


@helper
def _for_traffic(known: Statistics, item: int, places: float, progress: float, doublings: float, usual: float) -> float:
    """What today's traffic adds to the table's `usual` price."""
    if not len(known.other_cells):
        return 0.0
    other = ValueTable(known.table.first_row, known.table.block, known.other_cells[int(doublings > 0)])
    return max(abs(doublings) * (price_of(other, item, places, progress) - usual), -usual)


@helper
def _outlook(known: Statistics, scale: Scale, state: State, choice: Choice, item: int) -> tuple[float, float, float]:
    """The item's mean weight, the edges that it can still expect, and ln(its edges so far / those expected)."""
    past, t, today = state.edges[item], choice.arrival.t, state.our_memory.today
    progress = min(today.day[0]["progress"], 1.0)
    if known.by_item:
        whole, rate = edges_to_come(known.table, item, 0.0), known.rate[item]
        ahead = edges_to_come(known.table, item, progress) / max(whole, 1e-9)
        mean, expected = known.mean[item] * (1 + today.items[item]["rise"]), rate * scale.horizon * (1 - ahead)
    else:
        rate, ahead = (past["number"] + PRIOR * known.rate[0]) / (t + PRIOR), 1 - progress
        mean = (past["total"] / scale.unit + PRIOR * known.mean[0]) / (past["number"] + PRIOR)
        expected = known.rate[0] * t
    return mean, rate * (scale.horizon * ahead + 0.1), math.log((past["number"] + PRIOR) / (expected + PRIOR))


@helper
def _expected_best(known: Statistics, log_edges: float) -> float:
    low, high = LOG_EDGES
    last = len(known.best) - 1
    column = min(max((log_edges - low) / (high - low), 0.0), 1.0) * last
    below = min(int(column), last - 1)
    return known.best[below] + (column - below) * (known.best[below + 1] - known.best[below])


@helper
def _margins(margin: float, rho: float) -> tuple[float, float, float]:
    """A margin at three scales. All are 0 at rho = 0, so that a model trained there stays blind to the guard."""
    if rho == 0:
        return 0.0, 0.0, 0.0
    far = math.log(1 + min(max(margin, 0.0), 1e6)) / 2
    return rho * min(max(margin, -2.0), 4.0), 5 * min(max(rho * margin, -0.2), 0.2), rho * far


@helper
def _room_nearby(state: State, choice: Choice) -> float:
    capacity = used = 0.0
    for item in choice.arrival.item:
        capacity, used = capacity + state.ours.capacity[item], used + state.ours.used[item]
    return 1 - used / max(capacity, 1e-9)


@helper
def _as_in_training(deviation: float, spread: float) -> float:
    """The network knows nothing of days that are further out."""
    return 2 * min(max(deviation, -2 * math.sqrt(spread)), 2 * math.sqrt(spread))


@helper
def put(row: np.ndarray, values: tuple[float, ...]) -> None:
    """As many as fit: an older network has fewer inputs."""
    for index in range(min(len(values), len(row))):
        row[index] = values[index]
