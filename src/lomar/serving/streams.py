"""Independent streams of arrivals, each with a matcher of its own, kept in one journal."""

import hashlib
import json
import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from lomar.errors import InputError, LomarError
from lomar.serving.journal import Journal, StoredEpisode
from lomar.serving.matcher import Matcher
from lomar.serving.requests import Answer, Request, as_request, check_request, decide, echo, repeated, weights_of

log = logging.getLogger(__name__)


class TooManyStreamsError(InputError):
    pass


@dataclass
class OpenStream:
    matcher: Matcher
    model: str  # its key in the journal
    episode: int | None  # the serial number of its present one; None until a request is kept


@dataclass(frozen=True)
class Reply:
    request: Request
    answer: Answer | LomarError
    booked: bool = False  # otherwise it was refused, or had been answered before


class Streams:
    """A stream that began its episode under another model ends it under that one. Then this one takes over."""

    def __init__(self, matcher: Matcher, journal: Journal, most: int = 1) -> None:
        """Each stream gets a matcher like this one."""
        self._template, self._journal, self._most, self._model = matcher, journal, most, _key_of(matcher)
        self._templates, self._open = {self._model: matcher}, dict[str, OpenStream]()
        with journal.transaction():
            self._names = set(journal.stream_names())
            for name in self._names:
                self._stream(name)
            if not journal.has_model(self._model):
                journal.add_model(self._model, *matcher.recipe())
        if waiting := sum(stream.model != self._model for stream in self._open.values()):
            log.info("%d streams end their episodes with the last model; this one takes over at their resets.", waiting)

    @property
    def names(self) -> list[str]:
        return sorted(self._names)

    def matcher(self, name: str) -> Matcher | None:
        """Only to be read."""
        return self._stream(name).matcher if name in self._names else None

    def answer_all(self, requests: Sequence[tuple[str, Any]]) -> list[Reply]:
        """Answer parsed JSON requests to the named streams, in order. One commit puts them all on disk, or none."""
        names = set(self._names) if any(name not in self._names for name, _ in requests) else self._names
        try:
            with self._journal.transaction():
                return [self._reply(name, value) for name, value in requests]
        except BaseException as error:
            self._names = names
            for name, _ in requests:  # their matchers are ahead of the journal, and are read from it again
                self._open.pop(name, None)
            if not isinstance(error, LomarError):
                raise
            return [Reply(as_request(value, self._template), error) for _, value in requests]

    def adopt(self, name: str, matcher: Matcher, last: dict[str, Any] | None) -> None:
        """Begin a stream from a matcher like the template, whose `last` request and answer are known."""
        with self._journal.transaction():
            episode = self._journal.add_episode(name, self._model, matcher.state())
            if last:
                self._journal.add_request(episode, 0, last["request"], last["answer"])
        self._names.add(name)

    def _reply(self, name: str, value: Any) -> Reply:
        stream = self._stream(name) if name in self._names else None
        request = as_request(value, stream.matcher if stream else self._template)
        try:
            check_request(request)
            if stream is None:
                if len(self._names) >= self._most:
                    raise TooManyStreamsError(f"There are {self._most} streams already, which is the limit.")
                stream = OpenStream(self._template.fresh(), self._model, None)
            elif first := self._journal.with_same_id(stream.episode or 0, request):
                return Reply(request, repeated(request, *first))
            answer = (self._reset if "reset" in request else self._arrival)(name, stream, request)
        except InputError as error:
            return Reply(request, error)
        self._open[name] = stream
        self._names.add(name)
        return Reply(request, answer, booked=True)

    def _arrival(self, name: str, stream: OpenStream, request: Request) -> Answer:
        matcher = stream.matcher
        at_first = matcher.state() if stream.episode is None else {}
        answer = decide(matcher, request)
        if stream.episode is None:
            stream.episode = self._journal.add_episode(name, stream.model, at_first)
        self._journal.add_request(stream.episode, matcher.arrivals, request, answer, matcher.expert_move)
        return answer

    def _reset(self, name: str, stream: OpenStream, request: Request) -> Answer:
        matcher = stream.matcher if stream.model == self._model else self._template.fresh()
        matcher.take_over(stream.matcher, request.get("capacity"))
        stream.matcher, stream.model, answer = matcher, self._model, echo(request) | {"reset": True}
        stream.episode = self._journal.add_episode(name, self._model, matcher.state())
        self._journal.add_request(stream.episode, 0, request, answer)
        return answer

    def _stream(self, name: str) -> OpenStream:
        if name not in self._open:
            stored = self._journal.present_episode(name)
            assert stored is not None
            self._open[name] = OpenStream(
                replayed(self._template_of(stored).fresh(), self._journal, stored), stored.model, stored.serial
            )
        return self._open[name]

    def _template_of(self, stored: StoredEpisode) -> Matcher:
        if stored.model not in self._templates:
            settings = self._journal.model_settings(stored.model)
            if settings["switch"] != asdict(self._template.promise):
                promise = ", ".join(f"{key}={value}" for key, value in settings["switch"].items())
                raise InputError(
                    f"{self._journal.path} was saved with another rho, slack, carry, credit or disposal ({promise}); "
                    "the promise would not carry over. Give those, or use a new --state."
                )
            self._templates[stored.model] = Matcher.from_recipe(self._journal.model_file(stored.model), settings)
        return self._templates[stored.model]


def replayed(matcher: Matcher, journal: Journal, stored: StoredEpisode) -> Matcher:
    """The moves are booked as they were recorded, so no other processor or release can change a decision."""
    matcher.restore(stored.state)
    for request, answer, expert_move in journal.arrivals(stored.serial):
        matcher.replay(weights_of(request), request.get("time"), answer["item"], expert_move)
    return matcher


def _key_of(matcher: Matcher) -> str:
    return hashlib.sha256(json.dumps(matcher.owner).encode()).hexdigest()
