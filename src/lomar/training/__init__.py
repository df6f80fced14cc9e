"""Training on Lightning: the module, its data, its callbacks, and what keeps a run safe."""

from typing import TYPE_CHECKING

from lomar.machine.lazy import on_first_use

if TYPE_CHECKING:
    from lomar.training.datamodule import MatchingData
    from lomar.training.module import Lomar
    from lomar.training.schedule import EndOnPlateau
    from lomar.training.selection import KeepBest
    from lomar.training.temperature import Annealing, Constant, Exponential, Linear

__getattr__ = on_first_use(
    __name__,
    {
        "datamodule": "MatchingData",
        "module": "Lomar",
        "schedule": "EndOnPlateau",
        "selection": "KeepBest",
        "temperature": "Annealing Constant Exponential Linear",
    },
)
