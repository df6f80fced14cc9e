"""Independent streams of arrivals, each with a matcher of its own, kept in one journal."""

import contextlib
import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from lomar.errors import InputError, LomarError
from lomar.machine.files import WriteError
from lomar.serving.database import BusyError
from lomar.serving.events import Beginning
from lomar.serving.journal import SERVED, Journal, StoredEpisode
from lomar.serving.matcher import Matcher
from lomar.serving.newcomers import Newcomers
from lomar.serving.replaying import OpenStream, Replayer
from lomar.serving.requests import (
    Answer,
    Request,
    as_request,
    check_episode,
    check_request,
    decide,
    edge_weights,
    repeated,
    reset_answer,
    reset_of,
    reused_id,
)
from lomar.serving.resets import Opening, check_items
from lomar.serving.terms import CHANGES, Terms, check_change, terms_of
from lomar.serving.times import date_in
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
    booked: bool = False  # otherwise it was refused, or had been answered before


class Streams:
    """An episode ends under the model that decided its first arrival. All others get the latest model."""

    def __init__(self, matcher: Matcher, journal: Journal, most: int = 1, accept: Collection[str] = ()) -> None:
        """Each stream gets a matcher like this one. `accept` is as for `take`."""
        self.journal = journal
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

    def opening(self, name: str, reset: Request | None = None) -> Opening:
        """Of the stream's next episode, if it began now. A stream that has had no request begins with its first."""
        asked = reset_of(reset or {})
        if name in self._names:
            return Opening(self.template, self.stream(name).matcher.next_beginning(asked))
        if len(self._names) >= self._most:
            raise TooManyStreamsError(f"There are {self._most} streams already, which is the limit.")
        beginning = Beginning(0, self.template.promise.credit, asked.capacity, asked.new_items)
        for past in self.journal.past_episodes(name, 1):
            newcomers = Newcomers.of(past.state, past.number)  # and no time, as the pause may have been long
            bank = (past.totals or {})["next_bank"]
            beginning = replace(beginning, number=past.number + 1, bank=bank, after=newcomers.plain())
        return Opening(self.template, beginning)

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
                if stream.model != terms["key"] and not stream.matcher.arrivals:
                    streams[name] = self._begun_again(name, stream, matcher, terms["key"])
        self.template = matcher
        self._terms = terms
        self._open = streams
        self._replayer.use(self.model, matcher)
        if waiting := sum(stream.model != self.model for stream in streams.values()):
            log.info("This model takes over at the next reset of %s under way.", counted(waiting, "stream"))

    def close(self, name: str, request: Request) -> StoredEpisode:
        """End the stream's episode, begin no other, and return that episode. The stream may be closed already."""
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
        """With an `obstacle`, only a request that was answered before gets an answer."""
        stream = self.stream(name) if name in self._names else None
        request = as_request(value, stream.matcher if stream else self.template)
        try:
            check_request(request)
            if "reset" in request:
                if (same := self.journal.is_same_reset(name, request)) is not None:
                    return Reply(request, reset_answer(request) if same else reused_id(request))
                if obstacle:
                    return Reply(request, obstacle)
                stream = self._reset(name, stream, request)
                answer = reset_answer(request)
            else:
                stream = stream or OpenStream(self.opening(name).matcher(), self.model)
                check_episode(request, stream.matcher.episode)
                if first := self.journal.with_same_id(stream.episode or 0, request):
                    return Reply(request, repeated(request, *first))
                if obstacle:
                    return Reply(request, obstacle)
                answer = self._arrival(name, stream, request)
        except InputError as error:
            return Reply(request, error)
        self._open[name] = stream
        self._names.add(name)
        return Reply(request, answer, booked=True)

    def _arrival(self, name: str, stream: OpenStream, request: Request) -> Answer:
        matcher = stream.matcher
        at_first = matcher.state() if stream.episode is None else {}
        answer = decide(matcher, request, weights := edge_weights(matcher, request))
        if stream.episode is None:
            stream.episode = self.journal.add_episode(name, stream.model, at_first)
        self.journal.add_request(stream.episode, answer["arrival"], request, answer, matcher.expert_move)
        if answer["arrival"] == 1:
            self.journal.set_day(stream.episode, matcher.day or date_in(request.get("time")))
        stream.count(weights)
        if answer["arrival"] == OVERDUE * (matcher.problem.n_arrivals or 0):
            cause = "Stream %r has had %d arrivals, %d times those of a usual episode. Was its reset forgotten?"
            log.warning(cause, name, answer["arrival"], OVERDUE)
        return answer

    def _reset(self, name: str, last: OpenStream | None, request: Request) -> OpenStream:
        check_items(opening := self.opening(name, request))
        totals = last.totals() if last else None  # before its matcher is used again
        spare = last.matcher if last and last.model == self.model else None
        stream = OpenStream(self._take_prepared(opening) or opening.matcher(spare), self.model)
        if last:
            self.journal.end_episode(last.episode or 0, totals)
        stream.episode = self.journal.add_episode(name, self.model, stream.matcher.state())
        self.journal.add_request(stream.episode, 0, request, reset_answer(request))
        return stream

    def _take_prepared(self, opening: Opening) -> Matcher | None:
        """It serves once, and only if nothing that it was made from has changed."""
        if not self.prepared or self.prepared[0] != opening:
            return None
        (_, matcher) = self.prepared
        self.prepared = None
        return matcher

    def _begun_again(self, name: str, stream: OpenStream, template: Matcher, key: str) -> OpenStream:
        """An episode that has had no arrival, with another model and the capacities that its reset gave."""
        old = stream.matcher
        given = old.state()["capacity"]
        capacity = given and {item: size for item, size in zip(old.item_names, given, strict=True) if size}
        try:
            new = Opening(template, Beginning(old.episode, old.bank, capacity, after=old.handover())).matcher()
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
