"""lomar serve: guarded decisions over HTTP."""

import argparse
import contextlib
import logging
import os
import signal
import socket
import sys
from pathlib import Path

from lomar.cli.overrides import add_overrides, add_timetable, overrides_of, timetable_of
from lomar.cli.shell import command, one_thread_for_pytorch
from lomar.errors import InputError, LomarError, whole

GRACE = 30  # seconds that requests in flight get after SIGTERM


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description="Decide arrivals over HTTP with a trained model, under its guard. /docs lists the routes.",
        epilog="An address other than loopback needs a token in the environment variable LOMAR_TOKEN.",
    )
    parser.add_argument("model", metavar="MODEL", help="a run folder, or a model file; a reload reads it again")
    parser.add_argument("--state", type=Path, metavar="DIR", required=True, help="the folder of the journal")
    parser.add_argument("--port", type=int, default=8000, help="8000; 0 takes any that is free")
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on; 127.0.0.1")
    parser.add_argument("--max-streams", type=int, default=256, metavar="N", help="256")
    add_timetable(parser)
    add_overrides(parser)
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    with command():
        try:
            import uvicorn

            from lomar.serving.http.access import TOKEN, is_loopback
            from lomar.serving.http.app import create_app
            from lomar.serving.http.connections import Connection
        except ImportError as error:
            raise LomarError(f"lomar serve needs the `serve` extra: pip install 'lomar[serve]' ({error}).") from error
        from lomar.serving import Matcher
        from lomar.serving.journal import FILE_NAME, Journal
        from lomar.serving.streams import Streams

        token = os.environ.get(TOKEN, "").strip()
        most = whole("--max-streams", arguments.max_streams)
        timetable = timetable_of(arguments)
        if not (token or is_loopback(arguments.host)):
            raise InputError(f"--host {arguments.host} is not a loopback address, so it needs a token: set {TOKEN}.")
        for handler in logging.getLogger("lomar").handlers:
            handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S%z"))

        def load() -> Matcher:
            loaded = Matcher.load(arguments.model, **overrides_of(arguments))
            one_thread_for_pytorch()
            return loaded

        matcher = load()
        with contextlib.closing(Journal(arguments.state / FILE_NAME)) as journal:
            app = create_app(Streams(matcher, journal, most, arguments.accept, timetable), token or None, load)
            config = uvicorn.Config(
                app,
                http=Connection,
                log_level="warning",
                access_log=False,
                proxy_headers=False,
                ws="none",
                timeout_graceful_shutdown=GRACE,
            )
            with _listening(arguments.host, whole("--port", arguments.port, 0, 65535)) as listener:
                host = f"[{arguments.host}]" if ":" in arguments.host else arguments.host
                url = f"http://{host}:{listener.getsockname()[1]}"
                # uvicorn finishes what is in flight, and then passes the signal on to this.
                signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
                print(f"Serving on {url} ({matcher.engine} engine)", file=sys.stderr, flush=True)
                uvicorn.Server(config).run([listener])


def _listening(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise InputError(f"Cannot listen on port {port} of {host}: {error.strerror}.") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or an answer's second write waits 40 ms
    return listener
