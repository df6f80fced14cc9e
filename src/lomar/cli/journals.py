"""What the `lomar journal` commands share."""

import argparse
import datetime
from pathlib import Path

DAYS = "An episode's day is the date of its first arrival's time on the local clock, or else the server's date then."


def parser_for(description: str, epilog: str | None = None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=f"{description} A server may run on.", epilog=epilog)
    parser.add_argument("state", type=Path, metavar="STATE", help="the --state of lomar serve or lomar match")
    return parser


def date(text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a date such as 2026-01-31, and got {text!r}") from None
