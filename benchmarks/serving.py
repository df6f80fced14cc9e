"""The cost of a decision, in a process and over HTTP on loopback. Keep the machine idle.

    python benchmarks/serving.py [RUN ...]

Each RUN is the folder of a model that was trained on a table. With none, models are fitted to generated logs.
"""

import asyncio
import itertools
import json
import re
import statistics
import subprocess
import sys
import tempfile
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

CLIENTS, ROUNDS, IN_A_ROUND, IN_ALL = 16, 5, 8000, 1_000_000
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


def arrivals_of(dataset: Dataset, most: int) -> list[tuple[dict[str, float], float | None]]:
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


def traffic(arrivals: Sequence[tuple[dict[str, float], float | None]]) -> Iterator[bytes]:
    """Four streams, each going through the same day again and again."""
    bodies = [json.dumps({"weights": weights, "time": when})[1:] for weights, when in arrivals]
    for number, body in enumerate(itertools.cycle([*bodies, "}"])):
        route, text = "reset" if body == "}" else "arrivals", f'{{"id": {number}{"," * (body != "}")}{body}'
        rest = f"HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(text)}\r\n\r\n{text}"
        for stream in range(4):
            yield f"POST /streams/s{stream}/{route} {rest}".encode()


def http(_: Yardstick) -> None:
    print(f"lomar-serve with 5,000 couriers and {CLIENTS} clients (at least half the rate of /health)")
    fitting = fitting_of(GENERATED["5,000 couriers"])
    posts, gets = (
        traffic(arrivals_of(fitting.trial.dataset, 10**5)),
        itertools.repeat(b"GET /health HTTP/1.1\r\nHost: localhost\r\n\r\n"),
    )
    # The usual temporary folder may be in memory, with no disk to wait for.
    with tempfile.TemporaryDirectory(dir=".") as folder:
        fitting.model.save(model := Path(folder, "model.ckpt"))
        command = [Path(sys.executable).with_name("lomar-serve"), model, "--state", folder, "--port", "0"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
            try:
                port = next(int(found[1]) for line in server.stderr if (found := re.search(r"127.0.0.1:(\d+)", line)))
                rounds = [[asyncio.run(load(port, own, IN_A_ROUND)) for own in (gets, posts)] for _ in range(ROUNDS)]
                health, durable = np.median([[speed for speed, _ in pair] for pair in rounds], 0)
                ratio = np.median([pair[1][0] / pair[0][0] for pair in rounds])
                p50, p99 = np.percentile([pair[1][1] for pair in rounds], [50, 99]) * 1e3
                print(f"  {durable:,.0f} durable decisions a second, {ratio:.2f} of the {health:,.0f} of /health")
                print(f"  p50 {p50:.1f} ms, p99 {p99:.1f} ms", flush=True)
                before = psutil.Process(server.pid).memory_info().rss
                asyncio.run(load(port, posts, IN_ALL - ROUNDS * IN_A_ROUND))
                after = psutil.Process(server.pid).memory_info().rss
                growth = f"x {after / before:.3f} of that after {ROUNDS * IN_A_ROUND:,}"
                print(f"  memory after {IN_ALL:,} arrivals: {after / 1e6:.0f} MB, {growth}")
            finally:
                server.terminate()


if __name__ == "__main__":
    decisions(Yardstick(), sys.argv[1:])
    http(Yardstick())
