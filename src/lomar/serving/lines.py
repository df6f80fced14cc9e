"""Answering JSON lines, one at a time."""

import contextlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from lomar.errors import InputError, LomarError
from lomar.machine.files import write_atomically
from lomar.serving.journal import Journal, held, is_journal
from lomar.serving.matcher import Matcher
from lomar.serving.requests import as_request, check_request, decide, echo, parse_json, repeated
from lomar.serving.streams import Reply, Streams

MAX_LINE = 2**24  # bytes
STREAM = "lomar-match"  # the name of the one stream in its journal


def serve(matcher: Matcher, requests: IO[bytes], answers: IO[str], state: Path | None = None) -> Matcher:
    """Answer each line, and return the matcher of the episode that is then under way.

    With `state`, a decision is on disk before it is answered. A kill between the two leaves a decision that was never
    heard: the client repeats its request with the same `id`, and gets the saved answer.
    """
    if state is None:
        _answer_lines(_Unsaved(matcher).reply, requests, answers)
        return matcher
    if state.is_file() and not is_journal(state):
        _upgrade(matcher, state)
    with contextlib.closing(Journal(state)) as journal:
        streams = Streams(matcher, journal, most=1 + len(journal.stream_names()))
        _answer_lines(lambda value: streams.answer_all([(STREAM, value)])[0], requests, answers)
        return streams.matcher(STREAM) or matcher


def _answer_lines(reply_to: Callable[[Any], Reply], requests: IO[bytes], answers: IO[str]) -> None:
    for number, line in enumerate(_lines(requests), 1):
        if line is not None and not line.strip():
            continue
        try:
            if line is None:
                raise InputError(f"The line is over the limit of {MAX_LINE:,} bytes.")
            reply = reply_to(parse_json(line))
        except InputError as error:
            reply = Reply({}, error)
        answer = reply.answer
        if isinstance(answer, LomarError):
            answer = {"error": str(answer), "line": number} | echo(reply.request)
        answers.write(json.dumps(answer) + "\n")
        answers.flush()


class _Unsaved:
    """Without a journal, only the last request is known again."""

    def __init__(self, matcher: Matcher) -> None:
        self.matcher, self.last = matcher, Reply({}, {})

    def reply(self, value: Any) -> Reply:
        request, last = as_request(value, self.matcher), self.last
        try:
            check_request(request)
            if (
                request.get("id") is not None
                and request["id"] == last.request.get("id")
                and isinstance(last.answer, dict)
            ):
                return Reply(request, repeated(request, last.request, last.answer))
            if "reset" in request:
                self.matcher.reset(request.get("capacity"))
            self.last = Reply(
                request, echo(request) | {"reset": True} if "reset" in request else decide(self.matcher, request)
            )
        except InputError as error:
            return Reply(request, error)
        return self.last


def _upgrade(matcher: Matcher, state: Path) -> None:
    """Put a journal in the place of a JSON state file, which is kept beside it. A kill meanwhile changes nothing."""
    draft = state.with_name(f".{state.name}.draft")
    with held(state):
        if is_journal(state):
            return
        saved = matcher.fresh()
        last = saved.load_state(state)
        write_atomically(f"{state}.old", state.read_bytes())
        for leftover in (draft, *(Path(f"{draft}{end}") for end in ("-wal", "-shm"))):
            leftover.unlink(missing_ok=True)
        with contextlib.closing(Journal(draft)) as journal:
            Streams(matcher, journal).adopt(
                STREAM, saved, last if isinstance(last, dict) and "request" in last else None
            )
        draft.replace(state)
        Path(f"{draft}.lock").unlink(missing_ok=True)


def _lines(requests: IO[bytes]) -> Iterator[bytes | None]:
    """Lines as they come; None for one that is too long to hold."""
    while line := requests.readline(MAX_LINE):
        too_long = False
        while len(line) == MAX_LINE and not line.endswith(b"\n"):
            line, too_long = requests.readline(MAX_LINE), True
        yield None if too_long else line
