"""The state of a served episode as JSON values. Only the items that have changed are written."""

from typing import Any

import numpy as np

from lomar.advisers.state import State
from lomar.matching.edges import runs
from lomar.modes.base import CompiledLedger


def saved_state(state: State, with_dropped: bool) -> dict[str, Any]:
    """`with_dropped`, the ledgers keep weights that no longer count."""
    solved = any(memory.solving.view(np.float64).any() for memory in (state.memory, state.our_memory))
    changed = state.ours.used + state.theirs.used + state.hedge.terms + solved
    if state.ours.uses is None:
        items = choices = np.flatnonzero(state.edges["number"] + changed)
        saved: dict[str, Any] = {"items": items.tolist()}
    else:
        items = np.flatnonzero(changed + state.memory.descent["progress"] + state.our_memory.descent["progress"])
        choices = np.flatnonzero(state.edges["number"])
        saved = {"items": items.tolist(), "bundles": choices.tolist()}
    saved |= {name: values[items].tolist() for name, values in _of_items(state).items()}
    saved |= {name: values[choices].tolist() for name, values in _of_choices(state).items()}
    saved |= {name: values.tolist() for name, values in _totals(state).items()}
    for side, ledger in _ledgers(state).items():
        dropped = _dropped(ledger)[items] if with_dropped else None
        saved |= {} if dropped is None else {f"{side}dropped": dropped.tolist()}
        saved[f"{side}kept"] = ledger.kept[_in_use(ledger, saved, side)].tolist()
    if state.hedge.loose and (loose := state.hedge.loose.listed()):
        saved["loose"] = loose
    return saved


def numbers_kept(saved: dict[str, Any]) -> np.ndarray:
    """For each of its items, how many the fuller ledger keeps."""
    return np.maximum(_counts(saved, ""), _counts(saved, "expert_"))


def restore_state(state: State, saved: dict[str, Any]) -> None:
    """Into an empty state that has the space. What an earlier format lacks stays as it begins."""
    choices = saved.get("bundles", saved["items"])
    for rows, arrays in ((saved["items"], _of_items(state)), (choices, _of_choices(state))):
        for name in arrays.keys() & saved.keys():
            arrays[name][np.array(rows, np.int64)] = _array(saved[name], arrays[name].dtype)
    for name, values in _totals(state).items():
        if name in saved:
            values[:] = _array(saved[name], values.dtype)
    for side, ledger in _ledgers(state).items():
        ledger.kept[_in_use(ledger, saved, side)] = saved[f"{side}kept"]
    if "loose" in saved:
        state.hedge.loose.restore(saved["loose"])


def _of_items(state: State) -> dict[str, np.ndarray]:
    arrays = {"count": state.ours.used, "expert_count": state.theirs.used, "hedge_terms": state.hedge.terms}
    for side, memory in (("", state.memory), ("our_", state.our_memory)):
        arrays |= {f"{side}memory": memory.descent, f"{side}solving": memory.solving}
    return arrays


def _of_choices(state: State) -> dict[str, np.ndarray]:
    return {"edges": state.edges, "today": state.memory.today.items, "our_today": state.our_memory.today.items}


def _totals(state: State) -> dict[str, np.ndarray]:
    totals = {"totals": state.ours.totals, "expert_totals": state.theirs.totals, "shortfall": state.shortfall}
    days = {"day": state.memory.today.day, "our_day": state.our_memory.today.day}
    times = {f"{side}now": ledger.times.now for side, ledger in _ledgers(state).items() if ledger.times}
    return totals | days | times | {"hedge": state.hedge.total, "matches": state.matches}


def _ledgers(state: State) -> dict[str, CompiledLedger]:
    return {"": state.ours, "expert_": state.theirs}


def _dropped(ledger: CompiledLedger) -> np.ndarray:
    """[U] how many weights each item keeps beyond its capacity."""
    item = np.arange(len(ledger.used)).repeat(np.diff(ledger.first_kept))
    beyond = np.arange(len(item)) - ledger.first_kept[item] >= ledger.capacity[item]
    return np.bincount(item[beyond & (ledger.kept > 0)], minlength=len(ledger.used))


def _counts(saved: dict[str, Any], side: str) -> np.ndarray:
    return np.array(saved[f"{side}count"], np.int64) + np.array(saved.get(f"{side}dropped", 0), np.int64)


def _in_use(ledger: CompiledLedger, saved: dict[str, Any], side: str) -> np.ndarray:
    """Where in `kept` the saved numbers belong."""
    if not len(ledger.kept):
        return np.zeros(0, np.int64)
    return runs(ledger.first_kept[np.array(saved["items"], np.int64)], _counts(saved, side))


def _array(values: list[Any], kind: np.dtype) -> np.ndarray:
    return np.array(list(map(tuple, values)) if kind.names else values, kind)
