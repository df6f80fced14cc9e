"""The usual day as a part of an expert or a policy, and reading the day on the tensor engine.

That engine has no forms of its own for reading the day and re-solving, as neither suits a batch. It keeps a memory as
one row of numbers for each episode, whose parts kernels see as records.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from lomar.machine.jit import kernel
from lomar.matching import Edges, Instances, Observation, TensorProblem, arrival_at
from lomar.modes import mode_of
from lomar.prices.resolving import SOLVING
from lomar.prices.today import DAY, ITEM_TODAY, Today, Usual, read_arrival
from lomar.prices.tuning import once_for_each_sample, recurs
from lomar.prices.usual_day import fit_usual, with_own_progress
from lomar.rules.resolve import FittedUsualDay


class Reading(NamedTuple):
    """What the arrivals so far say of each episode."""

    horizon: Tensor  # [B] the arrivals to expect in all
    progress: Tensor  # [B] the share of them that has come
    log_level: Tensor  # [B] of the weights, against a usual day's
    item_levels: Tensor  # [B, U] against that
    first_seen: Tensor  # [B, U] the progress at each item's first edge, without item statistics


class UsualDay(nn.Module):
    """The buffers are the fields of `Usual`. Until it is fitted, every day is read as a usual one."""

    log_weights: Tensor
    leads: Tensor
    spreads: Tensor

    def __init__(self, solving: bool = False) -> None:
        """With `solving`, a row of memory also has space for prices that are found again."""
        super().__init__()
        self.solving = solving
        for name, shape in (("log_weights", (0, 1)), ("leads", (0,)), ("spreads", (0,))):
            self.register_buffer(name, torch.zeros(shape, dtype=torch.float64))

    def fit(self, sample: Instances, by_item: bool) -> Edges:
        """Return the sample's days as a perfect reading would show them: at the usual level, by their own progress."""
        usual, edges = _fitted(sample, by_item and recurs(sample))
        self.log_weights = torch.tensor(usual.log_weights)
        self.leads = torch.tensor(usual.leads)
        self.spreads = torch.tensor(usual.spreads, dtype=torch.float64)
        return edges

    def compiled(self) -> Usual:
        return FittedUsualDay.of({name: values.cpu().numpy() for name, values in self.named_buffers()}, {}).compiled()

    def start(self, problem: TensorProblem, episodes: int) -> Tensor:
        return problem.capacity.new_zeros(episodes, self._row_type(problem.n_items).itemsize // 8)

    def rows(self, memory: Tensor, problem: TensorProblem) -> np.ndarray:
        """[B] records that share the numbers of `memory`, if that is on the CPU."""
        return memory.cpu().numpy().view(self._row_type(problem.n_items))[:, 0]

    def remember(self, seen: Observation, memory: Tensor) -> Tensor:
        after = memory.cpu().clone()
        clock = None if seen.by_clock is None else seen.by_clock.cpu().numpy()
        arrivals = Edges.from_dense(seen.weights.cpu().numpy()[:, None], clock)
        rows = self.rows(after, seen.problem)
        horizon = seen.problem.horizon("Reading the day")
        days = np.ascontiguousarray(rows["day"])
        items = np.ascontiguousarray(rows["items"])
        _read(self.compiled(), days, items, arrivals, seen.t, float(horizon))
        rows["day"] = days
        rows["items"] = items
        return after.to(memory.device)

    def reading(self, memory: Tensor, problem: TensorProblem) -> Reading:
        rows = self.rows(memory, problem)
        day = rows["day"][:, 0]
        figures = day["horizon"], day["progress"], day["log_level"], 1 + rows["items"]["rise"], rows["items"]["mark"]
        return Reading(*(memory.new_tensor(np.ascontiguousarray(values)) for values in figures))

    def _row_type(self, n_items: int) -> np.dtype:
        return np.dtype([("day", DAY, 1), ("items", ITEM_TODAY, n_items), ("solving", SOLVING, n_items * self.solving)])


@kernel
def _read(usual: Usual, days: np.ndarray, items: np.ndarray, arrivals: Edges, t: int, horizon: float) -> None:
    for episode in range(len(days)):
        read_arrival(usual, Today(days[episode], items[episode]), arrival_at(arrivals, episode, t, horizon), horizon)


@once_for_each_sample
def _fitted(sample: Instances, by_item: bool) -> tuple[Usual, Edges]:
    edges = sample.edges
    problem = sample.problem
    usual, levels = fit_usual(edges, problem.n_choices, by_item, problem.horizon("Reading the day"))
    if not mode_of(problem).money and (levels != 1).any():  # money is used up by the weights as they are
        edges = edges._replace(weight=edges.weight / levels.repeat(edges.sizes))
    return usual, with_own_progress(edges)
