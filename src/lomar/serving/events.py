"""What can happen in an episode. `Follower.apply` has a case for each event, and JSON requests become these too."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import EllipsisType
from typing import Any, NamedTuple

from lomar.serving.arrivals import Move, Weights

Id = str | int


@dataclass(slots=True)
class NewArrival:
    """An arrival that is to be decided, as its caller gave it. Nothing of it has been checked."""

    weights: Weights
    time: Any = None
    fields: Mapping[str, Any] = field(default_factory=dict)  # by name, the other optional ones that it came with
    id: Id | None = None
    expert: Move | EllipsisType = ...  # its move; `...` leaves that to a matcher's own expert,
    advice: Move | EllipsisType = ...  # and this to its policy


@dataclass(slots=True)
class RecordedArrival:
    """An arrival that is booked again just as it was decided, without asking the policy, the expert or the guard."""

    arrival: NewArrival
    item: int | None
    expert_item: int | None


@dataclass(slots=True)
class Reset:
    """The episode ends, and the next begins with the bank that it leaves."""

    capacity: Any = None  # None is the usual one
    new_items: bool = False  # the capacities may name items that are not known yet


@dataclass(slots=True)
class Beginning:
    """An episode begins with this number and bank, whatever came before it."""

    number: int
    bank: float
    capacity: Any = None
    new_items: bool = False
    after: Mapping[str, Any] = field(default_factory=dict)  # the `handover` of the episode that it follows


Event = NewArrival | RecordedArrival | Reset | Beginning


class Booking(NamedTuple):
    """What became of an arrival that had an id.

    Attributes
    ----------
    id : str or int
        The arrival's.
    item, expert_item : int or None
        The index of the item that we took, and of the one that the expert took. None is a skip.
    gain : float
        The rise in our reward.
    time : float or None
        When it was decided, as a number in the unit of the times; None if it had no time that counted.
    end : float or None
        When our place comes back; None after a skip, and where places never do.
    """

    id: Id
    item: int | None
    expert_item: int | None
    gain: float
    time: float | None
    end: float | None


class Follower(ABC):
    """Whatever follows a stream's events: a guard, a matcher, and the log that an export writes.

    A new event gets a case in `apply` and an abstract method, so that none of them can pass it over.
    """

    def apply(self, event: Event) -> Any:
        """Carry out one event.

        Parameters
        ----------
        event : NewArrival, RecordedArrival, Reset or Beginning

        Returns
        -------
        Decision or None
            From a guard or a matcher, the decision if the event is an arrival.

        Raises
        ------
        ValueError
            If the event cannot be carried out. Nothing has then changed.
        """
        if isinstance(event, NewArrival):  # `match` would add a twentieth to a decision
            return self._arrive(event, None)
        if isinstance(event, RecordedArrival):
            return self._arrive(event.arrival, event)
        if isinstance(event, Reset | Beginning):
            return self._turn_over(event)
        raise TypeError(f"{event!r:.60} is no event.")

    @abstractmethod
    def _arrive(self, arrival: NewArrival, record: RecordedArrival | None) -> Any:
        """With a `record`, it has been decided already."""

    @abstractmethod
    def _turn_over(self, event: Reset | Beginning) -> None:
        """Begin an episode."""
