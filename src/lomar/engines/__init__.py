"""Two engines behind one interface, `base.Engine`. Files of the same name do the same job in both.

`tensor` plays a batch of episodes at once with PyTorch, and serves GPUs and plugins. `compiled` plays one episode on
each core with Numba, and its cost follows the edges.

Names are imported on first use, as the compiled engine decides without PyTorch.
"""

from typing import TYPE_CHECKING

from lomar.machine.lazy import on_first_use

if TYPE_CHECKING:
    from lomar.engines.base import Engine, Step
    from lomar.engines.both import COMPILED, TENSOR, choose_engine
    from lomar.engines.episode import Episode

__getattr__ = on_first_use(
    __name__, {"base": "Engine Step", "both": "COMPILED TENSOR choose_engine", "episode": "Episode"}
)
