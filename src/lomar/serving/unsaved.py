"""One stream of requests that has no journal."""

import time
from collections import ChainMap
from typing import Any

from lomar.errors import InputError
from lomar.serving.event_requests import booking_in, look_up, repeated_event, tell
from lomar.serving.events import Beginning
from lomar.serving.matcher import Matcher
from lomar.serving.requests import (
    EVENTS,
    Answer,
    Request,
    as_json,
    as_request,
    check_episode,
    check_request,
    decide,
    kind_of,
    quote,
    repeated,
    reset_answer,
    reset_of,
)
from lomar.serving.resets import Opening
from lomar.serving.streams import Reply
from lomar.serving.timetable import Start, Timetable


class Unsaved:
    """It knows again only the last arrival, the resets, and the `event_id`s of this episode and the one before."""

    def __init__(self, matcher: Matcher, timetable: Timetable | None = None) -> None:
        self.matcher = matcher
        self._timetable = timetable
        self._begun = bool(matcher.episode or matcher.arrivals)
        self._start: Start | None = None
        self._last: tuple[Request, Answer] = {}, {}
        self._resets: dict[str, Request] = {}  # by id
        self._events = ChainMap[str | int, tuple[Request, Answer]]()  # likewise, with a mapping for each episode

    def reply(self, value: Any) -> Reply:
        request = as_request(value, self.matcher)
        try:
            check_request(request)
            return Reply(request, self._answer(kind_of(request), request))
        except InputError as error:
            return Reply(request, error)

    def _answer(self, kind: str, request: Request) -> Answer:
        if kind == "booking":
            check_episode(request, self.matcher.episode)
            return look_up(self.matcher, request)
        if kind == "quote":
            return quote(self._matcher_for(request, request.get("time")), request)
        answering = self._reset if kind == "reset" else self._event if kind in EVENTS else self._arrival
        return answering(request)

    def _arrival(self, request: Request) -> Answer:
        if request.get("id") is not None and request == self._last[0]:
            return self._last[1]
        matcher = self._matcher_for(request, request.get("time"))
        if request.get("id") is not None and request["id"] == self._last[0].get("id") and matcher is self.matcher:
            return repeated(request, *self._last)
        answer = decide(matcher, request)
        self._keep(matcher)
        self._last = request, answer
        self._start = self._start or Start.of(matcher.time_form, request.get("time"), time.time())
        return answer

    def _event(self, request: Request) -> Answer:
        if (key := request.get("event_id")) is not None and key in self._events:
            return repeated_event(request, *self._events[key])
        matcher = self._matcher_for(request)
        answer, changed = tell(matcher, request)
        if changed or key is not None:
            self._keep(matcher)
        if key is not None:
            self._events[key] = request, answer
        return answer

    def _reset(self, request: Request) -> Answer:
        if (key := as_json(request.get("id"))) in self._resets:
            return repeated(request, self._resets[key], reset_answer(request))
        reset = reset_of(request)
        self.matcher.apply(reset if self._begun else Beginning(0, self.matcher.bank, reset.capacity, reset.new_items))
        self._begun = True
        self._turn_over()
        if request.get("id") is not None:
            self._resets[key] = request
        if not booking_in(self.matcher, self._last[0].get("id")):
            self._last = {}, {}
        return reset_answer(request)

    def _matcher_for(self, request: Request, given_time: Any = None) -> Matcher:
        """If a reset by the clock is due, it is a new one, which is kept only once it has taken the request."""
        matcher = self.matcher
        if self._timetable and (reset := self._timetable.reset_due(matcher, self._start, given_time)):
            matcher = Opening(matcher, matcher.next_beginning(reset_of(reset))).matcher()
        if matcher is self.matcher or request.get("episode") != self.matcher.episode:
            check_episode(request, matcher.episode)
        return matcher

    def _keep(self, matcher: Matcher) -> None:
        self._begun = True
        if matcher is not self.matcher:
            self.matcher = matcher
            self._turn_over()

    def _turn_over(self) -> None:
        self._start = None
        self._events = ChainMap({}, self._events.maps[0])
