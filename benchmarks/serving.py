"""The cost of a decision, in a process and over HTTP on loopback. Keep the machine idle.

    python benchmarks/serving.py [RUN ...]
    python benchmarks/serving.py --release FOLDER [--scale 0.01]

Each RUN is the folder of a model that was trained on a table. With none, models are fitted to generated logs.
With --release, the unpacked source of an earlier one, it times durable decisions against that, and restarts.
"""

import argparse
import asyncio
import contextlib
import itertools
import json
import os
import re
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from steps import fitting_of
from yardstick import Yardstick

from lomar import Guard, Matcher
from lomar.data.base import Dataset
from lomar.model import Model
from lomar.serving.journal import FILE_NAME, Journal
from lomar.serving.streams import Streams

ROOT = Path(__file__).resolve().parents[1]
DAY = 10_000  # arrivals, in the journals that are restarted on
CLIENTS, ROUNDS, IN_A_ROUND, IN_ALL = 16, 5, 8000, 1_000_000
CANCELLED_AFTER = 100  # arrivals
GENERATED = {
    "5,000 couriers": ["dataset=dispatch", "dataset.days=7"],
    "100,000 couriers": [
        "dataset=dispatch",
        "dataset.days=4",
        "dataset.n_items=100000",
        "dataset.n_arrivals=200000",
        "dataset.degree=10",
    ],
}
DENSE = ["dataset.n_items=100", "dataset.capacity=1000000", "dataset.radius=2"]  # every item is scored on every arrival

Arrival = tuple[dict[str, float], float | None]  # its weights and its time


def arrivals_of(dataset: Dataset, most: int) -> list[Arrival]:
    """The start of a test episode, by name, with times if the model has a clock."""
    edges, names, clock = dataset.test([0]).edges, dataset.problem.names, dataset.problem.clock
    times = clock.time_at(edges.progress).tolist() if clock and not clock.dated else itertools.repeat(None)
    runs = (slice(*pair) for pair in itertools.pairwise(edges.first_edge[: most + 1]))
    named = (
        {names[item]: w for item, w in zip(edges.item[own], edges.weight[own].tolist(), strict=True)} for own in runs
    )
    return list(zip(named, times, strict=False))


def rate(yardstick: Yardstick, begin: Callable[[], None], step: Callable[..., Any], arrivals: Sequence[Any]) -> str:
    rates, seconds = [], []
    for _ in range(9):
        begin()
        began = time.perf_counter()
        for arrival in arrivals:
            step(*arrival)
        seconds.append((time.perf_counter() - began) / len(arrivals))
        rates.append(yardstick.read() / seconds[-1])
    return f"{statistics.median(rates):,.0f} ({statistics.median(seconds) * 1e6:.0f} microseconds each)"


def slowest(matcher: Matcher, arrivals: Sequence[Any]) -> float:
    """The milliseconds within which 99.9% of an episode's decisions are made."""
    matcher.reset()
    ends = [time.perf_counter()]
    for weights, when in arrivals:
        matcher.step(weights, time=when)
        ends.append(time.perf_counter())
    return float(np.quantile(np.diff(ends), 0.999) * 1e3)


def models(runs: Sequence[str]) -> Iterator[tuple[str, Model, Dataset]]:
    for run in runs:
        model = Model.load(run)
        yield Path(run).name, model, model.settings.trial.dataset.build(Dataset, known=model.problem)
    for name, overrides in () if runs else GENERATED.items():
        fitting = fitting_of(overrides)
        yield name, fitting.model, fitting.trial.dataset


def decisions(yardstick: Yardstick, runs: Sequence[str] = ()) -> None:
    print("Decisions in a yardstick, early in an episode, when all items are free (at least 3,000; dense, 1,000)")
    for name, model, dataset in models(runs):
        matcher, arrivals = Matcher(model, model.problem, model.promise), arrivals_of(dataset, 3000)
        print(f"  {name}, Matcher: {rate(yardstick, matcher.reset, matcher.step, [(w, ..., t) for w, t in arrivals])}")
        print(f"  {name}, 99.9% of a day: {slowest(matcher, arrivals_of(dataset, 10**6)):.2f} ms (at most 1 on city)")
        guard = Guard(model.problem.capacity, model.problem.w_max, item_names=model.problem.names)
        moves = [(weights, next(iter(weights), None), None) for weights, _ in arrivals]
        print(f"  {name}, Guard: {rate(yardstick, guard.reset, guard.step, moves)}")
    fitting = fitting_of(DENSE)
    matcher = Matcher(fitting.model, fitting.model.problem, fitting.model.promise)
    rows = [(row,) for row in fitting.trial.dataset.test(range(20)).weights.flatten(0, 1).numpy()]
    print(f"  a dense row of 100 items, Matcher: {rate(yardstick, matcher.reset, matcher.step, rows)}")


async def load(port: int, requests: Iterator[bytes], count: int) -> tuple[float, list[float]]:
    """Requests a second, and each one's seconds, from clients that each wait for their answer."""
    some, latencies = itertools.islice(requests, count), []

    async def client() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for request in some:
            began = time.perf_counter()
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            body = await reader.readexactly(int(re.findall(rb"content-length: (\d+)", head)[0]))
            if not head.startswith(b"HTTP/1.1 200"):
                raise RuntimeError(body)
            latencies.append(time.perf_counter() - began)
        writer.close()

    began = time.perf_counter()
    await asyncio.wait_for(asyncio.gather(*(client() for _ in range(CLIENTS))), 3600)
    return count / (time.perf_counter() - began), latencies


def day_of(arrivals: Sequence[Arrival], with_events: bool) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each request's route and body. With events, one arrival in ten is quoted first, one in ten is cancelled later,
    and one in a hundred changes a capacity. No event is so near its arrival or the reset that it could overtake them.
    """
    for number, (weights, when) in enumerate(arrivals):
        body = {"weights": weights, "time": when}
        if with_events and number % 10 == 0 and CANCELLED_AFTER <= number < len(arrivals) - CANCELLED_AFTER:
            yield "quote", body
            yield f"arrivals/{number - CANCELLED_AFTER}/cancel", {}
            if number % 100 == 0:
                yield "capacity", {"capacity": dict.fromkeys(list(weights)[:1], 2)}
        yield "arrivals", body | {"id": number}
    yield "reset", {}


def traffic(arrivals: Sequence[Arrival], with_events: bool = False) -> Iterator[bytes]:
    """Four streams, each going through the same day again and again."""
    day = [(route, json.dumps(body)) for route, body in day_of(arrivals, with_events)]
    for route, text in itertools.cycle(day):
        rest = f"HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(text)}\r\n\r\n{text}"
        for stream in range(4):
            yield f"POST /streams/{'e' if with_events else 's'}{stream}/{route} {rest}".encode()


def command_in(source: Path, name: str, *arguments: Any) -> dict[str, Any]:
    """The keywords with which `subprocess` runs a command from this unpacked source."""
    words = [sys.executable, "-c", f"from lomar.cli.{name} import main; main()", *map(str, arguments)]
    return {"args": words, "env": os.environ | {"PYTHONPATH": str(source.resolve() / "src")}, "text": True}


@contextlib.contextmanager
def serving(model: Path, state: Path | str, source: Path = ROOT) -> Iterator[tuple[subprocess.Popen[str], int]]:
    """A server that is ready, and its port."""
    command = command_in(source, "serve", model, "--state", state, "--port", 0)
    with subprocess.Popen(**command, stderr=subprocess.PIPE) as server:
        try:
            port = next(int(found[1]) for line in server.stderr if (found := re.search(r"127.0.0.1:(\d+)", line)))
            threading.Thread(target=server.stderr.read, daemon=True).start()  # or its log would fill the pipe
            yield server, port
        finally:
            server.terminate()


def http(_: Yardstick) -> None:
    print(f"lomar serve with 5,000 couriers and {CLIENTS} clients (at least half the rate of /health)")
    fitting = fitting_of(GENERATED["5,000 couriers"])
    arrivals = arrivals_of(fitting.trial.dataset, 10**5)
    gets = itertools.repeat(b"GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n")
    kinds = {"durable decisions": traffic(arrivals), "requests with events": traffic(arrivals, with_events=True)}
    # The usual temporary folder may be in memory, with no disk to wait for.
    with tempfile.TemporaryDirectory(dir=".") as folder:
        fitting.model.save(model := Path(folder, "model.ckpt"))
        with serving(model, folder) as (server, port):
            for kind, posts in kinds.items():
                rounds = [[asyncio.run(load(port, own, IN_A_ROUND)) for own in (gets, posts)] for _ in range(ROUNDS)]
                health, durable = np.median([[speed for speed, _ in pair] for pair in rounds], 0)
                ratio = np.median([pair[1][0] / pair[0][0] for pair in rounds])
                p50, p99 = np.percentile([pair[1][1] for pair in rounds], [50, 99]) * 1e3
                print(f"  {durable:,.0f} {kind} a second, {ratio:.2f} of the {health:,.0f} of /health")
                print(f"  p50 {p50:.1f} ms, p99 {p99:.1f} ms", flush=True)
            so_far = len(kinds) * ROUNDS * IN_A_ROUND
            before = psutil.Process(server.pid).memory_info().rss
            asyncio.run(load(port, posts, IN_ALL - so_far))
            after = psutil.Process(server.pid).memory_info().rss
            growth = f"x {after / before:.3f} of that after {so_far:,}"
            print(f"  memory after {IN_ALL:,} requests: {after / 1e6:.0f} MB, {growth}")


def against(release: Path, model: Path, arrivals: Sequence[Any], count: int) -> None:
    print(f"Durable decisions a second with {CLIENTS} clients, turn about with the release (at least 0.9 of it)")
    with (
        serving(model, model.parent / "theirs", release) as (_, theirs),
        serving(model, model.parent / "ours") as (_, ours),
    ):
        posts = {port: traffic(arrivals) for port in (theirs, ours)}
        rates: dict[int, list[float]] = {port: [] for port in posts}
        for port in [theirs, ours, ours, theirs] * ROUNDS:
            rates[port].append(asyncio.run(load(port, posts[port], count))[0])
    ratios = np.divide(rates[ours], rates[theirs])
    print(f"  {np.median(rates[ours]):,.0f} against {np.median(rates[theirs]):,.0f}")
    print(f"  x {np.median(ratios):.2f}, in single rounds from {ratios.min():.2f} to {ratios.max():.2f}", flush=True)


def write_journal(state: Path, model: Path, arrivals: Sequence[Any], days: int, length: int) -> None:
    """One day is played, and SQL copies it for all but the last, which is played again."""
    some = enumerate(itertools.islice(itertools.cycle(arrivals), length))
    day = [("s", {"id": number, "weights": weights, "time": when}) for number, (weights, when) in some]
    with contextlib.closing(Journal(state / FILE_NAME)) as journal:
        Streams(Matcher.load(model), journal).answer_all([*day, ("s", {"reset": True}), *day])
    with contextlib.closing(sqlite3.connect(state / FILE_NAME)) as database:
        database.executescript(f"""
            PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;
            CREATE TEMP TABLE copied AS SELECT * FROM episodes WHERE serial = 1;
            CREATE TEMP TABLE last AS SELECT * FROM requests WHERE episode = 2;
            DELETE FROM requests WHERE episode = 2;
            UPDATE episodes SET serial = {days}, number = {days - 1} WHERE serial = 2;
            UPDATE streams SET episode = {days};
            UPDATE last SET episode = {days};
        """)
        for serial in range(2, days):
            database.execute("UPDATE copied SET serial = ?1, number = ?1 - 1", [serial])
            database.execute("INSERT INTO episodes SELECT * FROM copied")
            requests = "?, position, id, request, answer, expert_move FROM last WHERE position"
            database.execute(f"INSERT INTO requests SELECT {requests}", [serial])
        database.execute("INSERT INTO requests SELECT * FROM last")
        database.commit()


def restarts(model: Path, arrivals: Sequence[Any], length: int) -> None:
    print(f"Seconds from a start to being ready, with a last day of {length:,} arrivals (at most twice as many)")
    seconds: dict[int, list[float]] = {100: [], 1000: []}  # by the number of days
    for days in seconds:
        write_journal(model.parent / str(days), model, arrivals, days, length)
    for days in [*seconds] * 3:
        began = time.perf_counter()
        with serving(model, model.parent / str(days)) as (server, _):
            seconds[days].append(time.perf_counter() - began)
            server.kill()
    small, large = map(statistics.median, seconds.values())
    print(f"  {small:.2f} on {100 * length:,} arrivals, and {large:.2f} on {1000 * length:,}: x {large / small:.2f}")


def ratios(release: Path, scale: float) -> None:
    """The release trains the model, so that both can serve it. The journals take about 6 GB."""
    with tempfile.TemporaryDirectory(dir=".") as folder:
        run = Path(folder, "run").absolute()
        days = ["dataset=dispatch", "dataset.days=7", f"dataset.n_items={max(20, int(5000 * scale))}"]
        days += [f"dataset.n_arrivals={max(200, int(DAY * scale))}"]
        quick = ["trainer.max_steps=2", "trainer.threads=1", "report=false", "logger=csv", f"hydra.run.dir={run}"]
        subprocess.run(**command_in(release, "train", *days, *quick), stdout=subprocess.DEVNULL, check=True)
        ((_, _, dataset),) = models([str(run)])
        arrivals = arrivals_of(dataset, 10**5)
        against(release, run / "model.ckpt", arrivals, int(IN_A_ROUND * scale))
        restarts(run / "model.ckpt", arrivals, int(DAY * scale))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="*", metavar="RUN")
    parser.add_argument("--release", type=Path, metavar="FOLDER")
    parser.add_argument("--scale", type=float, default=1.0, help="the share of the full size, for a quick trial")
    given = parser.parse_args()
    if given.release:
        ratios(given.release, given.scale)
    else:
        decisions(Yardstick(), given.runs)
        http(Yardstick())
