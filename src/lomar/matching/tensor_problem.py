"""A problem as experts and policies are shown it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from lomar.matching.problem import PER_ITEM, Problem


@dataclass(frozen=True, eq=False)
class TensorProblem(Problem):
    """A `Problem` whose arrays are float64 tensors. On the CPU, the two forms share their memory."""

    capacity: Tensor  # type: ignore[assignment]
    w_max: Tensor  # type: ignore[assignment]
    d_min: Tensor | None = None  # type: ignore[assignment]

    @staticmethod
    def _held(values: Any) -> Tensor:
        return values if isinstance(values, Tensor) else torch.from_numpy(Problem._held(values))

    def numpy(self) -> Problem:
        return self._with_arrays

    @cached_property
    def indices(self) -> Tensor:
        """[U] the numbers of the items."""
        with torch.inference_mode(False):  # they are kept, and autograd may meet them later
            return torch.arange(self.n_items, device=self.capacity.device)

    def to(self, device: torch.device | str) -> "TensorProblem":
        moved: dict[str, Any] = {name: values.to(device) for name, values in self._tensors().items()}
        return replace(self, **moved)

    @cached_property
    def _with_arrays(self) -> Problem:
        arrays: dict[str, Any] = {name: values.cpu().numpy() for name, values in self._tensors().items()}
        return Problem(**_fields(self) | arrays)

    def _tensors(self) -> dict[str, Tensor]:
        return {name: values for name in PER_ITEM if (values := getattr(self, name)) is not None}


def with_tensors(problem: Problem) -> TensorProblem:
    return problem if isinstance(problem, TensorProblem) else TensorProblem(**_fields(problem))


def _fields(problem: Problem) -> dict[str, Any]:
    return {name: getattr(problem, name) for name in Problem.__dataclass_fields__}
