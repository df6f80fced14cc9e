"""Expert, policy and switch, run together over a batch of episodes."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import torch
from torch import Tensor

from lomar.engines.episode import TURN
from lomar.engines.tensor.switch import weigh
from lomar.experts import Expert
from lomar.matching import Instances, Ledger, Observation, Promise, TensorProblem, Verdict
from lomar.matching.fields import MUST
from lomar.modes.ledgers import empty_ledgers
from lomar.policies import Advice, Context, History, Policy

NO_ADVICE = Advice(*torch.empty(3, 0, device="cpu"))  # of a turn in which no policy was asked


@dataclass(slots=True, eq=False)
class Side:
    """The guarded side of a batch of episodes, between two arrivals."""

    t: int
    ledger: Ledger
    history: History
    bank: Tensor | float = 0.0  # [B, 1], or one for all
    memory: Tensor | None = None  # the policy's; None before the first arrival
    shortfall: float = 0.0  # only a served episode has events, and so can have one

    @classmethod
    def start(cls, promise: Promise, problem: TensorProblem, episodes: int, bank: Tensor | float = 0.0) -> Self:
        ledger = empty_ledgers(problem, promise.disposal, episodes)
        return cls(0, ledger, History.empty(problem, episodes), bank)


@dataclass(slots=True, eq=False)
class ExpertTurn:
    """The expert's side after an arrival. It never depends on the policy."""

    weights: Tensor  # [B, U] the arrival
    move: Tensor  # [B]
    ledger: Ledger  # with the move booked
    by_clock: Tensor | None = None  # [B] the arrival's progress
    fields: Mapping[str, Tensor] = field(default_factory=dict)  # as in an `Observation`

    def select(self, episodes: Tensor) -> "ExpertTurn":
        weights = self.weights.index_select(0, episodes)
        move = self.move.index_select(0, episodes)
        by_clock = None if self.by_clock is None else self.by_clock.index_select(0, episodes)
        fields = {name: values.index_select(0, episodes) for name, values in self.fields.items()}
        return ExpertTurn(weights, move, self.ledger.select(episodes), by_clock, fields)


@dataclass(slots=True, eq=False)
class Turn:
    """All that happened on one arrival."""

    player: Side  # afterwards
    expert: ExpertTurn
    seen: Observation
    context: Context | None  # if the policy was asked
    verdict: Verdict
    advice: Advice
    first_alike: Tensor | None  # [B] for each episode, the first in the very same state, whose scores it shares
    move: Tensor  # [B]
    followed: Tensor  # [B]


@dataclass(frozen=True)
class Exploration:
    """What training adds: advice drawn from the softmax of the logits, and the soft switch."""

    generator: torch.Generator
    temperature: float  # in the weights' own unit; 0 is the hard switch

    def draw(self, arrivals: int, episodes: int, n_items: int) -> Iterator[tuple[Tensor, Tensor]]:
        """For each arrival, Gumbel noise for the logits [B, 1 + U] and a logistic bar for the margin [B]."""
        shape = (arrivals, episodes, 2 + n_items)
        device = self.generator.device
        uniform = torch.rand(shape, generator=self.generator, device=device).clamp_(min=1e-9)
        bars = uniform[:, :, 0].double().logit() * self.temperature
        return zip(uniform[:, :, 1:].log().neg_().log_().neg_(), bars, strict=True)


def book_expert(seen: Observation, move: Tensor) -> ExpertTurn:
    """Book the expert's `move` on its own ledger."""
    seen.check_expert(move)
    return ExpertTurn(seen.weights, move, seen.ledger.book(seen, move), seen.by_clock, seen.fields)


def expert_turns(expert: Expert, promise: Promise, instances: Instances) -> Iterator[ExpertTurn]:
    ledger = empty_ledgers(instances.problem, promise.disposal, len(instances))
    memory = expert.start(instances.problem, instances.ids)
    for t, weights in enumerate(instances.weights.unbind(1)):
        # Views would share their storage with later arrivals.
        by_clock = None if instances.progress is None else instances.progress[:, t].clone()
        seen = ledger.observe(t, weights.clone(), by_clock)
        seen.fields = {name: values[:, t].clone() for name, values in instances.fields.items()}
        memory = expert.remember(seen, memory)
        turn = book_expert(seen, expert.move(seen, memory))
        ledger = turn.ledger
        yield turn


def play(
    policy: Policy | None,
    promise: Promise,
    player: Side,
    expert: ExpertTurn,
    noise: tuple[Tensor, Tensor] | None = None,
    first_alike: Tensor | None = None,
    given: tuple[Tensor, float] | None = None,
) -> Turn:
    """One arrival (Algorithm 1, lines 4 to 13): the policy advises and the switch decides.

    `given` is advice [B] in place of the policy's, and the margin that it must leave.
    """
    seen = player.ledger.observe(player.t, expert.weights, expert.by_clock)
    seen.fields = expert.fields
    verdict = weigh(promise, seen, expert.ledger, expert.move, player.bank, player.shortfall)
    memory = player.memory
    if policy is not None:
        before = policy.empty_memory(seen.problem, len(expert.move)) if memory is None else memory
        memory = policy.memory_after(seen, before)
    if given is None:
        assert policy is not None
        assert memory is not None
        context = Context(player.history, expert.ledger, verdict, promise.rho, promise.slack, memory, player.bank)
        advice = policy.advise(seen, context, first_alike)
        logits, bar = (advice.logits, 0.0) if noise is None else (advice.logits.detach() + noise[0], noise[1])
        move, followed = verdict.decide(_best_advice(logits, seen), bar)
    else:
        context, advice = None, NO_ADVICE
        move, followed = verdict.decide(seen.serving(given[0]), given[1])
    ledger = player.ledger.book(seen, move)
    history = player.history
    if policy is not None and policy.reads_history:
        history = history.after(seen.weights, ledger.reward - player.ledger.reward)
    after = Side(player.t + 1, ledger, history, player.bank, memory, player.shortfall)
    return Turn(after, expert, seen, context, verdict, advice, first_alike, move, followed)


def _best_advice(logits: Tensor, seen: Observation) -> Tensor:
    """[B] For a request that must be served, the skip is advised only if no item has room."""
    if MUST.name in seen.fields:
        logits = torch.cat([logits[:, :1].masked_fill(seen.must.unsqueeze(1), -math.inf), logits[:, 1:]], 1)
    return seen.serving(logits.argmax(1) - 1)


def differentiable_rollout(
    policy: Policy,
    expert: Expert,
    promise: Promise,
    instances: Instances,
    repeats: Tensor | None = None,
    exploration: Exploration | None = None,
    sharing: bool = False,
) -> Iterator[Turn]:
    """Play `instances`, arrival by arrival.

    `repeats` [B] says which instance each episode plays. The expert still runs once for each instance. With `sharing`,
    the network runs once for all its episodes that have so far made the same moves.
    """
    episodes = len(instances if repeats is None else repeats)
    _, arrivals, n_items = instances.weights.shape
    noise = exploration.draw(arrivals, episodes, n_items) if exploration else None
    player = Side.start(promise, instances.problem, episodes)
    if instances.banks is not None:
        banks = instances.weights.new_tensor(instances.banks).unsqueeze(1)
        player.bank = banks if repeats is None else banks[repeats]
    first_alike = _first_with_same_key(repeats, len(instances)) if sharing and repeats is not None else None
    for expert_turn in expert_turns(expert, promise, instances):
        shown = expert_turn if repeats is None else expert_turn.select(repeats)
        turn = play(policy, promise, player, shown, next(noise) if noise else None, first_alike)
        player = turn.player
        if first_alike is not None:
            first_alike = _first_with_same_key(first_alike.add(turn.move + 1, alpha=episodes), episodes * (n_items + 1))
        yield turn


rollout = torch.inference_mode()(differentiable_rollout)


def noted(played: Iterable[Turn], episodes: int, arrivals: int) -> np.ndarray:
    """[B, T] a `TURN` for each arrival."""
    turns = np.zeros((episodes, arrivals), TURN)
    for t, turn in enumerate(played):
        values = {
            "move": turn.move,
            "expert_move": turn.expert.move,
            "gain": (turn.seen.gains * turn.seen.chosen(turn.move)).sum(1),
            "margin": turn.verdict.margin(turn.move),
            "reward": turn.player.ledger.reward,
            "expert_reward": turn.expert.ledger.reward,
            "choice": turn.seen.gains.any(1),
            "followed": turn.followed,
        }
        for name, value in values.items():
            turns[name][:, t] = value.cpu().numpy()
    return turns


def _first_with_same_key(keys: Tensor, bound: int) -> Tensor:
    """For each of `keys`, which are below `bound`, the first index that has the same key."""
    indices = torch.arange(len(keys), device=keys.device)
    return keys.new_empty(bound).scatter_reduce_(0, keys, indices, "amin", include_self=False).take(keys)
