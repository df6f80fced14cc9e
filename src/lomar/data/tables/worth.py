"""A log's numbers as weights to maximise: a cost becomes what it saves, and a loss is no edge."""

import logging
from dataclasses import replace

import numpy as np

from lomar.data.tables.edges import EdgeRows
from lomar.data.tables.layout import HOW_TO_MINIMISE
from lomar.data.tables.sheet import Sheet, fail, line_name
from lomar.text import counted

log = logging.getLogger(__name__)


def savings(costs: np.ndarray, unserved_cost: float) -> np.ndarray:
    """What each match saves over leaving its arrival unserved; 0 for no edge."""
    return np.where(costs < unserved_cost, unserved_cost - costs, 0.0)


def as_weights(sheet: Sheet, rows: EdgeRows, unserved_cost: float | None) -> EdgeRows:
    negative = rows.weight < 0
    if unserved_cost is not None:
        if negative.any():
            cause = f"the cost {rows.weight[negative.argmax()]:g} is negative"
            as_a_mark = "If it stands for no edge, write NA in its place or, in wide form, leave the cell empty"
            as_a_cost = "If it is a true cost, add the same amount to every cost and to unserved_cost"
            fail(sheet.path, rows.lines[negative.argmax()], f"{cause}. {as_a_mark}. {as_a_cost}")
        if (dear := rows.weight >= unserved_cost).any():
            _warn(sheet, rows, dear, "cost", f"not below unserved_cost={unserved_cost:g}")
        return replace(rows, weight=savings(rows.weight, unserved_cost))
    if not negative.any():
        return rows
    if rows.weight.max() <= 0:
        cause = "every weight is negative or 0, so nothing would be matched. If they are costs, drop the minus signs"
        fail(sheet.path, rows.lines[negative.argmax()], f"{cause} and {HOW_TO_MINIMISE}")
    _warn(sheet, rows, negative, "weight", "negative")
    return replace(rows, weight=rows.weight.clip(0))


def _warn(sheet: Sheet, rows: EdgeRows, which: np.ndarray, noun: str, fault: str) -> None:
    count = int(which.sum())
    first = line_name(sheet.path, rows.lines[which.argmax()])
    verb = "is" if count == 1 else "are"
    log.warning(
        "%s: %s %s %s, and read as no edge; the first is on %s.", sheet.path, counted(count, noun), verb, fault, first
    )
