"""lomar journal export: a journal as a log that lomar train reads."""

from pathlib import Path

from lomar.cli.journals import DAYS, date, parser_for
from lomar.cli.shell import command


def main() -> None:
    parser = parser_for(
        "Write what was asked as DIR/log.parquet and items.parquet, the answers as decisions.parquet, and any "
        "bundles and events as bundles.parquet and events.parquet. If the last day had capacities of its own, "
        "usual-items.parquet has the usual ones. A bundle must use the same places on all days.",
        DAYS,
    )
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", required=True)
    parser.add_argument("--stream", action="append", default=[], metavar="NAME", help="only this stream; may repeat")
    parser.add_argument("--finished", action="store_true", help="leave out the episodes that are under way")
    parser.add_argument("--since", type=date, metavar="DATE", help="only the episodes of this day and later ones")
    parser.add_argument("--until", type=date, metavar="DATE", help="only those of this day and earlier ones")
    given = parser.parse_args()
    with command():
        from lomar.cli.retraining import training_command
        from lomar.data.ending import setting_of
        from lomar.data.tables.recorded import BUNDLES, ITEMS, LOG
        from lomar.serving.export import export

        done = export(given.state, given.output, given.stream, given.finished, given.since, given.until)
        if done.items != ITEMS:
            print(
                f"A model trained with {ITEMS} would keep the last day's capacities; {done.items} has the usual ones."
            )
        files = given.output / LOG, given.output / done.items
        bundles = given.output / BUNDLES if done.model.problem.bundles else None
        problem = done.model.problem
        until = setting_of(problem, done.form) if problem.has_end and not done.keep_running else None
        training = training_command(done.model.config, *files, done.form, done.keep_running, bundles, until)
        print(f"Episodes: {done.episodes:,}. Train with: {training}")
