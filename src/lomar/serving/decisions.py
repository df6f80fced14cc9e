"""The decisions for every arrival of a table, as CSV."""

import csv
import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np

from lomar.data.known_times import timed_edges
from lomar.data.tables import Table
from lomar.engines.choice import engine_name
from lomar.engines.compiled.turns import play_episodes
from lomar.engines.episode import sources
from lomar.machine.progress import counted
from lomar.matching import Edges, Problem, Promise
from lomar.serving.models import TENSOR_ENGINE, AnyModel, with_pytorch
from lomar.text import as_text

log = logging.getLogger(__name__)


def write_decisions(
    model: AnyModel, table: Table, problem: Problem, promise: Promise, wanted_engine: str, file: IO[str]
) -> list[tuple[float, float, float]]:
    """Return each episode's reward, the expert's, and its part of the floor on the total.

    The model must be in a form that the engine can play.
    """
    model.check_items(problem.item_names)
    edges = timed_edges(table, problem.clock)
    if engine_name(wanted_engine, model.adviser, model.expert) == "compiled":
        model.expert.fitted().check(problem)
        engine = "Engine: compiled"
        turns_of = _compiled_turns
    else:
        tensors = with_pytorch(TENSOR_ENGINE)
        engine = tensors.checked_engine(wanted_engine, model, problem, edges)
        turns_of = tensors.turns_of
    log.info("%s.\n%s.\n%s.", table.describe(), problem.describe(), engine)

    output = csv.writer(file, lineterminator="\n")
    output.writerow(
        ["episode", "arrival", "item", "source", "gain", "margin", *(["cost"] if table.unserved_cost else [])]
    )
    names = [*map(as_text, problem.names), ""]  # a skip is -1
    capacities = table.capacities
    bank = promise.credit
    totals = []
    for episode in counted("Deciding episodes", range(edges.n_episodes)):
        own = problem if capacities is None else replace(problem, capacity=capacities[episode])
        turns = turns_of(model, promise, own, edges.episodes([episode]), episode, bank)
        output.writerows(_rows(table, episode, turns, names))
        reward = float(turns["reward"][-1])
        expert_reward = float(turns["expert_reward"][-1])
        totals.append((reward, expert_reward, promise.floor(expert_reward, 0.0 if episode else promise.credit)))
        bank = promise.next_bank(bank, reward, expert_reward)
    return totals


def _compiled_turns(
    model: AnyModel, promise: Promise, problem: Problem, episode: Edges, number: int, bank: float
) -> np.ndarray:
    return play_episodes(model.adviser, model.expert, promise, problem, episode, [number], np.array([bank], float))


def _rows(table: Table, episode: int, turns: np.ndarray, names: list[str]) -> Iterator[list[Any]]:
    first, last = table.edges.first_arrival[episode : episode + 2]
    name = as_text(table.episode_names[episode])
    columns = (column.tolist() for column in (turns["move"], sources(turns), turns["gain"], turns["margin"]))
    for arrival, move, source, gain, margin in zip(table.arrivals[first:last].to_pylist(), *columns, strict=True):
        cost = [f"{table.unserved_cost - gain:.12g}"] if table.unserved_cost else []
        yield [name, as_text(arrival), names[move], source, gain, f"{margin:.12g}", *cost]
