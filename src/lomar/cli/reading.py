"""The flags that say how a table is read."""

import argparse
from typing import Any

KEYWORDS = (
    *("encoding", "decimal", "dayfirst", "time_format", "sheet", "items_sheet"),
    *("period", "day_starts", "unserved_cost", "duration_unit", "time_unit", "timezone"),
)


def add_reading(parser: argparse.ArgumentParser, title: str) -> None:
    table = parser.add_argument_group(title)
    table.add_argument("--items", help="a table with columns item, capacity and w_max")
    table.add_argument("--bundles", help="a table with columns bundle, item, size and w_max; default: a model's")
    table.add_argument("--column", action="append", metavar="ROLE=NAME", help="such as arrival=request; may repeat")
    table.add_argument("--encoding", help="such as cp1250")
    table.add_argument("--decimal", choices=".,", metavar="MARK", help="the decimal mark: . or ,")
    table.add_argument("--dayfirst", action=argparse.BooleanOptionalAction, help="01/02/2026 is 1 February")
    table.add_argument("--time-format", help="such as '%%d.%%m.%%Y %%H:%%M'")
    table.add_argument("--sheet", help="of a workbook")
    table.add_argument("--items-sheet", help="of the workbook that --items names")
    table.add_argument("--period", help="of an episode: hour, day, week, month, a length such as 8h, file or none")
    table.add_argument("--day-starts", metavar="HOUR", help="at which a day begins, such as 4 or 04:30")
    table.add_argument("--duration-unit", metavar="UNIT", help="of bare numbers: ns, us, ms, s, min, h or d")
    table.add_argument("--time-unit", metavar="UNIT", help="likewise, for times that are numbers")
    table.add_argument("--timezone", metavar="ZONE", help="the local clock, such as Europe/Berlin")
    table.add_argument("--unserved-cost", type=float, metavar="COST", help="of a request, if the log holds costs")


def reading_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """As keywords of `read_table`."""
    columns = dict(pair.partition("=")[::2] for pair in arguments.column or ())
    return {"columns": columns} | {name: getattr(arguments, name) for name in KEYWORDS}
