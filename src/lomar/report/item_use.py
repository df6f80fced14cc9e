"""Each item's use and price, where requests take bundles."""

from dataclasses import dataclass

import numpy as np

from lomar.report.notices import noted, plays_of
from lomar.report.style import AMBER, BLUE, GREY, Picture, canvas
from lomar.report.tables import Cell, Grid
from lomar.results.folders import Result
from lomar.text import counted

FILE = "item_use.csv"
MOST_SHOWN = 25  # items, in the table and by name in the picture
SHARES = {
    "lomar_used": "used by lomar",
    "expert_used": "used by the expert",
    "lomar_full": "ran full for lomar",
    "expert_full": "ran full for the expert",
}
PRICES = {"bid_price": "bid price", "table_price": "policy's opening price"}

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Usage:
    """A part of the page."""

    sentence: str
    grid: Grid
    picture: Picture


def usage_of(result: Result) -> Usage | None:
    """None for a test without bundles."""
    if not (items := result.columns(FILE)):
        return None
    ours = noted("lomar", plays_of([result]))
    return Usage(_sentence(items, ours, result.metrics["rho"]), _grid(items), _picture(items, ours))


def _sentence(items: Columns, ours: str, rho: float) -> str:
    def account(player: str) -> str:
        places = items["capacity"] * items["episodes"]
        share = places @ items[f"{player}_used"] / (places.sum() or 1)
        often = counted(int(np.sum(items[f"{player}_full"] >= 0.5)), "item")
        return f"used about {share:.0%} of all places, and filled {often} in at least half of the episodes."

    sentences = [f"The bundles share {counted(len(items['item']), 'item')}."]
    if "lomar_used" in items:
        sentences.append(f"At rho {rho:g}, {ours} {account('lomar')}")
    return " ".join([*sentences, f"The expert {account('expert')}"])


def _grid(items: Columns) -> Grid:
    """If the items are many, those whose places are worth most in all."""
    count = len(items["item"])
    shown = np.arange(count)
    which = "The figures are each item's"
    if count > MOST_SHOWN:
        by_price = "bid_price" in items
        worth = items["capacity"] * items["bid_price"] if by_price else np.zeros(count)
        shown = np.lexsort((-items["expert_used"], -worth))[:MOST_SHOWN]
        chosen = "with the largest capacity times bid price" if by_price else "that the expert used most"
        which = f"The {MOST_SHOWN} items {chosen}; the run's {FILE} has all {count:,}. The figures are each item's"
    caption = (
        f"{which} means over the test episodes in which it had any capacity. Cancelled matches are left out. An item "
        "ran full if it ended with too little room for any bundle that uses it."
    )
    if "bid_price" in items:
        caption += (
            " The bid price is what the baseline prices asks for one place; a bundle costs the sum over its places."
        )
    if "table_price" in items:
        caption += " The opening price is what the policy's value table asks for a place before the first arrival."
    return Grid.of("items", caption, [_record(items, item) for item in shown.tolist()])


def _record(items: Columns, item: int) -> dict[str, Cell]:
    capacity = float(items["capacity"][item])
    record: dict[str, Cell] = {"item": str(items["item"][item])}
    record["capacity"] = int(capacity) if capacity.is_integer() else capacity
    record |= {title: f"{items[key][item]:.0%}" for key, title in SHARES.items() if key in items}
    return record | {title: float(items[key][item]) for key, title in PRICES.items() if key in items}


def _picture(items: Columns, ours: str) -> Picture:
    count = len(items["item"])
    named = count <= MOST_SHOWN
    priced = any(key in items for key in PRICES)
    figure, axes = canvas(1 + priced, 3.0)
    used, prices = np.atleast_1d(axes)[[0, -1]]
    numbers = 1 + np.arange(count)
    series = (
        (used, "expert_used", 100, "Used by the expert", GREY, "s"),
        (used, "lomar_used", 100, f"Used by {ours}", BLUE, "o"),
        (prices, "bid_price", 1, "Bid price", AMBER, "D"),
        (prices, "table_price", 1, "Policy's opening price", BLUE, "x"),
    )
    for ax, key, factor, label, colour, marker in series:
        if key in items:
            style = {"color": colour, "markersize": 4 if named else 2, "rasterized": not named}
            ax.plot(numbers, factor * items[key], marker, label=label, **style)
    prices.set(ylabel="Price of a place")
    used.set(ylabel="Places used (%)", ylim=(-3, 103))
    for ax in figure.axes:
        if named:
            ax.set_xticks(numbers, [name[:16] for name in items["item"]], rotation=90, fontsize=7)
        else:
            ax.set(xlabel="Item, by its place in the table")
    figure.legend(loc="outside lower center", ncols=4)
    return Picture("items", "Every item's mean use on the test episodes, and any prices of its places.", figure)
