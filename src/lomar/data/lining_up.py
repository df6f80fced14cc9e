"""Making a table and a model's problem agree."""

import copy
import logging
from dataclasses import replace
from typing import Any

import numpy as np

from lomar.data.tables import Table
from lomar.data.tables.cancellations import without_durations
from lomar.errors import InputError
from lomar.matching import Problem
from lomar.matching.fields import D_MIN
from lomar.modes import mode_of
from lomar.text import listed

log = logging.getLogger(__name__)


def line_up(
    table: Table,
    known: Problem | None,
    capacity: Any,
    w_max: Any,
    n_arrivals: int | None,
    new_items: bool = False,
    budgets: bool = False,
) -> tuple[Table, Problem]:
    """The table with the items of a model's problem, `known`, if it has no others; and its own problem.

    Capacities and bounds come from the arguments, else from the items table, else from the model. With `new_items`,
    items that the model lacks follow its own.
    """
    trained = known is not None
    bound = table.unserved_cost or np.inf  # no cost is below 0
    names = table.item_names
    known = known or Problem.of(len(names), w_max=bound, item_names=names, budgets=budgets, bundles=table.bundles)
    if trained and (known.bundles or table.bundles):
        table = _with_bundles_of(known, table)
    aligned = table.with_items(known.names)
    if new_items and aligned is None:
        known = known.with_new_items(table.item_names)
        aligned = table.with_items(known.names)
    table = aligned or table
    limits = {"capacity": capacity, "w_max": w_max}
    if capacity is not None and table.daily:
        (table := copy.copy(table)).daily = None
    for key, given in limits.items():
        if given is None:
            limits[key] = table.limit(key, known.handed_down(key, same_items=aligned is not None))
            if np.isnan(limits[key]).any():
                unknown = listed(sorted(set(table.item_names) - set(known.names)))
                raise InputError(
                    f"{table.path} has items that the model lacks: {unknown}. "
                    f"To take other items, set new_items, or give their {key} to a model without item statistics."
                )
    problem = known.changed(limits["capacity"], limits["w_max"], n_arrivals, table.item_names, "dataset.")
    _check_bounds(table, problem)
    return _with_durations(table, problem, trained, known.d_min if aligned else None)


def _with_bundles_of(known: Problem, table: Table) -> Table:
    """With a model's items and bundles, in its order. Any others are refused."""
    remedy = "A model keeps the items and bundles that it was trained with: for others, train again."
    if not (known.bundles and table.bundles):
        has, lacks = ("The model", table.path) if known.bundles else (table.path, "the model")
        raise InputError(f"{has} has bundles, and {lacks} has none. {remedy}")
    if (aligned := table.with_items(known.names)) is None or aligned.bundles is None:
        unknown = listed(sorted(set(table.item_names) - set(known.names)))
        raise InputError(f"The tables of {table.path} have items that the model lacks: {unknown}. {remedy}")
    models = known.bundles.plain(known.names)
    for name, uses in aligned.bundles.plain(known.names).items():
        if uses != models.get(name):
            instead = f"uses {uses}, but {models[name]} in the model" if name in models else "is not in the model"
            raise InputError(f"The bundle {name!r} for {table.path} {instead}. {remedy}")
    return aligned.with_bundles(known.bundles)


def _with_durations(table: Table, problem: Problem, trained: bool, d_min: np.ndarray | None) -> tuple[Table, Problem]:
    """Whether places come back is for a model that is `trained` to say, and else for the table."""
    edges = table.edges
    if trained and mode_of(problem).timed and not edges.timed:
        raise InputError(f"In this model places come back, so {table.path} needs the columns time and duration.")
    if trained and not mode_of(problem).timed and edges.timed:
        log.warning("%s has durations, but the model was trained without, so its places never come back.", table.path)
        (table := copy.copy(table)).edges = without_durations(edges)
    if not table.edges.timed:
        return table, problem
    bounds = table.limit(D_MIN.name, D_MIN.default if d_min is None else d_min).astype(float)
    if (short := edges.duration < bounds[edges.item]).any():
        edge = short.argmax()
        raise InputError(
            f"{table.path} has the duration {edges.duration[edge]:g} for item {table.item_names[edges.item[edge]]!r}, "
            f"below the model's d_min={bounds[edges.item[edge]]:g}. Give a lower d_min in the items table."
        )
    return table, replace(problem, d_min=bounds)


def _check_bounds(table: Table, problem: Problem) -> None:
    edges = table.edges
    bounds = problem.w_max
    if (above := edges.weight > bounds[edges.item]).any():
        edge = above.argmax()
        arrival = edges.first_edge.searchsorted(edge, "right") - 1
        item = edges.item[edge]
        episode = table.episode_names[edges.first_arrival.searchsorted(arrival, "right") - 1]
        raise InputError(
            f"{table.path}: arrival {table.arrivals[arrival].as_py()!r} of episode {episode!r} has weight "
            f"{edges.weight[edge]} for {'bundle' if table.bundles else 'item'} {table.choice_names[item]!r}, "
            f"above w_max={bounds[item]}. Raise w_max; it may be inf."
        )
