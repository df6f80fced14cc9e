"""Online bipartite matching that learns, and cannot fall far behind."""

from typing import TYPE_CHECKING, Any

from lomar.errors import HOW_TO_INSTALL
from lomar.machine.lazy import on_first_use

if TYPE_CHECKING:
    from lomar.api import Run, evaluate, lightning, refit, train
    from lomar.api.inspecting import inspect
    from lomar.data.seasons import hotel_tables
    from lomar.data.tables import Table, read_table
    from lomar.serving import Decision, Guard, Matcher

__all__ = [
    "Decision",
    "Guard",
    "Matcher",
    "Run",
    "Table",
    "evaluate",
    "hotel_tables",
    "inspect",
    "lightning",
    "read_table",
    "refit",
    "train",
]
# A command's --help does not wait for PyTorch, nor serving for Hydra.
_find = on_first_use(
    __name__,
    {
        "api": "Run evaluate lightning refit train",
        "api.inspecting": "inspect",
        "data.seasons": "hotel_tables",
        "data.tables": "Table read_table",
        "serving": "Decision Guard Matcher",
    },
)


def __getattr__(name: str) -> Any:
    try:
        return _find(name)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"lomar.{name} needs {error.name}. {HOW_TO_INSTALL}.", name=error.name) from error
