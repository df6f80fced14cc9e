"""Batches of whole episodes. Each has both forms: dense for the tensor engine, and edges for the compiled one."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from lomar.matching.edges import Edges

if TYPE_CHECKING:
    from lomar.matching.problem import Problem


@dataclass(frozen=True, eq=False)
class Instances:
    """Only the rollout sees a batch; policies and experts get one arrival at a time."""

    problem: "Problem"
    weights: Tensor  # [B, T, U] float64; 0 is no edge, and shorter episodes end in rows of zeros
    ids: Tensor  # [B] int64, from which randomised experts derive their draws
    progress: Tensor | None = None  # [B, T] by the problem's clock; NaN for an arrival without a time

    @property
    def edges(self) -> Edges:
        progress = None if self.progress is None else self.progress.cpu().numpy()
        return Edges.from_dense(self.weights.cpu().numpy(), progress)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, index: slice | Tensor) -> "Instances":
        progress = None if self.progress is None else self.progress[index]
        return Instances(self.problem, self.weights[index], self.ids[index], progress)

    def to(self, device: torch.device | str) -> "Instances":
        """The dense form on `device`."""
        progress = None if self.progress is None else self.progress.to(device)
        return Instances(self.problem.to(device), self.weights.to(device), self.ids.to(device), progress)

    def sparse(self) -> "SparseInstances":
        return SparseInstances(self.problem.to("cpu"), self.edges, self.ids.cpu())


class SparseInstances(Instances):
    """Instances that are held as edges. The dense form is built only if it is asked for."""

    _edges: Edges

    def __init__(self, problem: "Problem", edges: Edges, ids: Tensor) -> None:
        vars(self).update(problem=problem, _edges=edges, ids=ids)

    @property
    def edges(self) -> Edges:
        return self._edges

    @cached_property
    def weights(self) -> Tensor:
        return torch.from_numpy(self.edges.dense(self.problem.n_items))

    @cached_property
    def progress(self) -> Tensor | None:
        progress = self.edges.dense_progress(self.weights.shape[1])
        return None if progress is None else torch.from_numpy(progress)

    def __getitem__(self, index: slice | Tensor) -> "SparseInstances":
        chosen = np.arange(len(self))[index if isinstance(index, slice) else index.numpy()]
        return SparseInstances(self.problem, self.edges.episodes(chosen), self.ids[index])

    def __repr__(self) -> str:
        return f"SparseInstances({len(self)} episodes, {len(self.edges.item)} edges)"

    def sparse(self) -> "SparseInstances":
        return self
