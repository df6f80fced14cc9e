"""The usual day as a part of an expert or a policy, whose model file keeps it."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from lomar.matching import Edges, Instances, Observation, Problem
from lomar.modes import mode_of
from lomar.prices.rows import read_rows, row_type
from lomar.prices.today import Spreads, Usual
from lomar.prices.tuning import once_for_each_sample, recurs
from lomar.prices.usual import fit_usual, with_own_progress


class Reading(NamedTuple):
    """What the arrivals so far say of each episode."""

    horizon: Tensor  # [B] the arrivals to expect in all
    progress: Tensor  # [B] the share of them that has come
    log_level: Tensor  # [B] of the weights, against a usual day's
    item_levels: Tensor  # [B, U] against that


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
        self.log_weights, self.leads = torch.tensor(usual.log_weights), torch.tensor(usual.leads)
        self.spreads = torch.tensor(usual.spreads, dtype=torch.float64)
        return edges

    def take_items(self, items: Tensor) -> None:
        if len(self.log_weights) > 1:
            self.log_weights, self.leads = self.log_weights[items], self.leads[items]

    def compiled(self) -> Usual:
        return Usual(self.log_weights.cpu().numpy(), self.leads.cpu().numpy(), Spreads(*self.spreads.tolist()))

    def start(self, problem: Problem, episodes: int) -> Tensor:
        return problem.capacity.new_zeros(episodes, row_type(problem.n_items, self.solving).itemsize // 8)

    def rows(self, memory: Tensor, problem: Problem) -> np.ndarray:
        """[B] records that share the numbers of `memory`, if that is on the CPU."""
        return memory.cpu().numpy().view(row_type(problem.n_items, self.solving))[:, 0]

    def remember(self, seen: Observation, memory: Tensor) -> Tensor:
        after, clock = memory.cpu().clone(), None if seen.by_clock is None else seen.by_clock.cpu().numpy()
        arrivals = Edges.from_dense(seen.weights.cpu().numpy()[:, None], clock)
        horizon = seen.problem.horizon("Reading the day")
        read_rows(self.compiled(), self.rows(after, seen.problem), arrivals, seen.t, horizon)
        return after.to(memory.device)

    def reading(self, memory: Tensor, problem: Problem) -> Reading:
        rows = self.rows(memory, problem)
        day = rows["day"][:, 0]
        figures = day["horizon"], day["progress"], day["log_level"], 1 + rows["items"]["rise"]
        return Reading(*(memory.new_tensor(np.ascontiguousarray(values)) for values in figures))


@once_for_each_sample
def _fitted(sample: Instances, by_item: bool) -> tuple[Usual, Edges]:
    edges, problem = sample.edges, sample.problem
    usual, levels = fit_usual(edges, problem.n_items, by_item, problem.horizon("Reading the day"))
    if not mode_of(problem).money and (levels != 1).any():  # money is used up by the weights as they are
        edges = edges._replace(weight=edges.weight / levels.repeat(edges.sizes))
    return usual, with_own_progress(edges)
