"""Deciding requests one at a time, and committing together all that came meanwhile. None waits in the event loop."""

import asyncio
import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from lomar.errors import InputError
from lomar.serving.database import PATIENCE, BusyError
from lomar.serving.requests import Request, check_request
from lomar.serving.resets import check_items
from lomar.serving.streams import Reply, Streams

GATHERING = 3  # turns of the event loop in which further requests may join a commit
LARGE_RESET = 2000  # items named, from which its matcher is made in a thread
# While another process writes, as a prune does: the seconds that a try may block the event loop, and those between two.
BLOCKING, PAUSE = 0.001, 0.004

Result = TypeVar("Result")


class Waiting(NamedTuple):
    name: str
    request: Any
    reply: "asyncio.Future[Reply]"
    deadline: float


class Queue:
    """It runs in the event loop, so nothing else ever sees a decision that is not yet on disk."""

    def __init__(self, streams: Streams) -> None:
        self._streams = streams
        self._waiting: list[Waiting] = []
        self._preparing = asyncio.Lock()  # one large reset at a time, for the memory that it takes
        self._held: str | None = None  # the stream whose requests wait for such a reset
        streams.journal.wait_at_most(BLOCKING)

    def ask(self, name: str, request: Any) -> "asyncio.Future[Reply]":
        loop = asyncio.get_running_loop()
        if not self._waiting:
            loop.call_soon(self._gather, GATHERING)
        self._waiting.append(Waiting(name, request, reply := loop.create_future(), time.monotonic() + PATIENCE))
        return reply

    async def reset(self, name: str, request: Request) -> Reply:
        """While a large one is prepared, the requests of its own stream wait, and those of the others go on."""
        capacity = request.get("capacity")
        if not isinstance(capacity, dict | list) or len(capacity) < LARGE_RESET:
            return await self.ask(name, request)
        async with self._preparing:
            try:
                await self._prepare(name, request)
                reply = self.ask(name, request)
                self._waiting.insert(0, self._waiting.pop())  # before those that waited for it
                return await reply
            except InputError as error:
                return Reply(request, error)
            finally:
                self._streams.prepared = None

    async def write(self, writing: Callable[[], Result]) -> Result:
        """Make any other write to the journal. Other requests are answered while it waits for its turn."""
        deadline = time.monotonic() + PATIENCE
        while True:
            try:
                return writing()
            except BusyError as error:
                if self._gives_up(error, deadline):
                    raise
            await asyncio.sleep(PAUSE)

    async def _prepare(self, name: str, request: Request) -> None:
        await asyncio.to_thread(check_request, request)
        if self._streams.journal.has_reset(name, request):
            return
        check_items(opening := self._streams.opening(name, request))
        self._held = name
        try:
            self._streams.prepared = opening, await asyncio.to_thread(opening.matcher)
        finally:
            self._held = None

    def _gather(self, turns: int) -> None:
        if turns:
            asyncio.get_running_loop().call_soon(self._gather, turns - 1)
            return
        ready = [one for one in self._waiting if one.name != self._held]
        self._waiting = [one for one in self._waiting if one.name == self._held]
        if ready:
            self._answer(ready)
        if self._waiting:
            asyncio.get_running_loop().call_later(PAUSE, self._gather, 0)

    def _answer(self, waiting: list[Waiting]) -> None:
        """Those that met another process's write wait on."""
        try:
            replies = self._streams.answer_all([(one.name, one.request) for one in waiting])
        except Exception as error:  # from a plugin, perhaps; none was kept, and the others must not suffer for it
            if len(waiting) > 1:
                for one in waiting:
                    self._answer([one])
            elif not waiting[0].reply.done():
                waiting[0].reply.set_exception(error)
            return
        for one, reply in zip(waiting, replies, strict=True):
            if isinstance(reply.answer, BusyError) and not self._gives_up(reply.answer, one.deadline):
                self._waiting.append(one)
            elif not one.reply.done():
                one.reply.set_result(reply)

    def _gives_up(self, error: BusyError, deadline: float) -> bool:
        if late := time.monotonic() >= deadline:
            self._streams.note(str(error))
        return late
