"""What events have made of one request, in the terms of a log."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self


class Placed(NamedTuple):
    """A booking as an event's answer gave it, with the names that its items have in the export."""

    items: tuple[str | None, str | None]  # ours and the expert's, as are the ends
    ends: tuple[float, float]
    time: float  # at which the request was decided
    by_a_person: bool
    declined: str | None  # the latest item to do so

    @classmethod
    def of(cls, answer: Mapping[str, Any], names: Mapping[int | None, str | None]) -> Self:
        """`names` are by the items' positions in the episode that gave the `answer`."""
        items = names.get(answer["item"]), names.get(answer["expert_item"])
        ends = answer["end"] or 0.0, answer["expert_end"] or 0.0
        declined = names[answer["declined"][-1]] if answer["declined"] else None
        return cls(items, ends, answer["time"] or 0.0, answer["source"] == "person", declined)


@dataclass
class Job:
    """One side's."""

    item: str
    began: float | None = None  # None is when the request came
    took: float | None = None  # if an event told of its end


@dataclass
class Fate:
    """It begins as the arrival was decided."""

    durations: dict[str, float]  # as they were planned, by item, in the unit of the times
    jobs: list[Job | None]  # ours and the expert's
    by_a_person: bool
    declined: set[str] = field(default_factory=set)
    cancelled: Any = None  # its cell in the log

    def keeps(self, item: str) -> bool:
        """Whether the log has its edge to this item. A person's choice leaves no other."""
        if self.by_a_person:
            return self.jobs[0] is not None and item == self.jobs[0].item
        return item not in self.declined

    def rebook(self, now: Placed) -> None:
        """After a refusal or a reassignment. A new job is as long as was planned, so its end tells when it began."""
        self.by_a_person = now.by_a_person
        for side, (job, item, end) in enumerate(zip(self.jobs, now.items, now.ends, strict=True)):
            if item is None:
                self.jobs[side] = None
            elif job is None or job.item != item:
                planned = self.durations.get(item, math.inf)
                self.jobs[side] = Job(item, end - planned if planned < math.inf else None)

    def end(self, now: Placed, told: list[bool]) -> None:
        """`told` is whether each side's end was given. If only one side has a job, either is its."""
        for side, job in enumerate(self.jobs):
            if job and (told[side] or self.jobs[1 - side] is None):
                job.took = max(now.ends[side] - (now.time if job.began is None else job.began), 0.0)

    def actual_duration(self, item: str) -> float | None:
        """That of a job whose end was told. Any other edge is as early or as late as ours, or else the expert's."""
        took = {job.item: job.took for job in reversed(self.jobs) if job and job.took is not None}
        if item in took or not took:
            return took.get(item)
        other = next(job.item for job in self.jobs if job and job.took is not None)
        planned = self.durations.get(other, math.inf)
        return took[other] if planned == math.inf else max(self.durations[item] + took[other] - planned, 0.0)
