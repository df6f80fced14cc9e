"""Matchings of MovieLens instances, scored as the paper scores them.

Its Table 1 counts coverage: a user earns their taste for each genre that at least one of their movies has, however
often they arrive. Its Table 3 scores the same matchings again: the movies form pairs, and a pair earns the larger plain
weight of its two matches.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment, milp

from lomar.data.base import Stream
from lomar.data.graphs import MovieLens
from lomar.engines import COMPILED
from lomar.experts import Expert, Greedy
from lomar.matching import SKIP, Instances, Promise
from lomar.policies import Policy


class PaperTerms:
    """Moves are [instances, arrivals], and each is a movie or `SKIP`."""

    def __init__(self, dataset: MovieLens) -> None:
        self.instances = dataset.test(range(dataset.test_size)).sparse()
        if dataset.orders_of is None:
            self.users = np.array([dataset.test_types(index) for index in range(dataset.test_size)])
        else:
            orders = (Stream.ORDER.rng(dataset.test_seed, index) for index in range(dataset.test_size))
            self.users = dataset.test_types(dataset.orders_of)[[rng.permutation(dataset.n_arrivals) for rng in orders]]
        self.tastes, self.genres, self.weights = dataset.tastes, dataset.genres[dataset.items], dataset.types

    def plain_moves(self, policy: Policy | None, expert: Expert, rho: float = 0.0) -> np.ndarray:
        """Those of the guarded policy or, without one, of the expert, if arrivals show their plain weights."""
        return self._played(policy, expert, rho, self.instances)

    def moves(self, policy: Policy | None, expert: Expert, rho: float = 0.0) -> np.ndarray:
        """The same in the paper's game, where an arrival shows what it would add to the coverage so far.

        That depends on earlier moves alone, so playing again and again settles the moves from the first to the last.
        """
        earlier, moves = None, self.plain_moves(policy, expert, rho)
        while not np.array_equal(earlier, moves):
            edges = self.instances.edges
            rises = self.rises(moves).reshape(len(edges.progress), -1)[edges.arrival, edges.item]
            kept = rises > 0
            first_edge = np.append(0, kept.cumsum())[edges.first_edge]
            edges = edges._replace(first_edge=first_edge, item=edges.item[kept], weight=rises[kept])
            earlier, moves = moves, self._played(policy, expert, rho, replace(self.instances, edges=edges))
        return moves

    def _played(self, policy: Policy | None, expert: Expert, rho: float, instances: Instances) -> np.ndarray:
        turns, _ = COMPILED.turns(policy, expert, Promise(rho), instances)
        return turns["move" if policy else "expert_move"].reshape(self.users.shape)

    def rises(self, moves: np.ndarray) -> np.ndarray:
        """[instances, arrivals, movies] what each movie would add to the coverage of the moves before."""
        rises, unmet = [], np.ones((len(moves), *self.tastes.shape), bool)
        for user, move in zip(self.users.T, moves.T, strict=True):
            rises.append((self.tastes[user] * unmet[np.arange(len(moves)), user]) @ self.genres.T)
            takes = np.flatnonzero(move != SKIP)
            unmet[takes, user[takes]] &= ~self.genres[move[takes]]
        return np.stack(rises, 1).round(12)

    def coverage(self, moves: np.ndarray, users: np.ndarray | None = None) -> np.ndarray:
        """Of all the test instances, or of those whose arrivals are these `users`."""
        instance, arrival = np.nonzero(moves != SKIP)
        user = (self.users if users is None else users)[instance, arrival]
        (match, genre), shape = np.nonzero(self.genres[moves[instance, arrival]]), (len(moves), *self.tastes.shape)
        met = np.unique(np.ravel_multi_index((instance[match], user[match], genre), shape))
        instance, user, genre = np.unravel_index(met, shape)
        return np.bincount(instance, self.tastes[user, genre], len(moves))

    def pairs(self, moves: np.ndarray) -> np.ndarray:
        earned, (instance, arrival) = np.zeros((len(moves), len(self.genres))), np.nonzero(moves != SKIP)
        movie = moves[instance, arrival]
        earned[instance, movie] = self.weights[self.users[instance, arrival], movie]
        return earned.reshape(len(moves), -1, 2).max(2).sum(1)

    @cached_property
    def greedy(self) -> np.ndarray:
        """The moves that each raise the coverage most."""
        return self.moves(None, Greedy())

    @cached_property
    def best(self) -> np.ndarray:
        """The moves that cover most."""
        return np.array([self.best_for(users) for users in self.users])

    def best_for(self, users: np.ndarray) -> np.ndarray:
        """Coverage never exceeds the plain weights, so a best plain matching that repeats no genre will do."""
        weights, moves = self.weights[users], np.full(len(users), SKIP)
        arrivals, movies = linear_sum_assignment(weights, maximize=True)
        moves[arrivals] = np.where(weights[arrivals, movies] > 0, movies, SKIP)
        return (
            moves
            if np.isclose(self.coverage(moves[None], users[None])[0], weights[arrivals, movies].sum())
            else self._solved(users)
        )

    def _solved(self, users: np.ndarray) -> np.ndarray:
        """An integer programme over which user gets which movie, and which of a user's genres are then met."""
        people, visits = np.unique(users, return_counts=True)
        (n_movies, n_genres), each = self.genres.shape, np.eye(len(people))
        rows = [
            [np.kron(each, np.ones(n_movies)), np.zeros((len(people), len(people) * n_genres))],
            [np.tile(np.eye(n_movies), len(people)), np.zeros((n_movies, len(people) * n_genres))],
            [-np.kron(each, self.genres.T), np.eye(len(people) * n_genres)],
        ]
        limits = np.concatenate([visits, np.ones(n_movies), np.zeros(len(people) * n_genres)])
        edges = self.weights[people].ravel() > 0
        costs = np.append(np.zeros(len(edges)), -self.tastes[people].ravel())
        found = milp(
            costs,
            integrality=np.arange(len(costs)) < len(edges),
            bounds=(0, np.append(edges, np.ones(len(costs) - len(edges)))),
            constraints=(np.block(rows), -np.inf, limits),
            options={"mip_rel_gap": 0},
        )
        moves = np.full(len(users), SKIP)
        for person, movie in np.argwhere(found.x[: len(edges)].reshape(-1, n_movies) > 0.5):
            moves[np.argmax((users == people[person]) & (moves == SKIP))] = movie
        return moves
