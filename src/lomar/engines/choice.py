"""Which engine plays."""

from lomar.errors import InputError, one_of
from lomar.matching.players import Player
from lomar.settings import ENGINES


def engine_name(wanted: str, *players: Player | None) -> str:
    """`wanted` itself, or for `auto` the compiled engine unless one of the players lacks that form."""
    one_of("engine", wanted, ENGINES)
    reason = lacking_compiled_form(*players)
    if reason and wanted == "compiled":
        raise InputError(f"engine=compiled is not allowed, as {reason}: expected auto or tensor.")
    return "tensor" if reason or wanted == "tensor" else "compiled"


def lacking_compiled_form(*players: Player | None) -> str:
    """A clause that names those that do; empty if none does."""
    names = [player.class_name for player in players if player is not None and not player.has_compiled_form]
    return f"{' and '.join(names)} {'have' if len(names) > 1 else 'has'} no compiled form" if names else ""
