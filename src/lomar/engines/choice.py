"""Choosing between the compiled engine and the tensor engine."""

import logging
from dataclasses import dataclass

from torch import nn

from lomar.errors import InputError, one_of
from lomar.settings import ENGINES

# Rough costs of the tensor engine on one core, in seconds: for an arrival of a batch, and for each weight in it.
ARRIVAL_COST, CELL_COST = 1e-3, 1e-6
HOURS = 2 * 3600.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Engine:
    name: str  # compiled or tensor
    reason: str = ""  # why `auto` took the tensor engine
    built_in: bool = False  # the reason is a built-in part that has no compiled form

    @classmethod
    def choose(cls, wanted: str, *parts: nn.Module | None, hardware: str | None = None) -> "Engine":
        """The engine for an expert and a policy. `hardware` is a setting that calls for the tensor engine."""
        if one_of("engine", wanted, ENGINES) == "tensor":
            return cls("tensor")
        # A subclass may have changed the rule, so it does not inherit its parent's compiled form.
        lacking = [type(part) for part in parts if part is not None and "compiled" not in vars(type(part))]
        if not lacking:
            return cls("tensor", hardware) if hardware and wanted == "auto" else cls("compiled")
        reason = f"{' and '.join(kind.__name__ for kind in lacking)} ha{'ve' if lacking[1:] else 's'} no compiled form"
        if wanted == "compiled":
            raise InputError(f"engine=compiled is not allowed, as {reason}: expected auto or tensor.")
        return cls("tensor", reason, any(kind.__module__.startswith("lomar.") for kind in lacking))

    @property
    def compiled(self) -> bool:
        return self.name == "compiled"

    def describe(self) -> str:
        return f"Engine: {self.name}{f', as {self.reason}' if self.reason else ''}"

    def check_time(self, seconds: float) -> None:
        """`seconds` is what the work would take on the tensor engine."""
        if self.compiled or seconds < HOURS:
            return
        slow = f"the tensor engine would take about {seconds / 3600:,.0f} hours on one core at this size"
        if self.built_in:
            raise InputError(f"{self.reason}, and {slow}: choose another, or set engine=tensor to go ahead.")
        log.warning("Its time grows with items x arrivals, so %s.", slow)


def tensor_seconds(batches: float, episodes: float, arrivals: int, n_items: int) -> float:
    """About how long the tensor engine takes to play `episodes` in all."""
    return arrivals * (batches * ARRIVAL_COST + episodes * n_items * CELL_COST)
