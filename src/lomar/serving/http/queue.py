"""Deciding requests one at a time, and committing together all that came meanwhile."""

import asyncio
from typing import Any

from lomar.serving.streams import Reply, Streams

GATHERING = 3  # turns of the event loop in which further requests may join a commit


class Queue:
    """It runs in the event loop, so nothing else ever sees a decision that is not yet on disk."""

    def __init__(self, streams: Streams) -> None:
        self._streams = streams
        self._waiting: list[tuple[str, Any, asyncio.Future[Reply]]] = []

    def ask(self, name: str, request: Any) -> "asyncio.Future[Reply]":
        loop = asyncio.get_running_loop()
        if not self._waiting:
            loop.call_soon(self._gather, GATHERING)
        self._waiting.append((name, request, reply := loop.create_future()))
        return reply

    def _gather(self, turns: int) -> None:
        if turns:
            asyncio.get_running_loop().call_soon(self._gather, turns - 1)
            return
        waiting, self._waiting = self._waiting, []
        self._answer(waiting)

    def _answer(self, waiting: list[tuple[str, Any, "asyncio.Future[Reply]"]]) -> None:
        try:
            replies = self._streams.answer_all([(name, request) for name, request, _ in waiting])
        except Exception as error:  # from a plugin, perhaps; none was kept, and the others must not suffer for it
            if len(waiting) > 1:
                for one in waiting:
                    self._answer([one])
            elif not waiting[0][2].done():
                waiting[0][2].set_exception(error)
            return
        for (_, _, future), reply in zip(waiting, replies, strict=True):
            if not future.done():
                future.set_result(reply)
