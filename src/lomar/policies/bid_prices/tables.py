"""Fitting the default policy's value tables."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lomar.matching import Edges, Problem
from lomar.matching.shifts import with_traffic
from lomar.policies.bid_prices.parameters import STATISTICS
from lomar.prices.bundle_values import fit_bundle_values
from lomar.prices.parameters import DUALS, VALUE_TABLE
from lomar.prices.tuning import Pricing, dual_prices, haste
from lomar.prices.values import ValueTable, fit_values


def value_tables(
    edges: Edges, capacities: np.ndarray, horizon: int, pricing: Pricing, has_clock: bool
) -> list[ValueTable]:
    """That for usual traffic and, where a clock can show other traffic, those for half and for twice as much."""
    duals = pricing.duals + np.zeros(capacities.shape[1])
    if pricing.money:  # only the edges to come are of use
        tables = [fit_values(edges, np.sign(capacities), horizon, np.zeros_like(duals), refits=0)]
    else:
        tables = [_fitter(pricing.problem)(edges, capacities, horizon, duals, VALUE_TABLE.refits // haste(edges))]
        if has_clock:
            tables += [_for_traffic(pricing.problem, edges, capacities, tables[0], factor) for factor in (0.5, 2)]
    return [table.of_items(pricing.stand_in) for table in tables]


def _fitter(problem: Problem) -> Callable[..., ValueTable]:
    return partial(fit_bundle_values, problem) if problem.bundles else fit_values


def _for_traffic(problem: Problem, edges: Edges, capacities: np.ndarray, like: ValueTable, factor: float) -> ValueTable:
    """The table for days with `factor` times the arrivals, made from the latest of these."""
    wanted = max(STATISTICS.other_table_edges, len(edges.item) / 2) / (factor * max(edges.sizes.mean(), 1))
    days = slice(-max(2, int(wanted)), None)
    other = with_traffic(edges.episodes(range(edges.n_episodes)[days]), factor, np.random.default_rng(0))
    duals = dual_prices(other, capacities[days].mean(0), rounds=DUALS.rounds // 2 // haste(edges), problem=problem)
    horizon = problem.horizon("The value table")
    return _fitter(problem)(other, capacities[days], horizon, duals, VALUE_TABLE.refits // 2 // haste(edges), like)
