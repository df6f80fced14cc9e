"""Independent streams of arrivals, each with a matcher of its own, kept in one journal."""

import contextlib
import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from lomar.errors import InputError, LomarError
from lomar.machine.files import WriteError
from lomar.matching.fields import MUST
from lomar.serving import retries
from lomar.serving.database import BusyError
from lomar.serving.event_requests import booking_in, look_up, tell, with_its_id
from lomar.serving.events import Beginning, Reset
from lomar.serving.journal import SERVED, Journal, StoredEpisode, StoredEvent
from lomar.serving.matcher import Matcher
from lomar.serving.newcomers import Newcomers
from lomar.serving.replaying import OpenStream, Replayer
from lomar.serving.requests import (
    EVENTS,
    Answer,
    Request,
    as_request,
    check_episode,
    check_request,
    decide,
    edge_weights,
    kind_of,
    quote,
    reset_answer,
    reset_of,
)
from lomar.serving.resets import Opening, begun_again, check_items, check_joining
from lomar.serving.terms import CHANGES, Terms, check_change, terms_of
from lomar.serving.times import date_in
from lomar.serving.timetable import Timetable
from lomar.text import counted

OVERDUE = 2  # times the expected arrivals, at which an episode gets a warning

log = logging.getLogger(__name__)


class TooManyStreamsError(InputError):
    pass


class UnknownStreamError(InputError):
    def __init__(self) -> None:
        super().__init__("There is no such stream: one begins with its first request, and lasts until it is closed.")


@dataclass(frozen=True)
class Reply:
    request: Request
    answer: Answer | LomarError
    booked: bool = False  # otherwise it was refused, or changed nothing, or had been answered before
    turned_over: bool = False  # an episode began with it
    unserved: bool = False  # it left a request that must be served without an item


class Target(NamedTuple):
    """The episode that is to take a request. One that is new is kept only once it has taken it."""

    stream: OpenStream
    state: dict[str, Any] | None = None  # at its start, if it is new
    reset: Request | None = None  # with which it begins, if any
    totals: dict[str, float] | None = None  # of the episode that it ends


class Streams:
    """An episode ends under the model that took its first arrival or event. All others get the latest model."""

    def __init__(
        self,
        matcher: Matcher,
        journal: Journal,
        most: int = 1,
        accept: Collection[str] = (),
        timetable: Timetable | None = None,
    ) -> None:
        """Each stream gets a matcher like this one. `accept` is as for `take`."""
        self.journal = journal
        self.timetable = timetable
        self._most = most
        self.trouble: str | None = None  # why the last write failed, if it did
        self.prepared: tuple[Opening, Matcher] | None = None  # a matcher that was made ahead of its reset
        self.template = matcher
        self._terms = terms_of(matcher)
        self._replayer = Replayer(journal)
        self._open = dict[str, OpenStream]()
        self._replayer.use(self.model, matcher)
        with journal.transaction():
            self._names = set(journal.stream_names())
            unused = not (self._names or journal.all_stream_names())
        self.take(matcher, CHANGES if unused else accept)

    @property
    def model(self) -> str:
        """The latest one's key."""
        return self._terms["key"]

    @property
    def names(self) -> list[str]:
        """The open streams."""
        return sorted(self._names)

    def matcher(self, name: str) -> Matcher | None:
        """Only to be read."""
        return self.stream(name).matcher if name in self._names else None

    def stream(self, name: str) -> OpenStream:
        """Only to be read."""
        if name not in self._open:
            if (stored := self.journal.present_episode(name)) is None:
                raise UnknownStreamError
            self._open[name] = self._replayer.replayed(stored)
        return self._open[name]

    def answer_all(self, requests: Sequence[tuple[str, Any]]) -> list[Reply]:
        """Answer parsed JSON requests to the named streams, in order. One commit puts them all on disk, or none."""
        obstacle = self._obstacle() if self.trouble else None
        try:
            replies = self._committed(requests, obstacle)
        except LomarError as error:
            if not isinstance(error, BusyError):
                self.note(str(error))
            return [Reply(as_request(value, self.template), error) for _, value in requests]
        if self.trouble and any(reply.booked for reply in replies):
            self.note(None)
        return replies

    def look(self, name: str, request: Request) -> Answer:
        """Give a quote, or look up a booking. It writes nothing, and opens no stream."""
        check_request(request)
        if kind_of(request) == "quote":
            target = self._target(name, request.get("time"))
            _check_episode(request, target)
            return quote(target.stream.matcher, request)
        matcher = self.matcher(name) or self.template
        check_episode(request, matcher.episode)
        return look_up(matcher, with_its_id(request, matcher))

    def reset_by_the_clock(self) -> list[str]:
        """Reset the streams that go by the server's clock and are due, and return their names."""
        due = [(name, reset) for name in self.names if (reset := self._reset_due(name))]
        replies = self.answer_all(due) if due else []
        return [name for (name, _), reply in zip(due, replies, strict=True) if reply.booked]

    def opening(self, name: str, reset: Request | None = None) -> Opening:
        """Of the stream's next episode, if it began now. A stream that has had no request begins with its first."""
        self._check_room_for(name)
        return self._opening(name, reset_of(reset or {}))

    def probe(self) -> None:
        """Bring `trouble` up to date, by a trial write. It raises `BusyError` if another process is writing."""
        if isinstance(obstacle := self._obstacle(), BusyError):
            raise obstacle
        self.note(str(obstacle) if obstacle else None)

    def note(self, trouble: str | None) -> None:
        """Say why the journal cannot be written, or that it can."""
        if trouble and trouble != self.trouble:
            log.error("%s Requests are refused until it can be written.", trouble)
        elif self.trouble and not trouble:
            log.info("The journal can be written again.")
        self.trouble = trouble

    def take(self, matcher: Matcher, accept: Collection[str] = ()) -> None:
        """Make this the latest model, or else raise and change nothing. It may make the changes in `accept`."""
        terms = terms_of(matcher)
        with self.journal.transaction():
            streams = {name: self.stream(name) for name in self._names}
            for old, new in self._changes(terms, list(streams.values())):
                check_change(old, new, accept)
            if not self.journal.has_model(terms["key"]):
                self.journal.add_model(terms["key"], *matcher.recipe())
            self.journal.set_fact(SERVED, terms)
            for name, stream in streams.items():
                if stream.model != terms["key"] and not (stream.matcher.arrivals or stream.last_event):
                    streams[name] = self._begun_again(name, stream, matcher, terms["key"])
        self.template = matcher
        self._terms = terms
        self._open = streams
        self._replayer.use(self.model, matcher)
        if waiting := sum(stream.model != self.model for stream in streams.values()):
            log.info("This model takes over at the next reset of %s under way.", counted(waiting, "stream"))

    def close(self, name: str, request: Request) -> StoredEpisode:
        """End the stream's episode, free every place, and return that episode. It may be closed already."""
        with self.journal.transaction():
            if name in self._names:
                stream = self.stream(name)
                self.journal.end_episode(stream.episode or 0, stream.totals())
                self.journal.close_stream(name)
            if not (past := self.journal.past_episodes(name, 1)):
                raise UnknownStreamError
            check_episode(request, past[0].number)
        self._names.discard(name)
        self._open.pop(name, None)
        self._replayer.forget(name)
        return past[0]

    def adopt(self, name: str, matcher: Matcher, last: dict[str, Any] | None) -> None:
        """Begin a stream from a matcher like the template, whose `last` request and answer are known."""
        with self.journal.transaction():
            episode = self.journal.add_episode(name, self.model, matcher.state())
            if last:
                self.journal.add_request(episode, 0, last["request"], last["answer"])
        self._names.add(name)

    def _obstacle(self) -> WriteError | None:
        """What a trial write meets. That costs less than a decision which must be taken back."""
        try:
            self.journal.probe()
        except WriteError as error:
            return error
        return None

    def _committed(self, requests: Sequence[tuple[str, Any]], obstacle: WriteError | None) -> list[Reply]:
        names = set(self._names) if any(name not in self._names for name, _ in requests) else self._names
        deciding = False
        try:
            with self.journal.transaction():
                deciding = not obstacle
                return [self._reply(name, value, obstacle) for name, value in requests]
        except BaseException:
            self._names = names
            for name, _ in requests if deciding else ():
                self._take_back(name)
            raise

    def _take_back(self, name: str) -> None:
        """The stream's matcher may be ahead of the journal, and is read from it again when it is next needed."""
        self._open.pop(name, None)
        if name in self._names:
            self._replayer.watch(name)

    def _reply(self, name: str, value: Any, obstacle: WriteError | None) -> Reply:
        """With an `obstacle`, only a request that was answered before, or that writes nothing, gets an answer."""
        request = as_request(value, self.matcher(name) or self.template)
        kind = kind_of(request)
        try:
            if kind in ("quote", "booking"):
                return Reply(request, self.look(name, request))
            check_request(request)
            answering = self._reset if kind == "reset" else self._event if kind in EVENTS else self._arrival
            return answering(name, request, obstacle)
        except InputError as error:
            return Reply(request, error)

    def _arrival(self, name: str, request: Request, obstacle: WriteError | None) -> Reply:
        self._check_room_for(name)
        target = self._target(name, request.get("time"))
        stream = target.stream
        if saved := retries.of_arrival(self.journal, name, stream, request, by_clock=self.timetable is not None):
            return Reply(request, saved)
        _check_episode(request, target)
        if obstacle:
            return Reply(request, obstacle)

        matcher = stream.matcher
        answer = decide(matcher, request, weights := edge_weights(matcher, request))
        episode = self._keep(name, target)
        self.journal.add_request(episode, answer["arrival"], request, answer, matcher.expert_move)
        if answer["arrival"] == 1:
            self.journal.note_first_arrival(episode, matcher.day or date_in(request.get("time")))
        stream.count(request, weights)
        if answer["arrival"] == OVERDUE * (matcher.problem.n_arrivals or 0):
            cause = "Stream %r has had %d arrivals, %d times those of a usual episode. Was its reset forgotten?"
            log.warning(cause, name, answer["arrival"], OVERDUE)
        unserved = answer["item"] is None and bool(request.get(MUST.name))
        return Reply(request, answer, True, target.reset is not None, unserved)

    def _event(self, name: str, request: Request, obstacle: WriteError | None) -> Reply:
        if saved := retries.of_event(self.journal, name, request):
            return Reply(request, saved)
        target = self._target(name)
        _check_episode(request, target)
        matcher = target.stream.matcher
        request = with_its_id(request, matcher)
        if "capacity" in request:
            self._check_room_for(name)
            check_joining(self.template, matcher, request)
        if obstacle:
            return Reply(request, obstacle)

        before = None if "capacity" in request else booking_in(matcher, request[kind_of(request)])
        answer, changed = tell(matcher, request)
        if not changed and request.get("event_id") is None:
            return Reply(request, answer)
        episode = self._keep(name, target)
        arrival = self.journal.latest_arrival(name, answer["id"]) if before else None
        event = StoredEvent(episode, matcher.arrivals, request, answer, arrival.episode if arrival else None)
        serial = self.journal.add_event(name, event, changed)
        if changed:
            target.stream.last_event = serial
        if not before and matcher.new_items:
            self.journal.note_newcomers(episode, Newcomers.of(matcher.handover(), matcher.episode))
        dropped = before and before.item is not None and answer["item"] is None
        unserved = bool(dropped and arrival and arrival.request.get(MUST.name))
        return Reply(request, answer, changed, target.reset is not None, unserved)

    def _reset(self, name: str, request: Request, obstacle: WriteError | None) -> Reply:
        if saved := retries.of_reset(self.journal, name, request):
            return Reply(request, saved)
        if obstacle:
            return Reply(request, obstacle)
        last = self.stream(name) if name in self._names else None
        spare = last.matcher if last and last.model == self.model else None
        self._check_room_for(name)
        self._keep(name, self._next_episode(name, request, spare))
        return Reply(request, reset_answer(request), booked=True, turned_over=True)

    def _target(self, name: str, time: Any = None) -> Target:
        """For a request that comes now, or an arrival at this `time`. Nothing is changed."""
        reset = self._reset_due(name, time)
        return Target(self.stream(name)) if name in self._names and not reset else self._next_episode(name, reset)

    def _reset_due(self, name: str, time: Any = None) -> Request | None:
        if not (self.timetable and name in self._names):
            return None
        stream = self.stream(name)
        reset = self.timetable.reset_due(stream.matcher, stream.start, time)
        return {**reset, "keep_running": False} if reset and self.template.problem.has_end else reset

    def _next_episode(self, name: str, reset: Request | None, spare: Matcher | None = None) -> Target:
        check_items(opening := self._opening(name, reset_of(reset or {})))
        totals = self.stream(name).totals() if name in self._names else None  # before its matcher is used again
        matcher = self._take_prepared(opening) or opening.matcher(spare)
        if totals and opening.beginning.running is not None:
            totals["next_bank"] = matcher.bank  # which covers the hedge of the jobs that run on
        return Target(OpenStream(matcher, self.model), matcher.state(), reset, totals)

    def _keep(self, name: str, target: Target) -> int:
        """Make it the stream's present episode, if it is new. Return its serial number."""
        stream = target.stream
        if target.state is not None:
            if target.totals:
                self.journal.end_episode(self.stream(name).episode or 0, target.totals)
            stream.episode = self.journal.add_episode(name, stream.model, target.state)
            if target.reset:
                self.journal.add_request(stream.episode, 0, target.reset, reset_answer(target.reset))
            self._open[name] = stream
            self._names.add(name)
        return stream.episode or 0

    def _check_room_for(self, name: str) -> None:
        if name not in self._names and len(self._names) >= self._most:
            raise TooManyStreamsError(f"There are {self._most} streams already, which is the limit.")

    def _opening(self, name: str, asked: Reset) -> Opening:
        if name in self._names:
            return Opening(self.template, self.stream(name).matcher.next_beginning(asked))
        beginning = Beginning(0, self.template.promise.credit, asked.capacity, asked.new_items)
        for past in self.journal.past_episodes(name, 1):
            bank = (past.totals or {})["next_bank"]
            after = past.newcomers.plain()  # and no time, as the pause may have been long
            beginning = replace(beginning, number=past.number + 1, bank=bank, after=after)
        return Opening(self.template, beginning)

    def _take_prepared(self, opening: Opening) -> Matcher | None:
        """It serves once, and only if nothing that it was made from has changed."""
        if not self.prepared or self.prepared[0] != opening:
            return None
        (_, matcher) = self.prepared
        self.prepared = None
        return matcher

    def _begun_again(self, name: str, stream: OpenStream, template: Matcher, key: str) -> OpenStream:
        """An episode that has had no arrival and no event, with another model."""
        try:
            new = Opening(template, begun_again(stream.matcher)).matcher()
        except InputError as error:
            log.warning("Stream %r keeps its model until its next reset: %s", name, error)
            return stream
        self.journal.change_model(stream.episode or 0, key, new.state())
        return OpenStream(new, key, stream.episode, stream.began)

    def _changes(self, new: Terms, streams: list[OpenStream]) -> Iterator[tuple[Terms, Terms]]:
        """What clients rely on now, each with what would take its place."""
        served = self.journal.fact(SERVED)
        if served and served["key"] == new["key"]:
            return
        if served and "times" not in served:  # an earlier release wrote them, and the journal has that model
            with contextlib.suppress(InputError):
                served = terms_of(self._replayer.template(served["key"])) | served
        if served:
            yield served, new
        known = set(new["items"])
        for matcher in (stream.matcher for stream in streams if not served or stream.matcher.new_items):
            kept = [name for name in matcher.new_items if name not in known]
            yield (served or terms_of(matcher)) | {"items": matcher.item_names}, new | {"items": new["items"] + kept}


def _check_episode(request: Request, target: Target) -> None:
    """A request before which the clock resets may name the episode that ends, as its client knows of no other."""
    number = target.stream.matcher.episode
    if not (target.reset and request.get("episode") == number - 1):
        check_episode(request, number)
