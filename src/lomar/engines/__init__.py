"""Two engines behind one interface, `base.Engine`. Files of the same name do the same job in both.

`tensor` plays a batch of episodes at once with PyTorch, and serves GPUs and plugins. `compiled` plays one episode on
each core with Numba, and its cost follows the edges.
"""

import torch

from lomar.engines.base import Engine, Episode, Step
from lomar.engines.compiled.engine import CompiledEngine
from lomar.engines.tensor.engine import TensorEngine
from lomar.errors import InputError, one_of
from lomar.matching import Contestant
from lomar.settings import ENGINES

COMPILED, TENSOR = CompiledEngine(), TensorEngine()


def choose_engine(
    wanted: str, *players: Contestant | None, hardware: str | None = None, device: torch.device = TENSOR.device
) -> Engine:
    """For an expert and a policy. `hardware` is a setting that calls for the tensor engine, which plays on `device`."""
    if one_of("engine", wanted, ENGINES) == "tensor":
        return TensorEngine(device)
    lacking = [type(player) for player in players if player is not None and not player.has_compiled_form]
    if not lacking:
        return TensorEngine(device, hardware) if hardware and wanted == "auto" else COMPILED
    reason = f"{' and '.join(kind.__name__ for kind in lacking)} ha{'ve' if lacking[1:] else 's'} no compiled form"
    if wanted == "compiled":
        raise InputError(f"engine=compiled is not allowed, as {reason}: expected auto or tensor.")
    return TensorEngine(device, reason, any(kind.__module__.startswith("lomar.") for kind in lacking))
