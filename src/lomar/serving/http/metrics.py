"""What a server tells Prometheus."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric

from lomar.serving.http.schema import ERRORS
from lomar.serving.replaying import OpenStream
from lomar.serving.requests import EVENTS, Answer
from lomar.serving.streams import Streams
from lomar.serving.terms import short

LATENCIES = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 1.0)  # seconds
SOURCES = ("skip", "expert", "policy", "person")


def _expected_arrivals(stream: OpenStream) -> float:
    usual = stream.matcher.problem.n_arrivals or math.nan
    progress = stream.matcher.progress
    return usual if math.isnan(progress) else usual * progress


def _traffic_ratio(stream: OpenStream) -> float:
    return stream.matcher.arrivals / max(_expected_arrivals(stream), 1)


def _weight_ratio(stream: OpenStream) -> float:
    return stream.weight / stream.edges / stream.matcher.trained.unit if stream.edges else math.nan


GAUGES: dict[str, tuple[str, Callable[[OpenStream], float]]] = {
    "episode": ("The number of the present episode", lambda own: own.matcher.episode),
    "episode_age_seconds": ("The time since the present episode began", lambda own: time.time() - own.began),
    "arrivals": ("Arrivals in the present episode", lambda own: own.matcher.arrivals),
    "reward": ("Our reward in the present episode", lambda own: own.matcher.reward),
    "expert_reward": ("The expert's reward in the present episode", lambda own: own.matcher.expert_reward),
    "floor": ("The least reward that is promised now, but for the shortfall", lambda own: own.matcher.floor),
    "bank": ("The bank with which the present episode began", lambda own: own.matcher.bank),
    "shortfall": ("By how much events have weakened the promise", lambda own: own.matcher.shortfall),
    "expected_arrivals": ("By the last arrival's time or, with no clock, in a whole episode", _expected_arrivals),
    "traffic_ratio": ("Arrivals in the present episode, over those expected", _traffic_ratio),
    "weight_ratio": ("The mean weight of an edge in the present episode, over that in training", _weight_ratio),
}


class Metrics:
    """Gauges are read from the streams when they are asked for. Counters begin at 0 with the process."""

    def __init__(self, streams: Streams) -> None:
        self._streams = streams
        self._registry = CollectorRegistry()
        self._counts: defaultdict[str, Counter[str]] = defaultdict(Counter)  # by stream, and then by what is counted
        self._margins: dict[str, float] = {}  # of the streams in which it is known
        self.errors = Counter(dict.fromkeys(ERRORS, 0))  # by status
        self.reload_failed = False
        meaning = "From an arrival's request to its answer, the commit included"
        self._latency = Histogram("lomar_latency_seconds", meaning, buckets=LATENCIES, registry=self._registry)
        ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def count(self, name: str, decision: Answer, seconds: float) -> None:
        counts = self._counts[name]
        self._margins[name] = decision["margin"]
        counts[decision["source"]] += 1
        counts["skips" if decision["item"] is None else "matches"] += 1
        self._latency.observe(seconds)

    def count_one(self, name: str, what: str) -> None:
        """One of `EVENTS`, or a request that was left "unserved"."""
        self._counts[name][what] += 1

    def forget_margin(self, name: str) -> None:
        """After an event or a reset. It is worked out when it is next asked for."""
        self._margins.pop(name, None)

    def forget(self, name: str) -> None:
        self._counts.pop(name, None)
        self.forget_margin(name)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        yield from self._of_streams({name: self._streams.stream(name) for name in self._streams.names})
        errors = CounterMetricFamily("lomar_errors", "Requests that were refused", labels=["status"])
        for status, count in self.errors.items():
            errors.add_metric([str(status)], count)
        yield errors
        yield GaugeMetricFamily("lomar_journal_writable", "0 if the last write failed", not self._streams.trouble)
        yield GaugeMetricFamily("lomar_reload_failed", "1 if the last new model was refused", self.reload_failed)
        yield InfoMetricFamily("lomar_model", "The latest model", {"id": short(self._streams.model)})

    def _of_streams(self, streams: dict[str, OpenStream]) -> Iterator[Metric]:
        for figure, (meaning, read) in GAUGES.items():
            gauge = GaugeMetricFamily(f"lomar_{figure}", meaning, labels=["stream"])
            for name, stream in streams.items():
                gauge.add_metric([name], read(stream))
            yield gauge
        margin = GaugeMetricFamily("lomar_margin", "The reward to spare on the worst future", labels=["stream"])
        for name, stream in streams.items():
            if name not in self._margins:
                self._margins[name] = stream.matcher.margin
            margin.add_metric([name], self._margins[name])
        yield margin
        yield from self._counters(list(streams))

    def _counters(self, streams: list[str]) -> Iterator[Metric]:
        events = CounterMetricFamily("lomar_events", "Events that changed something", labels=["stream", "kind"])
        unserved = CounterMetricFamily("lomar_unserved_musts", "Must-serve requests left unserved", labels=["stream"])
        decisions = CounterMetricFamily("lomar_decisions", "Decisions, by who made them", labels=["stream", "source"])
        matches = CounterMetricFamily("lomar_matches", "Arrivals that got an item", labels=["stream"])
        skips = CounterMetricFamily("lomar_skips", "Arrivals that got none", labels=["stream"])
        for name in streams:
            counts = self._counts[name]
            matches.add_metric([name], counts["matches"])
            skips.add_metric([name], counts["skips"])
            for source in SOURCES:
                decisions.add_metric([name, source], counts[source])
            for kind in EVENTS:
                events.add_metric([name, kind], counts[kind])
            unserved.add_metric([name], counts["unserved"])
        yield from (decisions, matches, skips, events, unserved)
