"""Online bipartite matching that learns, and cannot fall far behind."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lomar.api import Run, evaluate, refit, train
    from lomar.data.tables import Table, read_table
    from lomar.serving import Decision, Guard, Matcher

__all__ = ["Decision", "Guard", "Matcher", "Run", "Table", "evaluate", "read_table", "refit", "train"]
_HOMES = {
    "lomar.api": ("Run", "evaluate", "refit", "train"),
    "lomar.data.tables": ("Table", "read_table"),
    "lomar.serving": ("Decision", "Guard", "Matcher"),
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that a command's --help does not wait for PyTorch, nor serving for Hydra."""
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(home), name)
    raise AttributeError(f"module 'lomar' has no attribute {name!r}")
