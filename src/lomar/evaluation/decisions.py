"""The decisions for every arrival of a table, as CSV."""

import csv
import logging
from dataclasses import replace
from typing import IO

import torch

from lomar.data.known_times import timed_edges
from lomar.data.tables import Table
from lomar.engines import choose_engine
from lomar.evaluation.scoring import sources
from lomar.experts.base import check_start
from lomar.machine.progress import counted
from lomar.matching import Problem, Promise, SparseInstances
from lomar.model import Model
from lomar.text import as_text

log = logging.getLogger(__name__)


def write_decisions(
    model: Model, table: Table, problem: Problem, promise: Promise, wanted_engine: str | None, file: IO[str]
) -> list[tuple[float, float, float]]:
    """Return each episode's reward, the expert's, and its part of the floor on the total."""
    model.check_items(problem.item_names)
    engine = choose_engine(wanted_engine or model.engine, model.adviser, model.expert)
    edges, count = timed_edges(table, problem.clock), len(table.episode_names)
    engine.check_time(count, count, len(edges.progress) // count, problem.n_items)
    check_start(model.expert, problem)  # before any output
    log.info("%s.\n%s.\n%s.", table.describe(), problem.describe(), engine.describe())

    output, totals = csv.writer(file, lineterminator="\n"), []
    unserved = [table.unserved_cost] if table.unserved_cost else []
    output.writerow(["episode", "arrival", "item", "source", "gain", "margin", *["cost"] * len(unserved)])
    bank, capacities = promise.credit, table.capacities
    names = [*map(as_text, problem.names), ""]  # a skip is -1
    for episode in counted("Deciding episodes", range(count)):
        own = problem if capacities is None else replace(problem, capacity=capacities[episode])
        instance = SparseInstances(own, edges.episodes([episode]), torch.tensor([episode])).with_banks(bank)
        turns, _ = engine.turns(model.adviser, model.expert, promise, instance)
        arrivals = table.arrivals[edges.first_arrival[episode] : edges.first_arrival[episode + 1]].to_pylist()
        columns = (column.tolist() for column in (turns["move"], sources(turns), turns["gain"], turns["margin"]))
        name = as_text(table.episode_names[episode])
        output.writerows(
            (
                name,
                as_text(arrival),
                names[move],
                source,
                gain,
                f"{margin:.12g}",
                *(f"{cost - gain:.12g}" for cost in unserved),
            )
            for arrival, move, source, gain, margin in zip(arrivals, *columns, strict=True)
        )
        reward, expert_reward = float(turns["reward"][-1]), float(turns["expert_reward"][-1])
        totals.append((reward, expert_reward, promise.floor(expert_reward, 0.0 if episode else promise.credit)))
        bank = promise.next_bank(bank, reward, expert_reward)
    return totals
