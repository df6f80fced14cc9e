"""One episode in detail, for the report. Its tables stay small however many arrivals and items there are."""

from typing import Any

import numpy as np

from lomar.evaluation.scoring import sources
from lomar.matching import SKIP, Problem, Promise
from lomar.modes import mode_of

MOST_ARRIVALS = 1000
MOST_GROUPS = 40  # of items
MOMENTS = 48  # at which the filling of items is noted


def replay_rows(turns: np.ndarray, problem: Problem, promise: Promise, bank: float = 0.0) -> list[dict[str, Any]]:
    """A row for each arrival; of a long episode, for some that are evenly spaced."""
    shown = np.unique(np.linspace(0, len(turns) - 1, min(len(turns), MOST_ARRIVALS)).round().astype(int))

    def name(move: int) -> str:
        return "" if move == SKIP else problem.name(move)

    return [
        {
            "arrival": int(t) + 1,
            "item": name(turn["move"]),
            "expert_item": name(turn["expert_move"]),
            "source": str(source),
            "choice": int(turn["choice"]),
            "reward": float(turn["reward"]),
            "expert_reward": float(turn["expert_reward"]),
            "floor": float(promise.floor(turn["expert_reward"], bank)),
        }
        for t, turn, source in zip(shown, turns[shown], sources(turns[shown]), strict=True)
    ]


def filling_rows(turns: np.ndarray, problem: Problem) -> list[dict[str, Any]]:
    """The share of each item's places that are in use as the episode goes, for us and for the expert.

    Items are in the order in which the expert fills them. If they are many, neighbours in that order form groups.
    """
    capacity, moments = problem.capacity.cpu().numpy(), min(MOMENTS, len(turns))
    moment = np.arange(len(turns)) * moments // len(turns)

    def used(moves: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        """[U, moments]"""
        taken = np.zeros((problem.n_items, moments), np.float32)
        uses = np.diff(rewards, prepend=0)[moves != SKIP] if mode_of(problem).money else 1
        np.add.at(taken, (moves[moves != SKIP], moment[moves != SKIP]), uses)
        return np.minimum(taken.cumsum(1), capacity[:, None])

    ours, theirs = used(turns["move"], turns["reward"]), used(turns["expert_move"], turns["expert_reward"])
    order = np.argsort(-theirs.sum(1) / capacity.clip(1e-300), kind="stable")
    arrivals = np.bincount(moment).cumsum().tolist()
    rows = []
    for group, items in enumerate(np.array_split(order, min(MOST_GROUPS, len(order)))):
        name, places = problem.name(items[0]) if len(order) <= MOST_GROUPS else "", capacity[items].sum() or 1
        shares = ((side[items].sum(0) / places).round(4).tolist() for side in (ours, theirs))
        rows += [
            {"group": group, "item": name, "items": len(items), "arrival": arrival, "ours": our, "expert": their}
            for arrival, our, their in zip(arrivals, *shares, strict=True)
        ]
    return rows
