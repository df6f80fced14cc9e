"""The part of serving that needs PyTorch: the tensor engine, and experts and policies that have no compiled form.

`lomar.serving` imports this file by its name, and only when it meets one of those.
"""

import numpy as np
import torch

from lomar.engines import COMPILED, choose_engine
from lomar.engines.compiled.hosting import HostingEpisode as HostingEpisode
from lomar.engines.compiled.turns import Played
from lomar.engines.tensor.episode import TensorEpisode as TensorEpisode
from lomar.experts import Preference as Preference
from lomar.experts.base import check_start
from lomar.matching import Edges, Problem, Promise, SparseInstances
from lomar.model import Model as Model
from lomar.modes import mode_of
from lomar.serving.models import AnyModel


def with_modules(model: AnyModel) -> Model:
    """The same model, with PyTorch modules for its parts."""
    return model if isinstance(model, Model) else Model.from_bytes(model.to_bytes())


class TablePlayer:
    """It plays the episodes of a table, on the engine that is named."""

    def __init__(self, model: AnyModel, promise: Promise, engine: str, problem: Problem, edges: Edges) -> None:
        """It refuses what would fail in these episodes, or take hours."""
        model = with_modules(model)
        compiled_only = edges.need_compiled_engine or mode_of(problem).compiled_only
        self._engine = choose_engine(engine, model.adviser, model.expert, compiled_only)
        self._terms = model.adviser, model.expert, promise
        count = edges.n_episodes
        self._engine.check_time(count, count, len(edges.progress) // count, problem.n_items)
        check_start(model.expert, problem)

    def describe(self) -> str:
        return self._engine.describe()

    def turns(self, problem: Problem, episode: Edges, number: int, bank: float) -> np.ndarray:
        instance = SparseInstances(problem, episode, torch.tensor([number])).with_banks(bank)
        return self._engine.turns(*self._terms, instance)[0]

    def play_on(self, problem: Problem, episode: Edges, number: int, last: Played | None) -> Played:
        return COMPILED.play_on(*self._terms, SparseInstances(problem, episode, torch.tensor([number])), last)
