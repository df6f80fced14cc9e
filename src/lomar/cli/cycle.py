"""lomar cycle: export, refit, check and reload, as one command."""

import argparse
from pathlib import Path

from lomar.cli.overrides import add_accept
from lomar.cli.shell import command


def main() -> None:
    parser = argparse.ArgumentParser(
        "lomar cycle",
        description="Export a running server's finished days, refit its model to them, check the new model against "
        "the old one, point LINK to it, and reload. At the first failure it stops, and the old model serves on.",
        epilog="If the server has a token, give it in the environment variable LOMAR_TOKEN.",
    )
    parser.add_argument("link", type=Path, metavar="LINK", help="the link to a model on which the server was started")
    parser.add_argument("--state", type=Path, metavar="DIR", required=True, help="the server's")
    parser.add_argument("--url", default="http://127.0.0.1:8000", help="the server's; http://127.0.0.1:8000")
    parser.add_argument("--models", type=Path, metavar="DIR", default=Path("models"), help="for new models; models")
    parser.add_argument("--reset", action="append", default=[], metavar="STREAM", help="end its day first; may repeat")
    parser.add_argument(
        "--keep-running",
        action=argparse.BooleanOptionalAction,
        help="whether jobs run on past --reset; by default, as the model was trained",
    )
    parser.add_argument("--stream", action="append", default=[], metavar="NAME", help="learn only from it; may repeat")
    parser.add_argument("--no-check", action="store_true", help="deploy the new model even if it earns less")
    add_accept(parser)
    given = parser.parse_args()
    if given.keep_running is not None and not given.reset:
        parser.error("--keep-running and --no-keep-running go with --reset")
    with command():
        from lomar.cli.summary import print_result
        from lomar.runs.cycle import Cycle
        from lomar.serving.client import Client

        cycle = Cycle(
            link=given.link,
            state=given.state,
            server=Client(given.url),
            models=given.models,
            streams=given.stream,
            resets=given.reset,
            accept=given.accept,
            check=not given.no_check,
            keep_running=given.keep_running,
        )
        print_result(cycle.run())
        print(f"{given.link} points to it, and the server has taken it.")
