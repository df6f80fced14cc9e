"""The routes."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from functools import partial
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.routing import APIRoute
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.convertors import register_url_convertor
from starlette.exceptions import HTTPException

from lomar.errors import InputError, LomarError, refuse
from lomar.serving.bookings import FinishedError, UnknownIdError
from lomar.serving.database import BusyError
from lomar.serving.http import views
from lomar.serving.http.access import ASSETS, OPEN_PATHS, Access
from lomar.serving.http.bodies import (
    AnyText,
    TooLargeError,
    arrival_in,
    event_in,
    id_in,
    is_id,
    name_in,
    numbers_in,
    options_in,
    reset_in,
)
from lomar.serving.http.metrics import Metrics
from lomar.serving.http.queue import Queue
from lomar.serving.http.schema import ARRIVAL, ERRORS, ID, NAME, PAGE, PAGING, SCHEMAS, Schema, operation, required
from lomar.serving.matcher import Matcher
from lomar.serving.requests import ConflictError, Routed, as_json, as_request, echo
from lomar.serving.resets import most_items
from lomar.serving.streams import Reply, Streams, TooManyStreamsError, UnknownStreamError
from lomar.serving.terms import CHANGES, short

# The first that fits counts. Any other error of ours is the journal's.
STATUS = {
    ConflictError: 409,
    FinishedError: 409,
    TooLargeError: 413,
    TooManyStreamsError: 429,
    UnknownStreamError: 404,
    UnknownIdError: 404,
    InputError: 400,
}
PROBE_EVERY = 1.0  # seconds, at least, between trial writes, for which anyone may ask
TICK = 1.0  # seconds between two looks at the clock, with --reset-at
ABOUT = 'Guarded online matching. An error is answered as `{"error": ...}`, and changes nothing.'

log = logging.getLogger(__name__)


class PlainRoute(APIRoute):
    """For an endpoint that takes the request and returns the response, and so needs none of FastAPI's conversions."""

    def get_route_handler(self) -> Callable[..., Any]:
        return self.endpoint


class Server:
    """Its endpoints run in the event loop, between commits, and so see only what is on disk."""

    def __init__(self, streams: Streams, load: Callable[[], Matcher]) -> None:
        self._streams = streams
        self._load = load
        self._queue = Queue(streams)
        self._metrics = Metrics(streams)
        self._reloading = asyncio.Lock()
        self._probed = -PROBE_EVERY

    async def decide_arrival(self, request: Request) -> Response:
        """Decide one arrival. It is on disk before it is answered, and a repeated `id` gets the same answer."""
        began = time.perf_counter()
        name = name_in(request)
        reply = await self._queue.ask(name, await arrival_in(request))
        self._take_note(name, reply)
        if reply.booked and isinstance(reply.answer, dict):
            self._metrics.count(name, reply.answer, time.perf_counter() - began)
        return self._respond(reply)

    async def quote_arrival(self, request: Request) -> Response:
        """The decision that an arrival would get now. Nothing is booked or written."""
        name = name_in(request)
        given = await arrival_in(request)
        arrival = as_request(given, self._streams.matcher(name) or self._streams.template)
        return _json(self._streams.look(name, arrival | {"quote": True}))

    async def get_booking(self, request: Request) -> Response:
        """What has become of an arrival of this episode, or of a job that ran on into it."""
        return _json(self._streams.look(name_in(request), Routed(booking=id_in(request))))

    async def cancel_booking(self, request: Request) -> Response:
        """The request is called off. Both ledgers lose its reward, and free its place."""
        return await self._tell(request, "cancel")

    async def end_job(self, request: Request) -> Response:
        """The job ends early or late. Tell of a late one before its planned end."""
        return await self._tell(request, "end")

    async def decline_booking(self, request: Request) -> Response:
        """The item refuses the request, which is decided again without it."""
        return await self._tell(request, "decline")

    async def reassign_booking(self, request: Request) -> Response:
        """A person gives the request to another item, or to none."""
        return await self._tell(request, "reassign")

    async def set_capacity(self, request: Request) -> Response:
        """Change capacities for the rest of the episode. What is booked stays booked."""
        return await self._tell(request, "capacity")

    async def reset_stream(self, request: Request) -> Response:
        """End the episode and begin the next. A reset whose `id` the stream has ever had changes nothing."""
        name = name_in(request)
        given = await reset_in(request, most_items(self._streams.template))
        reply = await self._queue.reset(name, given)
        self._take_note(name, reply)
        return self._respond(reply)

    async def close_stream(self, request: Request) -> Response:
        """End the episode and free every place. A later request opens the stream again, with its bank."""
        name = name_in(request)
        given = await options_in(request, ["episode"])
        was_open = name in self._streams.names
        last = await self._queue.write(partial(self._streams.close, name, given))
        if was_open:
            self._metrics.forget(name)
            self._log_last_episode(name)
            log.info("Stream %r is closed.", name)
        return _json(views.past_episode(last))

    async def get_stream(self, request: Request) -> Response:
        """The present episode so far."""
        return _json(views.stream(self._streams.stream(request.path_params["name"])))

    async def get_room(self, request: Request) -> Response:
        """Each item's capacity in the present episode, and what is left of it."""
        return _json(views.room(self._streams.stream(request.path_params["name"])))

    async def list_episodes(self, request: Request) -> Response:
        """The totals of the episodes that are over, also if they are pruned or the stream is closed."""
        name = request.path_params["name"]
        journal = self._streams.journal
        past = journal.past_episodes(name, **{"limit": PAGE} | numbers_in(request, ("limit", "before")))
        if name not in self._streams.names and not journal.past_episodes(name, 1):
            raise UnknownStreamError
        return _json({"episodes": list(map(views.past_episode, past))})

    async def list_streams(self, request: Request) -> Response:
        """The open streams with their present episodes, and the names of the closed ones."""
        return _json(views.all_streams(self._streams))

    async def get_model(self, request: Request) -> Response:
        """The latest model's items, bundles, expert and promise."""
        return _json(views.model(self._streams))

    async def reload_model(self, request: Request) -> Response:
        """Read the model's file again. Each stream takes it from its next episode that has had no arrival or event."""
        accept = (await options_in(request, ["accept"])).get("accept", [])
        if not isinstance(accept, list) or not all(change in CHANGES for change in accept):
            refuse("accept", f"{accept!r:.60}", f"a list of some of {', '.join(CHANGES)}")
        async with self._reloading:
            try:
                matcher = await asyncio.to_thread(self._load)
                await self._queue.write(partial(self._streams.take, matcher, accept))
            except Exception as error:
                self._metrics.reload_failed = True
                log.error("The model stays as it was. %s", error)
                if isinstance(error, InputError):
                    raise ConflictError(str(error)) from error
                raise
        self._metrics.reload_failed = False
        log.info("The latest model is %s.", short(self._streams.model))
        return await self.get_model(request)

    async def get_health(self, request: Request) -> Response:
        """Whether the server is up, and its last write went well."""
        if self._streams.trouble and self._may_probe():
            with contextlib.suppress(BusyError):
                self._streams.probe()
        return self._health()

    async def get_ready(self, request: Request) -> Response:
        """Whether a decision could be written now, by a trial write."""
        if self._may_probe():
            with contextlib.suppress(BusyError):  # the queue has noted it as trouble
                await self._queue.write(self._streams.probe)
        return self._health()

    async def get_metrics(self, request: Request) -> Response:
        """For Prometheus."""
        return Response(self._metrics.text(), media_type=CONTENT_TYPE_LATEST)

    @contextlib.asynccontextmanager
    async def lifespan(self, app: FastAPI) -> AsyncIterator[None]:
        watching = asyncio.create_task(self._watch_the_clock())
        yield
        watching.cancel()

    async def explain(self, request: Request, error: Exception) -> Response:
        if isinstance(error, LomarError):
            return self._respond(Reply({}, error))
        if isinstance(error, HTTPException):
            return self.refusal(error.status_code, f"{error.detail}: /docs lists the routes.", error.headers)
        return self.refusal(500, f"{ERRORS[500]}.")

    def refusal(self, status: int, cause: str, headers: Mapping[str, str] | None = None, **more: Any) -> Response:
        """Every error's one shape. The log has the 1st, 10th, 100th ... of each status, and so is not flooded."""
        self._metrics.errors[status] += 1
        if str(count := self._metrics.errors[status]).rstrip("0") == "1":
            log.warning("Refusal %d with status %d: %.300a", count, status, cause)
        return _json({"error": cause} | more, status, headers)

    async def _tell(self, request: Request, kind: str) -> Response:
        name = name_in(request)
        reply = await self._queue.ask(name, await event_in(request, kind))
        self._take_note(name, reply)
        if reply.booked:
            self._metrics.count_one(name, kind)
            self._metrics.forget_margin(name)
        return self._respond(reply)

    async def _watch_the_clock(self) -> None:
        """So that a day is over on time even if no request comes. A reset that fails is tried again."""
        while self._streams.timetable:
            for name in self._streams.reset_by_the_clock():
                self._note_new_episode(name)
            await asyncio.sleep(TICK)

    def _take_note(self, name: str, reply: Reply) -> None:
        if reply.turned_over:
            self._note_new_episode(name)
        if reply.unserved:
            self._metrics.count_one(name, "unserved")

    def _note_new_episode(self, name: str) -> None:
        self._metrics.forget_margin(name)
        self._log_last_episode(name)

    def _may_probe(self) -> bool:
        if due := time.monotonic() >= self._probed + PROBE_EVERY:
            self._probed = time.monotonic()
        return due

    def _health(self) -> Response:
        return self.refusal(503, f"{ERRORS[503]}.") if self._streams.trouble else _json({"status": "ok"})

    def _respond(self, reply: Reply) -> Response:
        if not isinstance(error := reply.answer, LomarError):
            return _json(reply.answer)
        status = next((code for kind, code in STATUS.items() if isinstance(error, kind)), 507)
        return self.refusal(status, str(error), **(echo(reply.request) if is_id(reply.request.get("id")) else {}))

    def _log_last_episode(self, name: str) -> None:
        for past in self._streams.journal.past_episodes(name, 1):
            if past.totals and past.totals["arrivals"]:
                figures = (past.totals[key] for key in ("arrivals", "reward", "floor"))
                log.info("Stream %r ended episode %d: %d arrivals, reward %g, floor %g.", name, past.number, *figures)


def create_app(streams: Streams, token: str | None, load: Callable[[], Matcher] | None = None) -> FastAPI:
    """`load` gives the model for a reload."""
    server = Server(streams, load or (lambda: streams.template))
    app = FastAPIOffline(title="lomar", description=ABOUT, static_url=ASSETS, redoc_url=None, lifespan=server.lifespan)
    app.state.refuse = server.refusal  # for `Connection`
    app.add_middleware(Access, token=token, refuse=server.refusal)
    for kind in (LomarError, HTTPException, Exception):
        app.add_exception_handler(kind, server.explain)
    app.router.route_class = PlainRoute
    register_url_convertor("any_text", AnyText())
    routes = _routes(server)
    for (method, path), (endpoint, _) in routes.items():
        app.add_api_route(
            path.replace("{id}", "{id:any_text}"), endpoint, methods=[method], operation_id=endpoint.__name__
        )
    schema = app.openapi()
    for (method, path), (_, described) in routes.items():
        schema["paths"][path][method.lower()] |= described | ({"security": []} if path in OPEN_PATHS else {})
    schema["components"] = {"schemas": SCHEMAS, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}}
    schema["security"] = [{"token": []}] if token else []
    return app


def _routes(server: Server) -> dict[tuple[str, str], tuple[Callable[[Request], Awaitable[Response]], Schema]]:
    """They are tried in this order, so the busiest is first."""
    guarded = 401, 403, 431, 500
    writing = *guarded, 400, 408, 409, 413, 507

    def posted(answer: str, body: Schema | str, example: Any, *errors: int) -> Schema:
        return operation(answer, *writing, 404, *errors, parameters=[NAME], body=body, example=example)

    def read(answer: str, parameters: Any = ()) -> Schema:
        return operation(answer, *guarded, 400, 404, parameters=[NAME, *parameters])

    def told(answer: str, body: Schema | str, example: Any) -> Schema:
        return posted(answer, body, example) | {"parameters": [NAME, ID]}

    booking = "/streams/{name}/arrivals/{id}"
    arrival = {"id": 1, "weights": {"north": 52.0}, "time": 13.5}
    change = {"capacity": {"north": 0}}
    reset = {"id": "2026-01-31", "capacity": {"north": 3}}
    return {
        ("POST", "/streams/{name}/arrivals"): (server.decide_arrival, posted("Decision", ARRIVAL, arrival, 429)),
        ("POST", "/streams/{name}/reset"): (server.reset_stream, posted("ResetDone", "Reset", reset, 429)),
        ("POST", f"{booking}/end"): (server.end_job, told("Booking", required("End"), {"time": 15.25})),
        ("POST", f"{booking}/cancel"): (server.cancel_booking, told("Booking", "Cancel", {})),
        ("POST", f"{booking}/decline"): (server.decline_booking, told("DecidedAgain", "Decline", {})),
        ("POST", f"{booking}/reassign"): (server.reassign_booking, told("Booking", required("Reassign"), {"item": 0})),
        ("GET", booking): (server.get_booking, read("Booking", [ID])),
        ("POST", "/streams/{name}/quote"): (server.quote_arrival, posted("Quote", ARRIVAL, arrival)),
        ("POST", "/streams/{name}/capacity"): (
            server.set_capacity,
            posted("CapacitySet", required("Capacity"), change, 429),
        ),
        ("GET", "/health"): (server.get_health, operation("Health", 503)),
        ("GET", "/ready"): (server.get_ready, operation("Health", 503)),
        ("POST", "/streams/{name}/close"): (server.close_stream, posted("PastEpisode", "Close", {})),
        ("GET", "/streams/{name}"): (server.get_stream, read("Stream")),
        ("GET", "/streams/{name}/room"): (server.get_room, read("Room")),
        ("GET", "/streams/{name}/episodes"): (server.list_episodes, read("PastEpisodes", PAGING)),
        ("GET", "/streams"): (server.list_streams, operation("Streams", *guarded)),
        ("GET", "/model"): (server.get_model, operation("Model", *guarded)),
        ("POST", "/model/reload"): (server.reload_model, operation("Model", *writing, body="Reload", example={})),
        ("GET", "/metrics"): (server.get_metrics, operation(None, *guarded)),
    }


def _json(answer: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(as_json(answer), status, headers, media_type="application/json")
