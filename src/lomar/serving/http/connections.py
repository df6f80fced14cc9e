"""Bounding what one connection can hold: the bytes of a request's headers, and the time that a client may take."""

import asyncio
import contextlib

from fastapi import Response
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

MAX_HEAD = 2**16  # bytes of a request's first line and headers
PATIENCE = 60.0  # seconds for a whole request, from the start of the connection or from its last answer
LINGER = 5.0  # seconds for which a refused client may go on sending; a close before that could cost it the answer


class Connection(HttpToolsProtocol):
    """Uvicorn's protocol, with those bounds. The app's `state.refuse` makes an answer of a status and a cause.

    A request only moves a deadline. One timer for each connection looks at that, and so is seldom set.
    """

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._allowance = MAX_HEAD  # the bytes that may come before the parser next gets anywhere
        self._in_body = self._refused = False
        self._deadline = self.loop.time() + PATIENCE
        self._timer = self.loop.call_at(self._deadline, self._check_time)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        while data and not self._refused:
            part = data[: self._allowance]
            data = data[self._allowance :]
            self._allowance -= len(part)
            super().data_received(part)
            if not self._allowance:
                self._refuse(431, f"The request's first line and headers are over the limit of {MAX_HEAD:,} bytes.")

    def on_headers_complete(self) -> None:
        super().on_headers_complete()
        self._allowance = MAX_HEAD
        self._in_body = True

    def on_body(self, body: bytes) -> None:
        self._allowance = MAX_HEAD
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._allowance = MAX_HEAD
        self._in_body = False
        super().on_message_complete()

    def on_response_complete(self) -> None:
        self._deadline = self.loop.time() + PATIENCE
        super().on_response_complete()

    def send_400_response(self, msg: str) -> None:
        self._refuse(400, "The request is not valid HTTP.")

    def _check_time(self) -> None:
        if self.loop.time() >= self._deadline:
            if self.transport.get_write_buffer_size():  # the client does not read its answers
                self.transport.abort()
                return
            if not self._owes_an_answer():
                self._refuse(408, f"No whole request came within {PATIENCE:g} seconds.")
                return
            self._deadline = self.loop.time() + PATIENCE
        self._timer = self.loop.call_at(self._deadline, self._check_time)

    def _owes_an_answer(self) -> bool:
        """To a request that has come whole."""
        return bool(self.pipeline) or not (self._in_body or self.cycle is None or self.cycle.response_complete)

    def _refuse(self, status: int, cause: str) -> None:
        """End the connection. There is no answer if it could be taken for that of another request."""
        if self._refused or self.transport.is_closing():
            return
        self._refused = True
        if not (self._owes_an_answer() or (self._in_body and self.cycle.response_started)):
            self.transport.write(_on_the_wire(self.config.app.state.refuse(status, cause)))  # type: ignore[union-attr]
            with contextlib.suppress(OSError):  # the client may be gone
                self.transport.write_eof()
        self._tell_the_app()
        self._linger()

    def _tell_the_app(self) -> None:
        """That the client is gone, so that it stops waiting for the body."""
        if self.cycle is not None and not self.cycle.response_complete:
            self.cycle.disconnected = True
            self.cycle.message_event.set()

    def _linger(self) -> None:
        self._timer.cancel()
        self._timer = self.loop.call_later(LINGER, self.transport.abort)
        self.flow.resume_reading()


def _on_the_wire(answer: Response) -> bytes:
    headers = b"".join(b"%s: %s\r\n" % header for header in [*answer.raw_headers, (b"connection", b"close")])
    return STATUS_LINE[answer.status_code] + headers + b"\r\n" + answer.body
