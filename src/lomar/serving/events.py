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
    force: Move = None  # the item that a person chose


@dataclass(slots=True)
class RecordedArrival:
    """An arrival that is booked again just as it was decided, without asking the policy, the expert or the guard."""

    arrival: NewArrival
    item: int | None
    expert_item: int | None
    source: str = ""  # these two as its decision had them, if that is known
    reason: str = ""


@dataclass(slots=True)
class Cancellation:
    """A request is called off. Both ledgers lose its reward, and free its place."""

    id: Id
    time: Any = None  # at which that happened. It is checked, and only an export makes use of it


@dataclass(slots=True)
class Ending:
    """A job ends at another time than was planned. A side whose time is not given is moved by as much as the other."""

    id: Id
    time: Any = None
    expert_time: Any = None


class Outcome(NamedTuple):
    """How a request was decided again."""

    item: int | None
    expert_item: int | None
    source: str
    reason: str


@dataclass(slots=True)
class Refusal:
    """An item declines a request. Each side that had chosen it decides again without it."""

    id: Id
    item: Move = None  # None is the one that we took
    expert: Move | EllipsisType = ...  # the new moves, as for an arrival
    advice: Move | EllipsisType = ...
    recorded: Outcome | None = None  # it is booked again as it was decided, and nobody is asked


@dataclass(slots=True)
class Reassignment:
    """A person gives a request to another item, or to none. The expert's ledger stays as it is."""

    id: Id
    item: Move


@dataclass(slots=True)
class CapacityChange:
    """Items get other capacities for the rest of the episode. What is booked stays booked."""

    capacity: Any  # a mapping changes only the items that it names
    new_items: bool = False  # it may name items that are not known yet


@dataclass(slots=True)
class Reset:
    """The episode ends, and the next begins with the bank that it leaves."""

    capacity: Any = None  # None is the usual one
    new_items: bool = False
    keep_running: bool | None = None  # jobs that have not ended stay on the ledgers; None is as the model was trained


@dataclass(slots=True)
class Beginning:
    """An episode begins with this number and bank, whatever came before it."""

    number: int
    bank: float  # where jobs run on, all that the last episode left over: the new one keeps what its promise allows
    capacity: Any = None
    new_items: bool = False
    after: Mapping[str, Any] = field(default_factory=dict)  # the `handover` of the episode that it follows
    running: Mapping[str, Any] | None = None  # the jobs that run on, as JSON values


Event = (
    NewArrival | RecordedArrival | Cancellation | Ending | Refusal | Reassignment | CapacityChange | Reset | Beginning
)


class Follower(ABC):
    """Whatever follows a stream's events: a guard, a matcher, and the log that an export writes.

    A new event gets a case in `apply` and an abstract method, so that none of them can pass it over.
    """

    def apply(self, event: Event) -> Any:
        """Carry out one event.

        Parameters
        ----------
        event : any record of `lomar.serving.events`

        Returns
        -------
        Decision, Booking or None
            From a guard or a matcher, what its method for that event returns.

        Raises
        ------
        ValueError
            If the event cannot be carried out. Nothing has then changed.
        """
        if isinstance(event, NewArrival):  # `match` would add a twentieth to a decision
            return self._arrive(event, None)
        match event:
            case RecordedArrival():
                return self._arrive(event.arrival, event)
            case Cancellation():
                return self._cancel(event)
            case Ending():
                return self._end(event)
            case Refusal():
                return self._decline(event)
            case Reassignment():
                return self._reassign(event)
            case CapacityChange():
                return self._set_capacity(event)
            case Reset() | Beginning():
                return self._turn_over(event)
        raise TypeError(f"{event!r:.60} is no event.")

    @abstractmethod
    def _arrive(self, arrival: NewArrival, record: RecordedArrival | None) -> Any:
        """With a `record`, it has been decided already."""

    @abstractmethod
    def _cancel(self, event: Cancellation) -> Any: ...

    @abstractmethod
    def _end(self, event: Ending) -> Any: ...

    @abstractmethod
    def _decline(self, event: Refusal) -> Any: ...

    @abstractmethod
    def _reassign(self, event: Reassignment) -> Any: ...

    @abstractmethod
    def _set_capacity(self, event: CapacityChange) -> None: ...

    @abstractmethod
    def _turn_over(self, event: Reset | Beginning) -> None:
        """Begin an episode."""
