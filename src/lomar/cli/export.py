"""lomar-export: a journal as a log that lomar-train reads."""

import argparse
import shlex
from pathlib import Path

from lomar.cli.shell import command


def main() -> None:
    parser = argparse.ArgumentParser(
        description="Write what a MODEL was asked, as DIR/log.parquet and DIR/items.parquet. A server may run on.",
    )
    parser.add_argument("state", type=Path, metavar="STATE", help="the --state of lomar-serve or lomar-match")
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", required=True)
    parser.add_argument("--stream", action="append", default=[], metavar="NAME", help="only this stream; may repeat")
    parser.add_argument("--finished", action="store_true", help="leave out the episodes that are under way")
    arguments = parser.parse_args()
    with command():
        from lomar.serving.export import export

        count = export(arguments.state, arguments.output, arguments.stream, arguments.finished)
        log, items = (shlex.quote(str(arguments.output / name)) for name in ("log.parquet", "items.parquet"))
        print(f"Episodes: {count:,}. Train with: lomar-train dataset=table dataset.path={log} dataset.items={items}")
