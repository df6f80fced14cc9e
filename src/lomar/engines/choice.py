"""Which engine plays."""

from lomar.errors import InputError, one_of
from lomar.matching.players import Player
from lomar.settings import ENGINES

COMPILED_ONLY = "Bundles, places that come back, and a log's cancellations and `must`, need the compiled engine"


def engine_name(
    wanted: str, policy: Player | None = None, expert: Player | None = None, compiled_only: bool = False
) -> str:
    """`wanted` itself, or for `auto` the compiled engine unless one of the players lacks that form.

    Where the episodes are `compiled_only`, that engine takes any expert as its guest.
    """
    one_of("engine", wanted, ENGINES)
    reason = lacking_compiled_form(policy, None if compiled_only else expert)
    if compiled_only and (reason or wanted == "tensor"):
        raise InputError(f"{COMPILED_ONLY}, but {reason or 'engine=tensor'}: use engine=auto and a built-in policy.")
    if reason and wanted == "compiled":
        raise InputError(f"engine=compiled is not allowed, as {reason}: expected auto or tensor.")
    return "tensor" if reason or wanted == "tensor" else "compiled"


def lacking_compiled_form(*players: Player | None) -> str:
    """A clause that names those that do; empty if none does."""
    names = [player.class_name for player in players if player is not None and not player.has_compiled_form]
    return f"{' and '.join(names)} {'have' if len(names) > 1 else 'has'} no compiled form" if names else ""
