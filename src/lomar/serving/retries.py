"""Knowing a request again from the journal, so that it gets the answer that it got before."""

from lomar.serving.event_requests import booking_in, repeated_event
from lomar.serving.journal import Journal
from lomar.serving.replaying import OpenStream
from lomar.serving.requests import Answer, ConflictError, Request, check_episode, reset_answer, reused_id


def of_reset(journal: Journal, name: str, request: Request) -> Answer | None:
    same = journal.is_same_reset(name, request)
    if same is False:
        raise reused_id(request)
    return reset_answer(request) if same else None


def of_event(journal: Journal, name: str, request: Request) -> Answer | None:
    first = journal.with_same_event_id(name, request)
    return repeated_event(request, *first) if first else None


def of_arrival(journal: Journal, name: str, stream: OpenStream, request: Request, by_clock: bool) -> Answer | None:
    """In the `stream` that is to decide it. An id that is in use there for another request is refused.

    An id outlasts its episode if its job ran on. It also outlasts a reset `by_clock`, of which no client hears.
    """
    if (key := request.get("id")) is None:
        return None
    episode = stream.matcher.episode
    booking = booking_in(stream.matcher, key)
    first = journal.latest_arrival(name, key, since=0 if booking else episode - by_clock)
    if first and first.request == request:
        return first.answer
    if first and first.episode == stream.episode:
        check_episode(request, episode)
        raise reused_id(request)
    if booking and booking.status == "booked":
        raise ConflictError(f"The id {key!r:.80} is that of an earlier job, which is still running.")
    return None
