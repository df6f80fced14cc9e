"""Answering JSON lines, one at a time."""

import contextlib
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import IO, Any

from lomar.errors import InputError, LomarError
from lomar.machine.files import replace_durably, write_atomically
from lomar.serving.database import held, is_journal, journal_in
from lomar.serving.journal import Journal
from lomar.serving.matcher import Matcher
from lomar.serving.requests import as_json, echo, parse_json
from lomar.serving.streams import Reply, Streams
from lomar.serving.timetable import Timetable
from lomar.serving.unsaved import Unsaved

MAX_LINE = 2**24  # bytes
STREAM = "lomar-match"  # the name of the one stream in its journal


def serve(
    matcher: Matcher,
    requests: IO[bytes],
    answers: IO[str],
    state: Path | None = None,
    accept: Collection[str] = (),
    timetable: Timetable | None = None,
) -> Matcher:
    """Answer each line, and return the matcher of the episode that is then under way.

    With `state`, a decision is on disk before it is answered. A kill between the two leaves a decision that was never
    heard: the client repeats its request with the same `id`, and gets the saved answer. `accept` names what the
    model may change from the journal's last one.
    """
    if state is None:
        unsaved = Unsaved(matcher, timetable)
        _answer_lines(unsaved.reply, requests, answers)
        return unsaved.matcher
    if (state := journal_in(state)).is_file() and not is_journal(state):
        _upgrade(matcher, state)
    with contextlib.closing(Journal(state)) as journal:
        streams = Streams(matcher, journal, most=1 + len(journal.stream_names()), accept=accept, timetable=timetable)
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
        answers.write(as_json(answer) + "\n")
        answers.flush()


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
        replace_durably(draft, state)
        Path(f"{draft}.lock").unlink(missing_ok=True)


def _lines(requests: IO[bytes]) -> Iterator[bytes | None]:
    """Lines as they come; None for one that is too long to hold."""
    while line := requests.readline(MAX_LINE):
        too_long = False
        while len(line) == MAX_LINE and not line.endswith(b"\n"):
            line = requests.readline(MAX_LINE)
            too_long = True
        yield None if too_long else line
