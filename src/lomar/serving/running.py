"""Handing the jobs that have not ended to the next episode, which may have another model and other items."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lomar.engines.compiled.running import Jobs, Running
from lomar.matching import Problem
from lomar.serving.bookings import Bookings


def handed_on(running: Running, bookings: Bookings, problem: Problem) -> dict[str, Any]:
    """As JSON values, with the name of each item that they mention."""
    under_way = Bookings({key: entry for key, entry in bookings.items() if entry.runs_after(running.now)})
    mentioned = {*running.ours.item.tolist(), *running.theirs.item.tolist()}
    mentioned.update(*(entry.edges.items.tolist() for entry in under_way.values()))
    return {
        "now": running.now,
        "names": [[item, problem.name(item)] for item in sorted(mentioned)],
        "jobs": [[jobs.item.tolist(), jobs.end.tolist()] for jobs in (running.ours, running.theirs)],
        "bookings": under_way.plain(),
    }


def taken_over(plain: Mapping[str, Any], index_of: Callable[[str], int | None]) -> tuple[Running, Bookings]:
    """From `handed_on`. A job on an item that is no longer known is left out."""
    new_index = {item: index_of(name) for item, name in plain["names"]}

    def jobs_of(items: list[int], ends: list[float]) -> Jobs:
        known = np.array([new_index[item] is not None for item in items], bool)
        return Jobs(np.array([new_index[item] or 0 for item in items], np.int64)[known], np.array(ends, float)[known])

    ours, theirs = (jobs_of(*own) for own in plain["jobs"])
    bookings = {key: entry.renumbered(new_index.get) for key, entry in Bookings.of(plain["bookings"]).items()}
    return Running(plain["now"], ours, theirs), Bookings(bookings)
