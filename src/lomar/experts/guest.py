"""A user's expert as a guest of the compiled engine, which alone has durations and a log's events.

What an expert does never depends on the policy. So it plays first, by itself, and the engine is given its moves as the
preferences of `expert=preference`.
"""

import copy
from typing import NamedTuple

import numpy as np
import torch

from lomar.errors import InputError
from lomar.experts.base import Expert
from lomar.matching import Edges, Instances, Ledger, SparseInstances, TensorProblem
from lomar.matching.fields import CANCELLED, ON_ARRIVAL
from lomar.modes import mode_of
from lomar.modes.ledgers import Budget, NoDisposal


class HeldPlaces(NamedTuple):
    """Places that are in use when the first episode begins. One with a `number` of -1 takes another back."""

    item: np.ndarray = np.zeros(0, np.int64)
    until: np.ndarray = np.zeros(0)
    number: np.ndarray = np.zeros(0)


NO_PLACES = HeldPlaces()


def guests_ledger(problem: TensorProblem, disposal: str, episodes: int) -> Ledger:
    """It counts the places that are in use. When each comes back is kept apart, and the expert is not told."""
    if (mode := mode_of(problem, disposal)).drops:
        raise InputError("With free disposal, only a built-in expert can play a log that has events.")
    return (Budget if mode.money else NoDisposal).empty(problem, episodes)


@torch.inference_mode()
def with_moves_of(expert: Expert, disposal: str, instances: Instances, held: HeldPlaces = NO_PLACES) -> SparseInstances:
    """The same instances, in which the expert's move on each arrival is the only edge with a preference."""
    expert = _on_cpu(expert)
    instances = instances.sparse()
    edges = instances.edges
    n_episodes, length, n_items = instances.weights.shape
    fields = _known_on_arrival(edges, length, n_items)
    freed_before, lost_before = _turns_of_events(edges, length, n_items)
    freed = torch.zeros(n_episodes, length + 1, n_items, dtype=torch.float64)  # before each arrival
    lost = torch.zeros(n_episodes, length + 1, dtype=torch.float64)
    ledger = guests_ledger(instances.problem, disposal, n_episodes)
    np.add.at(ledger.count.numpy()[0], held.item, held.number)
    np.add.at(freed.numpy()[0], (edges.time[: edges.lengths[0]].searchsorted(held.until), held.item), held.number)

    memory = expert.start(instances.problem, instances.ids)
    each = torch.arange(n_episodes)
    moves = np.zeros((n_episodes, length), np.int64)
    for t in range(length):
        ledger = type(ledger)(ledger.problem, ledger.reward - lost[:, t], ledger.count - freed[:, t])
        by_clock = None if instances.progress is None else instances.progress[:, t].clone()
        seen = ledger.observe(t, instances.weights[:, t].clone(), by_clock)
        seen.fields = {name: values[:, t].clone() for name, values in fields.items()}
        memory = expert.remember(seen, memory)
        move = seen.serving(expert.move(seen, memory))
        seen.check_expert(move)
        ledger = ledger.book(seen, move)
        item = move.clamp(min=0)
        freed[each, freed_before[each, t, item], item] += (ledger.count - seen.ledger.count)[each, item]
        lost[each, lost_before[:, t]] += ledger.reward - seen.ledger.reward
        moves[:, t] = move.numpy()

    episode = np.arange(n_episodes).repeat(edges.lengths)
    chosen = moves[episode, edges.position].repeat(edges.degrees)
    preferred = edges._replace(preference=(edges.item == chosen).astype(float))
    return SparseInstances(instances.problem, preferred, instances.ids, banks=instances.banks)


def _on_cpu(expert: Expert) -> Expert:
    """It plays there, though Lightning moves it to a GPU with the policy."""
    tensors = [*expert.parameters(), *expert.buffers()]
    return expert if all(tensor.is_cpu for tensor in tensors) else copy.deepcopy(expert).cpu()


def _known_on_arrival(edges: Edges, length: int, n_items: int) -> dict[str, torch.Tensor]:
    """Each field as [B, T, U] or [B, T]."""
    fields = {}
    for field, values in edges.fields.items():
        if field.name in ON_ARRIVAL:
            of_edges = field.owner == "edge"
            dense = edges.dense(n_items, of=values) if of_edges else edges.by_episode(values, length, field.default)
            fields[field.name] = torch.from_numpy(dense)
    return fields


def _turns_of_events(edges: Edges, length: int, n_items: int) -> tuple[torch.Tensor, torch.Tensor]:
    """The arrival before which each edge's place is free again [B, T, U], and each request is cancelled [B, T].

    It is the episode's length for what does not happen within the episode.
    """
    begun = edges.time if edges.timed else edges.position.astype(float)
    cancelled = begun + edges.values_of(CANCELLED)
    ended = np.full(len(edges.item), np.inf)
    if edges.timed:
        ended = begun[edges.arrival] + edges.without(CANCELLED).as_it_turned_out().duration
    free = np.minimum(ended, cancelled[edges.arrival])

    def turns(moments: np.ndarray, first: np.ndarray, own_turn: np.ndarray) -> np.ndarray:
        pairs = zip(np.split(begun, edges.first_arrival[1:-1]), np.split(moments, first[1:-1]), strict=True)
        return np.maximum(np.concatenate([times.searchsorted(own) for times, own in pairs]), own_turn + 1)

    freed = turns(free, edges.first_edge[edges.first_arrival], edges.position[edges.arrival])
    lost = turns(cancelled, edges.first_arrival, edges.position)
    return torch.from_numpy(edges.dense(n_items, of=freed)).long(), torch.from_numpy(edges.by_episode(lost, length, 0))
