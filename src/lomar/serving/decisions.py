"""The decisions for every arrival of a table, as CSV."""

import csv
import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np

from lomar.data.ending import check_end, ending_together
from lomar.data.known_times import timed_edges
from lomar.data.tables import Table
from lomar.engines.choice import engine_name
from lomar.engines.compiled.turns import Played, play_episodes, play_on
from lomar.machine.progress import counted
from lomar.matching import Edges, Problem, Promise
from lomar.matching.decision import explained
from lomar.matching.fields import HINT
from lomar.modes import mode_of
from lomar.serving.models import TENSOR_ENGINE, AnyModel, for_engine, preference_for, with_pytorch
from lomar.text import as_text

log = logging.getLogger(__name__)


def write_decisions(
    model: AnyModel,
    table: Table,
    problem: Problem,
    promise: Promise,
    wanted_engine: str,
    file: IO[str],
    own_rule: bool = False,
) -> list[tuple[float, float, float, float]]:
    """Return each episode's reward, the expert's, and its parts of the floor on the total and of the shortfall.

    With `own_rule`, the expert goes by the table's preferences.
    """
    model.check_items(problem.item_names)
    check_end(table, problem)
    edges = ending_together(timed_edges(table, problem.clock), table, problem)
    compiled_only = edges.need_compiled_engine or mode_of(problem).compiled_only
    if own_rule:
        engine = engine_name(wanted_engine, model.adviser, None, compiled_only)
        model = replace(for_engine(model, engine), expert=preference_for(engine))
    for part in (model.expert, model.adviser):
        part.check_fields(edges.fields, str(table.path))
    engine = engine_name(wanted_engine, model.adviser, model.expert, compiled_only)
    if engine == "compiled" and model.expert.has_compiled_form:
        model.expert.fitted().check(problem)
        engine = "Engine: compiled"
        player = Compiled(model, promise)
    else:
        player = with_pytorch(TENSOR_ENGINE).TablePlayer(model, promise, wanted_engine, problem, edges)
        engine = player.describe()
    log.info("%s.\n%s.\n%s.", table.describe(), problem.describe(), engine)

    output = csv.writer(file, lineterminator="\n")
    tells_of_events = any(field.later or field.plain for field in edges.without(HINT).fields)
    extra = ["cost"] * bool(table.unserved_cost) + ["reason", "cancelled"] * tells_of_events
    output.writerow(["episode", "arrival", "item", "source", "gain", "margin", *extra])
    names = [*map(as_text, problem.choice_names), ""]  # a skip is -1
    totals = []
    for episode, (turns, reward, expert_reward) in enumerate(_played(player, promise, table, problem, edges)):
        output.writerows(_rows(table, episode, turns, names, tells_of_events))
        floor = promise.floor(expert_reward, 0.0 if episode else promise.credit)
        passes_on = promise.carry and episode + 1 < edges.n_episodes  # as a debt, which the next shortfall includes
        totals.append((reward, expert_reward, floor, 0.0 if passes_on else float(turns["shortfall"][-1])))
    return totals


class Compiled(NamedTuple):
    """It plays the episodes of a table with a model's plain data."""

    model: AnyModel
    promise: Promise

    def turns(self, problem: Problem, episode: Edges, number: int, bank: float) -> np.ndarray:
        players = self.model.adviser, self.model.expert
        return play_episodes(*players, self.promise, problem, episode, [number], np.array([bank], float))

    def play_on(self, problem: Problem, episode: Edges, number: int, last: Played | None) -> Played:
        return play_on(self.model.adviser, self.model.expert, self.promise, problem, episode, number, last)


def _played(
    player: Compiled, promise: Promise, table: Table, problem: Problem, edges: Edges
) -> Iterator[tuple[np.ndarray, float, float]]:
    """Each episode's turns, with the reward that it kept and the expert's."""
    capacities = table.capacities
    bank = promise.credit
    last = None
    for episode in counted("Deciding episodes", range(edges.n_episodes)):
        own = problem if capacities is None else replace(problem, capacity=capacities[episode])
        if problem.keep_running:
            last = player.play_on(own, edges.episodes([episode]), episode, last)
            yield last.turns, *last.kept
            continue
        turns = player.turns(own, edges.episodes([episode]), episode, bank)
        reward, expert_reward, shortfall = turns[["reward", "expert_reward", "shortfall"]][-1].tolist()
        yield turns, reward, expert_reward
        bank = promise.next_bank(bank, reward, expert_reward, shortfall)


def _rows(table: Table, episode: int, turns: np.ndarray, names: list[str], with_events: bool) -> Iterator[list[Any]]:
    first, last = table.edges.first_arrival[episode : episode + 2]
    name = as_text(table.episode_names[episode])
    arrivals = table.arrivals[first:last].to_pylist()
    degrees = np.diff(table.edges.first_edge[first : last + 1]).tolist()
    columns = (turns[own].tolist() for own in ("move", "expert_move", "followed", "choice", "must", "cancelled"))
    figures = zip(arrivals, degrees, turns["gain"].tolist(), turns["margin"].tolist(), *columns, strict=True)
    for arrival, degree, gain, margin, move, expert_move, followed, choice, must, cancelled in figures:
        source, reason = explained(move, expert_move, followed, choice, degree, must)
        cost = [f"{table.unserved_cost - gain:.12g}"] if table.unserved_cost else []
        events = [reason, int(cancelled)] if with_events else []
        yield [name, as_text(arrival), names[move], source, gain, f"{margin:.12g}", *cost, *events]
