"""lomar journal backup: a copy of a journal that serves as a --state."""

from pathlib import Path

from lomar.cli.journals import parser_for
from lomar.cli.shell import command


def main() -> None:
    parser = parser_for("Copy a journal as it is at one moment, to a folder that serves as a --state.")
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", required=True)
    given = parser.parse_args()
    with command():
        from lomar.serving.upkeep import backup

        print(f"Backup: {backup(given.state, given.output)}")
