"""lomar-match: guarded decisions for a table of arrivals, or for JSON lines."""

import argparse
import sys
from pathlib import Path

from lomar.cli.overrides import add_overrides, overrides_of
from lomar.cli.shell import command

STREAM_HELP = """With FILE -, each line of standard input is answered at once with a JSON line:
  [3.0, 0.5]                                   weights, in the order of the model's items
  {"anna": 3.0}                                weights by item name; the others have no edge
  {"weights": ..., "id": 7, "expert": "anna"}  a repeated id gets its first answer (without --state, if last);
                                               expert is the expert's move, null to skip
  {"weights": ..., "time": 13.5}               the arrival's time, in the form of the log's time column
  {"reset": true}                              begin the next episode
  {"reset": true, "capacity": {"anna": 2}}     the same with its own capacities; items left out are absent
A bad line gets {"error": ...} and changes nothing."""


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description="Decide each arrival with a trained model, under its guard.\nDecisions go to standard output "
        "(CSV for a table), and a summary to standard error.",
        epilog=STREAM_HELP,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("model", metavar="MODEL", help="a model.ckpt, or its run folder")
    parser.add_argument(
        "file", metavar="FILE", help="a CSV, TSV, xlsx or Parquet table, a folder of them, or - for JSON lines"
    )
    parser.add_argument("--state", type=Path, help="with -: a journal, which holds each decision before it is answered")
    add_overrides(parser)
    table = parser.add_argument_group("for a table, which is otherwise read as the model's log was")
    table.add_argument("--items", help="a table with columns item, capacity and w_max")
    table.add_argument("--column", action="append", metavar="ROLE=NAME", help="such as arrival=request; may repeat")
    table.add_argument("--encoding", help="such as cp1250")
    table.add_argument("--decimal", choices=".,", metavar="MARK", help="the decimal mark: . or ,")
    table.add_argument("--dayfirst", action=argparse.BooleanOptionalAction, help="01/02/2026 is 1 February")
    table.add_argument("--time-format", help="such as '%%d.%%m.%%Y %%H:%%M'")
    table.add_argument("--sheet", help="of a workbook")
    table.add_argument("--items-sheet", help="of the workbook that --items names")
    arguments = parser.parse_args()
    for_tables = ("items", "column", "encoding", "decimal", "dayfirst", "time_format", "sheet", "items_sheet")
    for option in for_tables if arguments.file == "-" else ("state",):
        if getattr(arguments, option) is not None:
            given = "JSON lines" if arguments.file == "-" else "a table"
            parser.error(f"--{option.replace('_', '-')} does not go with {given}")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    with command():
        import torch

        torch.set_num_threads(1)
        sys.stdout.reconfigure(encoding="utf-8", newline="")  # type: ignore[union-attr]
        (match_stream if arguments.file == "-" else match_table)(arguments)


def match_stream(arguments: argparse.Namespace) -> None:
    from lomar.serving import Matcher
    from lomar.serving.lines import serve

    matcher = Matcher.load(arguments.model, **overrides_of(arguments))
    matcher = serve(matcher, sys.stdin.buffer, sys.stdout, arguments.state)
    _print_summary("This episode", [(matcher.reward, matcher.expert_reward, matcher.floor)])


def match_table(arguments: argparse.Namespace) -> None:
    from lomar.data.lining_up import line_up
    from lomar.data.tables import read_table
    from lomar.data.tables.options import Reading
    from lomar.evaluation.decisions import write_decisions
    from lomar.machine.progress import phase
    from lomar.model import Model

    model = Model.load(arguments.model)
    columns = dict(pair.partition("=")[::2] for pair in arguments.column or ())
    reading = Reading.among(vars(arguments) | {"columns": columns}).over(model.trained_on.reading)
    with phase(f"Reading {arguments.file}"):
        table = read_table(arguments.file, arguments.items, **vars(reading), budgets=model.problem.budgets)
    limits = arguments.capacity, arguments.w_max, arguments.n_arrivals
    table, problem = line_up(table, model.problem, *limits, arguments.new_items)
    model = model.for_items(problem) if arguments.new_items else model
    promise = model.promise.changed(arguments.rho, arguments.slack, arguments.carry, arguments.credit)
    totals = write_decisions(model, table, problem, promise, arguments.engine, sys.stdout)
    _print_summary(f"{len(totals):,} episode{'s' * (len(totals) > 1)}", totals)


def _print_summary(what: str, totals: list[tuple[float, float, float]]) -> None:
    reward, expert_reward, floor = map(sum, zip(*totals, strict=True))
    print(f"{what}: reward {reward:.10g}, expert's reward {expert_reward:.10g}, floor {floor:.10g}", file=sys.stderr)
