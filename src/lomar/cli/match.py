"""lomar match: guarded decisions for a table of arrivals, or for JSON lines."""

import argparse
import sys
from pathlib import Path

from lomar.cli.overrides import add_overrides, add_timetable, overrides_of, timetable_of
from lomar.cli.reading import KEYWORDS, add_reading, reading_of
from lomar.cli.shell import command, one_thread_for_pytorch
from lomar.errors import InputError
from lomar.text import counted

STREAM_HELP = """With FILE -, each line of standard input is answered at once with a JSON line:
  [3.0, 0.5]                                   weights, in the order of the model's items
  {"anna": 3.0}                                weights by item name; the others have no edge
  {"weights": ..., "id": 7, "expert": "anna"}  a repeated id gets its first answer (without --state, if last);
                                               expert is the expert's move, null to skip
  {"weights": ..., "time": 13.5}               the arrival's time, in the form of the log's time column
  {"weights": ..., "time": ..., "duration": "45 min"}    where places come back; a number is in the log's unit
  {"weights": ..., "episode": 3}               refused unless that is the present episode; the first is 0
  {"weights": ..., "preference": ..., "must": true, "force": "anna"}    your rule's order; no skip; a person's choice
  {"weights": ..., "hint": {"anna": 1}}        a prediction, which a model that was trained with hints needs
  {"weights": ..., "quote": true}              the decision, with nothing booked
  {"booking": 7}                               what has become of the arrival with this id
  {"cancel": 7}, {"decline": 7}                it was called off; its item refused it
  {"end": 7, "time": 15.0}                     its job ends then; "inf" is late, and not known yet
  {"reassign": 7, "item": "anna"}              a person gave it to this item, or to null
  {"capacity": {"anna": 0}}                    for the rest of the episode
  {"reset": true}                              begin the next episode
  {"reset": true, "capacity": {"anna": 2}}     the same with its own capacities; items left out are absent
  {"reset": true, "capacity": ..., "new_items": true}    the same, adding the items that are not known yet
  {"reset": true, "keep_running": true}        the same, and jobs that have not ended go on
If the model has bundles, weights and moves are by bundle, and capacities by item.
A bad line gets {"error": ...} and changes nothing. A blank line gets no answer.
An event may have an "event_id". Without --state, it is known again only in its episode and the next.

With a table, the columns are episode,arrival,item,source,gain,margin.
A name that a spreadsheet would run as a formula gets a leading apostrophe."""


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description="Decide each arrival with a trained model, under its guard.\nDecisions go to standard output "
        "(CSV for a table), and a summary to standard error.",
        epilog=STREAM_HELP,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("model", metavar="MODEL", help="a run folder, or its model.ckpt or model.npz")
    parser.add_argument("file", metavar="FILE", help="a table or a folder of them, or - for requests as JSON lines")
    parser.add_argument("--state", type=Path, help="with -: a journal, which holds each decision before it is answered")
    add_timetable(parser)
    add_overrides(parser)
    add_reading(parser, "for a table, which is otherwise read as the model's log was")
    arguments = parser.parse_args()
    only_for_lines = "state", "max_late", "max_ahead", "reset_at", "no_keep_running"
    for option in ("items", "bundles", "column", *KEYWORDS) if arguments.file == "-" else only_for_lines:
        if getattr(arguments, option) is not None:
            given = "JSON lines" if arguments.file == "-" else "a table"
            parser.error(f"--{option.replace('_', '-')} does not go with {given}")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    with command():
        sys.stdout.reconfigure(encoding="utf-8", newline="")  # type: ignore[union-attr]
        (match_stream if arguments.file == "-" else match_table)(arguments)


def match_stream(arguments: argparse.Namespace) -> None:
    from lomar.serving import Matcher
    from lomar.serving.lines import serve

    timetable = timetable_of(arguments)
    matcher = Matcher.load(arguments.model, **overrides_of(arguments))
    one_thread_for_pytorch()
    matcher = serve(matcher, sys.stdin.buffer, sys.stdout, arguments.state, arguments.accept, timetable)
    _print_summary(
        "This episode",
        [(matcher.reward, matcher.expert_reward, matcher.floor, matcher.shortfall)],
        (matcher.unserved_cost or 0) * matcher.arrivals,
    )


def match_table(arguments: argparse.Namespace) -> None:
    from lomar.data.known_times import with_known_times
    from lomar.data.lining_up import line_up
    from lomar.data.seen import LAST_CAPACITIES
    from lomar.data.tables import read_log
    from lomar.data.tables.options import Reading
    from lomar.machine.progress import phase
    from lomar.serving.decisions import write_decisions
    from lomar.serving.models import load_model

    model = load_model(arguments.model)
    engine = arguments.engine or model.engine
    one_thread_for_pytorch()
    reading = Reading(**reading_of(arguments)).over(model.trained_on.reading)
    with phase(f"Reading {arguments.file}"):
        table = read_log(
            arguments.file, arguments.items, reading, model.problem.budgets, arguments.bundles, model.problem
        )
    limits = arguments.capacity, arguments.w_max, arguments.n_arrivals
    table, problem = line_up(table, model.problem, *limits, arguments.new_items)
    if arguments.capacity is None and model.trained_on.needs_capacities(table, model.problem):
        if table.edges.n_episodes > 1:
            raise InputError(f"{LAST_CAPACITIES} Give the items table with --items, or one --capacity for all.")
        print(f"{LAST_CAPACITIES} For others, give --items.", file=sys.stderr)
    table = with_known_times(table, problem.clock, model.seen)
    model = model.for_items(problem) if arguments.new_items else model
    promise = model.promise.changed(arguments.rho, arguments.slack, arguments.carry, arguments.credit)
    totals = write_decisions(model, table, problem, promise, engine, sys.stdout, own_rule=bool(arguments.expert))
    _print_summary(counted(len(totals), "episode"), totals, (table.unserved_cost or 0) * len(table.arrivals))


def _print_summary(what: str, totals: list[tuple[float, float, float, float]], all_unserved: float) -> None:
    """`all_unserved` is what it would cost to serve nothing, or 0 if weights are no costs."""
    reward, expert_reward, floor, shortfall = map(sum, zip(*totals, strict=True))
    summary = f"{what}: reward {reward:.10g}, expert's reward {expert_reward:.10g}, floor {floor:.10g}"
    if shortfall:
        summary += f", shortfall {shortfall:.10g}"
    if all_unserved:
        summary += f"; cost {all_unserved - reward:.10g}, expert's cost {all_unserved - expert_reward:.10g}"
    print(summary, file=sys.stderr)
