"""The routes."""

import json
import time
from collections.abc import Callable
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.routing import APIRoute
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.requests import ClientDisconnect

from lomar.errors import InputError, LomarError
from lomar.serving.http.access import ASSETS, Access
from lomar.serving.http.metrics import GAUGES, Metrics
from lomar.serving.http.queue import Queue
from lomar.serving.requests import ConflictError, echo, parse_json
from lomar.serving.streams import Reply, Streams, TooManyStreamsError

MAX_BODY, MAX_RESET_BODY = 2**20, 2**24  # bytes; a reset may list every item
MAX_EDGES = 10_000  # weights in an arrival
MAX_NAME, MAX_ID = 128, 256  # characters


class TooLargeError(InputError):
    pass


class UnknownStreamError(InputError):
    pass


# The first that fits counts. Any other error of ours is the journal's.
STATUS = {ConflictError: 409, TooLargeError: 413, TooManyStreamsError: 429, UnknownStreamError: 404, InputError: 400}


class PlainRoute(APIRoute):
    """For an endpoint that takes the request and returns the response, and so needs none of FastAPI's conversions."""

    def get_route_handler(self) -> Callable[..., Any]:
        return self.endpoint


def create_app(streams: Streams, token: str | None) -> FastAPI:
    about = 'Guarded online matching. An error is answered as `{"error": ...}`, and changes nothing.'
    app = FastAPIOffline(title="lomar", description=about, static_url=ASSETS, redoc_url=None)
    app.add_middleware(Access, token=token)
    app.router.route_class = PlainRoute
    queue, metrics = Queue(streams), Metrics(streams)

    def respond(reply: Reply) -> Response:
        answer, status = reply.answer, 200
        if isinstance(answer, LomarError):
            status = next((code for kind, code in STATUS.items() if isinstance(answer, kind)), 507)
            answer = {"error": str(answer)} | echo(reply.request)
            metrics.errors[status] += 1
        return Response(json.dumps(answer), status, media_type="application/json")

    @app.post("/streams/{name}/arrivals", openapi_extra=_described({"id": 1, "weights": {"north": 52.0}, "time": 13.5}))
    async def arrival(request: Request) -> Response:
        """Decide one arrival. It is on disk before it is answered, and a repeated `id` gets the same answer."""
        began = time.perf_counter()
        try:
            name = _name_in(request)
            reply = await queue.ask(name, _checked_arrival(parse_json(await _body(request, MAX_BODY))))
        except InputError as error:
            return respond(Reply({}, error))
        if reply.booked and isinstance(reply.answer, dict):
            metrics.decisions[name, reply.answer["source"]] += 1
            metrics.margins[name] = reply.answer["margin"]
            metrics.latency.observe(time.perf_counter() - began)
        return respond(reply)

    @app.post("/streams/{name}/reset", openapi_extra=_described({"id": "2026-01-31", "capacity": {"north": 3}}))
    async def reset(request: Request) -> Response:
        """End the episode and begin the next. The body, and its `id` and `capacity`, are optional."""
        try:
            name, body = _name_in(request), await _body(request, MAX_RESET_BODY)
            if (
                not isinstance(given := parse_json(body) if body.strip() else {}, dict)
                or given.get("reset", True) is not True
            ):
                raise InputError("Expected no body, or an object with id and capacity if you like.")
            return respond(await queue.ask(name, _with_checked_id(given | {"reset": True})))
        except InputError as error:
            return respond(Reply({}, error))

    @app.get("/streams/{name}", openapi_extra=_described(None))
    async def stream(request: Request) -> Response:
        """The present episode so far."""
        if (matcher := streams.matcher(request.path_params["name"])) is None:
            return respond(Reply({}, UnknownStreamError("There is no such stream: one begins with its first request.")))
        return respond(Reply({}, {figure: getattr(matcher, figure) for figure in ("episode", *GAUGES)}))

    app.router.route_class = APIRoute

    @app.get("/health")
    async def health() -> dict[str, str]:
        return {"status": "ok"}

    @app.get("/metrics")
    async def prometheus() -> Response:
        return Response(metrics.text(), media_type=CONTENT_TYPE_LATEST)

    schema = app.openapi()
    schema["components"] = {"securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}}
    schema["security"] = [{"token": []}] if token else []
    return app


def _described(example: dict[str, Any] | None) -> dict[str, Any]:
    """For the OpenAPI page. Requests are read by the code that `lomar-match` uses, not by FastAPI."""
    name = {"name": "name", "in": "path", "required": True, "schema": {"type": "string", "maxLength": MAX_NAME}}
    body = {"requestBody": {"content": {"application/json": {"schema": {}, "example": example}}}}
    return {"parameters": [name]} | (body if example else {})


def _name_in(request: Request) -> str:
    name = request.path_params["name"]
    if len(name) > MAX_NAME or not name.isprintable() or name != name.strip() or "\ufffd" in name:
        raise InputError(f"A stream's name is 1 to {MAX_NAME} printable characters, with no spaces around them.")
    return name


async def _body(request: Request, limit: int) -> bytes:
    """A body that is too large is refused before it has all come."""
    body, too_large = bytearray(), f"The body is over the limit of {limit:,} bytes."
    if int(request.headers.get("content-length", 0)) > limit:
        raise TooLargeError(too_large)
    try:
        async for part in request.stream():
            body += part
            if len(body) > limit:
                raise TooLargeError(too_large)
    except ClientDisconnect as error:
        raise InputError("The body did not come whole.") from error
    return bytes(body)


def _checked_arrival(value: Any) -> Any:
    wrapped = isinstance(value, dict) and isinstance(value.get("weights"), list | dict)
    if isinstance(weights := value["weights"] if wrapped else value, list | dict) and len(weights) > MAX_EDGES:
        raise TooLargeError(f"An arrival may have {MAX_EDGES:,} weights: name only the items that have an edge.")
    if isinstance(value, dict) and value.get("reset") is True:
        raise InputError("A reset has a route of its own: POST /streams/NAME/reset.")
    return _with_checked_id(value) if wrapped else value


def _with_checked_id(request: dict[str, Any]) -> dict[str, Any]:
    if type(key := request.get("id")) not in (str, int, type(None)) or len(str(key)) > MAX_ID:
        raise InputError(f"An id is a whole number or a string, of at most {MAX_ID} characters.")
    return request
