"""The two engines as training and evaluation use them."""

import torch

from lomar.engines.base import Engine
from lomar.engines.choice import engine_name, lacking_compiled_form
from lomar.engines.compiled.engine import CompiledEngine
from lomar.engines.tensor.engine import TensorEngine
from lomar.matching.players import Player

COMPILED = CompiledEngine()
TENSOR = TensorEngine()


def choose_engine(
    wanted: str,
    policy: Player | None = None,
    expert: Player | None = None,
    compiled_only: bool = False,
    hardware: str | None = None,
    device: torch.device = TENSOR.device,
) -> Engine:
    """For a policy and an expert. `hardware` is a setting that calls for the tensor engine, which plays on `device`."""
    if engine_name(wanted, policy, expert, compiled_only) == COMPILED.name:
        return TensorEngine(device, hardware) if hardware and wanted == "auto" and not compiled_only else COMPILED
    if wanted == TENSOR.name:
        return TensorEngine(device)
    lacking = [type(player) for player in (policy, expert) if player is not None and not player.has_compiled_form]
    built_in = any(kind.__module__.startswith("lomar.") for kind in lacking)
    return TensorEngine(device, lacking_compiled_form(policy, expert), built_in)
