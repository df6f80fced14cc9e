"""The part of serving that needs PyTorch: the tensor engine, and experts and policies that have no compiled form.

`lomar.serving` imports this file by its name, and only when it meets one of those.
"""

import numpy as np
import torch

from lomar.engines import TENSOR, choose_engine
from lomar.engines.tensor.episode import TensorEpisode as TensorEpisode
from lomar.experts.base import check_start
from lomar.matching import Edges, Problem, Promise, SparseInstances
from lomar.model import Model as Model
from lomar.serving.models import AnyModel


def with_modules(model: AnyModel) -> Model:
    """The same model, with PyTorch modules for its parts."""
    return model if isinstance(model, Model) else Model.from_bytes(model.to_bytes())


def checked_engine(wanted: str, model: Model, problem: Problem, edges: Edges) -> str:
    """Refuse what would fail in these episodes, or take hours. Return a line that describes the engine."""
    engine = choose_engine(wanted, model.adviser, model.expert)
    engine.check_time(edges.n_episodes, edges.n_episodes, len(edges.progress) // edges.n_episodes, problem.n_items)
    check_start(model.expert, problem)
    return engine.describe()


def turns_of(model: Model, promise: Promise, problem: Problem, episode: Edges, number: int, bank: float) -> np.ndarray:
    instance = SparseInstances(problem, episode, torch.tensor([number])).with_banks(bank)
    return TENSOR.turns(model.adviser, model.expert, promise, instance)[0]
