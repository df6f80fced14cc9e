"""The flags by which lomar match and lomar serve depart from a model's own settings."""

import argparse
from typing import TYPE_CHECKING, Any

from lomar.errors import InputError

if TYPE_CHECKING:
    from lomar.serving.timetable import Timetable

KEYWORDS = (
    "rho",
    "slack",
    "carry",
    "credit",
    "capacity",
    "w_max",
    "n_arrivals",
    "expert",
    "engine",
    "new_items",
    "max_late",
    "max_ahead",
)


def add_overrides(parser: argparse.ArgumentParser) -> None:
    own = parser.add_argument_group("in place of the model's own settings")
    own.add_argument("--rho", type=float, help="the share of the expert's reward to keep, from 0 to 1")
    own.add_argument("--slack", type=float, help="the reward that may be lost besides")
    own.add_argument("--carry", type=float, help="the most that one episode may bank for the next")
    own.add_argument("--credit", type=float, help="the bank with which the first episode begins")
    own.add_argument("--capacity", type=float, help="of every item")
    own.add_argument("--w-max", type=float, help="the bound on every item's or bundle's weights; may be inf")
    own.add_argument("--n-arrivals", type=int, help="the number of arrivals to expect in an episode")
    own.add_argument("--new-items", action="store_true", help="take items that training never saw, as typical ones")
    own.add_argument(
        "--max-late", metavar="DURATION", help="by which a time may be before the last; with durations, 5min"
    )
    own.add_argument("--max-ahead", metavar="DURATION", help="by which it may be after it; with durations, 7d")
    own.add_argument("--expert", choices=["preference"], help="guard against your own rule, by each preference")
    own.add_argument("--engine", choices=("auto", "compiled", "tensor"))
    add_accept(parser)


def add_accept(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--accept",
        action="append",
        default=[],
        choices=("expert", "promise", "items", "bundles", "times"),
        help="let the model differ in this from the journal's last model (items: in their order); may repeat",
    )


def add_timetable(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--reset-at",
        metavar="HH:MM",
        help="begin the next episode at this time of each day: by the arrivals' dates, or else by this machine's clock",
    )
    parser.add_argument(
        "--no-keep-running", action="store_true", default=None, help="free every place then; otherwise jobs run on"
    )


def timetable_of(arguments: argparse.Namespace) -> "Timetable | None":
    from lomar.serving.timetable import Timetable

    if arguments.reset_at is not None:
        return Timetable.of(arguments.reset_at, keep_running=not arguments.no_keep_running)
    if arguments.no_keep_running:
        raise InputError("--no-keep-running goes with --reset-at.")
    return None


def overrides_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """As keywords of `Matcher.load`."""
    return {name: getattr(arguments, name) for name in KEYWORDS}
