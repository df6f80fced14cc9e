"""What a server tells Prometheus."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from lomar.serving.streams import Streams

LATENCIES = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 1.0)  # seconds
GAUGES = {
    "arrivals": "Arrivals in the present episode",
    "reward": "Our reward in the present episode",
    "expert_reward": "The expert's reward in the present episode",
    "floor": "The least reward that is promised now",
    "bank": "The bank with which the present episode began",
}


class Metrics:
    """Gauges are read from the streams when they are asked for. Counters begin at 0 with the process."""

    def __init__(self, streams: Streams) -> None:
        self._streams, self._registry = streams, CollectorRegistry()
        self.decisions: Counter[tuple[str, str]] = Counter()  # by stream and source
        self.errors: Counter[int] = Counter()  # by status
        self.margins: dict[str, float] = {}  # of each stream's last decision
        meaning = "From an arrival's request to its answer, the commit included"
        self.latency = Histogram("lomar_latency_seconds", meaning, buckets=LATENCIES, registry=self._registry)
        ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        for figure, meaning in GAUGES.items():
            gauge = GaugeMetricFamily(f"lomar_{figure}", meaning, labels=["stream"])
            for name in self._streams.names:
                gauge.add_metric([name], getattr(self._streams.matcher(name), figure))
            yield gauge
        margin = GaugeMetricFamily("lomar_margin", "The reward to spare after the last decision", labels=["stream"])
        for name, value in self.margins.items():
            margin.add_metric([name], value)
        decisions = CounterMetricFamily("lomar_decisions", "Decisions, by who made them", labels=["stream", "source"])
        for labels, count in self.decisions.items():
            decisions.add_metric(labels, count)
        errors = CounterMetricFamily("lomar_errors", "Requests to streams that were refused", labels=["status"])
        for status, count in self.errors.items():
            errors.add_metric([str(status)], count)
        yield from (margin, decisions, errors)
