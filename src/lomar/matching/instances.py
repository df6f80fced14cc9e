"""Batches of whole episodes. Each has both forms: dense for the tensor engine, and edges for the compiled one."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from lomar.matching.edges import Edges
from lomar.matching.problem import Problem
from lomar.matching.tensor_problem import TensorProblem, with_tensors


@dataclass(frozen=True, eq=False)
class Instances:
    """Only the rollout sees a batch; policies and experts get one arrival at a time."""

    problem: TensorProblem  # a `Problem` that is given becomes one
    weights: Tensor  # [B, T, U] float64; 0 is no edge, and shorter episodes end in rows of zeros
    ids: Tensor  # [B] int64, from which randomised experts derive their draws
    progress: Tensor | None = None  # [B, T] by the problem's clock; NaN for an arrival without a time
    banks: np.ndarray | None = None  # [B] what each episode has in hand when it begins; None is nothing
    capacities: np.ndarray | None = None  # [B, U] of each episode, if they are not those of the problem
    fields: Mapping[str, Tensor] = field(default_factory=dict)  # [B, T, U] each plain field of its edges, by name

    def __post_init__(self) -> None:
        object.__setattr__(self, "problem", with_tensors(self.problem))

    @property
    def edges(self) -> Edges:
        progress = None if self.progress is None else self.progress.cpu().numpy()
        edges = Edges.from_dense(self.weights.cpu().numpy(), progress)
        fields = {name: values[self.weights != 0].cpu().numpy() for name, values in self.fields.items()}
        return edges._replace(**fields)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, index: slice | Tensor) -> "Instances":
        progress = None if self.progress is None else self.progress[index]
        fields = {name: values[index] for name, values in self.fields.items()}
        tensors = self.weights[index], self.ids[index], progress
        return Instances(self.problem, *tensors, fields=fields, **self._terms(index))

    def to(self, device: torch.device | str) -> "Instances":
        """The dense form on `device`."""
        progress = None if self.progress is None else self.progress.to(device)
        tensors = self.weights.to(device), self.ids.to(device), progress
        fields = {name: values.to(device) for name, values in self.fields.items()}
        return Instances(self.problem.to(device), *tensors, fields=fields, **self._terms())

    def sparse(self) -> "SparseInstances":
        return SparseInstances(self.problem.to("cpu"), self.edges, self.ids.cpu(), **self._terms())

    @property
    def need_compiled_engine(self) -> bool:
        return self.edges.need_compiled_engine or self.problem.bundles is not None

    def each_problem(self) -> list["Instances"]:
        """The batch as the engines play it: whole or, if capacities differ, as single episodes with their problems."""
        if self.capacities is None:
            return [self]
        problems = (replace(self.problem, capacity=self.problem.capacity.new_tensor(own)) for own in self.capacities)
        return [self[index : index + 1]._changed(problem=own, capacities=None) for index, own in enumerate(problems)]

    def with_banks(self, banks: Any) -> Self:
        """One for each episode, or one for all."""
        return self._changed(banks=np.zeros(len(self)) + banks)

    def _changed(self, **values: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(values)
        return changed

    def _terms(self, index: slice | Tensor = slice(None)) -> dict[str, Any]:
        """The arrays that have a row for each episode in both forms."""
        chosen = index if isinstance(index, slice) else index.cpu().numpy()
        return {name: values[chosen] for name in ("banks", "capacities") if (values := getattr(self, name)) is not None}


class SparseInstances(Instances):
    """Instances that are held as edges. The dense form is built only if it is asked for."""

    _edges: Edges

    def __init__(self, problem: Problem, edges: Edges, ids: Tensor, **terms: np.ndarray | None) -> None:
        vars(self).update(problem=with_tensors(problem), _edges=edges, ids=ids, **terms)

    @classmethod
    def joined(cls, parts: Sequence[Instances]) -> Self:
        """Of one problem, and without their banks."""
        edges = Edges.joined([part.edges for part in parts])
        ids = torch.cat([part.ids for part in parts])
        capacities = [part.capacities for part in parts if part.capacities is not None]
        return cls(parts[0].problem, edges, ids, capacities=np.concatenate(capacities) if capacities else None)

    @property
    def edges(self) -> Edges:
        return self._edges

    @cached_property
    def weights(self) -> Tensor:
        return torch.from_numpy(self.edges.dense(self.problem.n_choices))

    @cached_property
    def progress(self) -> Tensor | None:
        progress = self.edges.dense_progress(self.weights.shape[1])
        return None if progress is None else torch.from_numpy(progress)

    @cached_property
    def fields(self) -> Mapping[str, Tensor]:
        plain = {own.name: values for own, values in self.edges.fields.items() if own.plain and own.owner == "edge"}
        return {name: torch.from_numpy(self.edges.dense(self.problem.n_choices, of=own)) for name, own in plain.items()}

    def __getitem__(self, index: slice | Tensor) -> "SparseInstances":
        chosen = np.arange(len(self))[index if isinstance(index, slice) else index.numpy()]
        return SparseInstances(self.problem, self.edges.episodes(chosen), self.ids[index], **self._terms(index))

    def __repr__(self) -> str:
        return f"SparseInstances({len(self)} episodes, {len(self.edges.item)} edges)"

    def sparse(self) -> "SparseInstances":
        return self
