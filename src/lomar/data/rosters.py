"""Capacities that differ from day to day: which are the usual ones, and which items only passed through."""

import numpy as np

RECENT = 7  # days that tell an item's usual capacity


def usual_capacities(capacities: np.ndarray) -> np.ndarray:
    """[U] from [D, U]: what each item had on most of the recent days since it came, or else on the last.

    So one sick day changes nothing, and a new hire counts from the first day.
    """
    recent = capacities[-RECENT:]
    since_it_came = np.logical_or.accumulate(capacities > 0)[-RECENT:]
    alike = ((recent[:, None] == recent[None]) & since_it_came[None]).sum(1) * since_it_came
    commonest = recent[alike.argmax(0), np.arange(recent.shape[1])]
    return np.where(2 * alike.max(0) > since_it_came.sum(0), commonest, recent[-1])


def passing(capacities: np.ndarray) -> np.ndarray:
    """[U] from [D, U]: the items that were there on one day only, and are not expected again.

    One that came on the last day is expected again, unless the day before had such passing items too.
    """
    present = capacities > 0
    once = present.sum(0) == 1
    if len(present) > 1 and (once & present[-2]).any():
        return once
    return once & ~present[-1]
