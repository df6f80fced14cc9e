"""lomar journal prune: deleting the arrivals of earlier days."""

from lomar.cli.journals import DAYS, date, parser_for
from lomar.cli.shell import command
from lomar.text import counted


def main() -> None:
    parser = parser_for("Delete the arrivals of finished episodes. Their totals and banks stay.", DAYS)
    parser.add_argument("--before", type=date, metavar="DATE", required=True, help="the first day to keep")
    given = parser.parse_args()
    with command():
        from lomar.serving.upkeep import prune

        print(f"Pruned {counted(prune(given.state, given.before), 'episode')}.")
