"""Prometheus metrics. They are kept in the store, so any gateway reports the whole service."""

from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from store.health import BUCKET_SECONDS, Snapshot

_COUNTERS = {
    "submitted": ("tailbound_jobs_submitted", "Jobs accepted.", ["kind"]),
    "ended": ("tailbound_jobs_ended", "Jobs that reached a final state.", ["kind", "state"]),
    "retries": ("tailbound_job_retries", "Jobs queued again after starting.", ["kind", "cause"]),
}
_HISTOGRAMS = {
    "wait": ("tailbound_job_wait_seconds", "From acceptance to the first attempt."),
    "duration": ("tailbound_job_duration_seconds", "From the first attempt to the end."),
}


class _SnapshotCollector(Collector):
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def collect(self) -> Iterator[Metric]:
        state = self._snapshot
        yield _by_queue("tailbound_queue_depth", "Jobs waiting.", state.queued)
        yield _by_queue("tailbound_workers", "Workers that answer.", state.workers)
        yield GaugeMetricFamily("tailbound_jobs_running", "Jobs under a lease.", state.running)
        yield GaugeMetricFamily("tailbound_store_used_bytes", "Memory in use.", state.used_bytes)
        yield GaugeMetricFamily("tailbound_store_limit_bytes", "0 for none.", state.limit_bytes)
        for series, (name, description, labels) in _COUNTERS.items():
            counter = CounterMetricFamily(name, description, labels=labels)
            for key, value in sorted(state.counters.items()):
                if key[0] == series:
                    counter.add_metric(key[1:], value)
            yield counter
        for series, (name, description) in _HISTOGRAMS.items():
            histogram = HistogramMetricFamily(name, description, labels=["kind"])
            for kind in sorted({key[1] for key in state.counters if key[0] == series}):
                counts = (state.counters.get((series, kind, edge), 0) for edge in BUCKET_SECONDS)
                buckets = list(zip(BUCKET_SECONDS, accumulate(counts), strict=True))
                histogram.add_metric([kind], buckets, state.counters[series, kind, "sum"] / 1000)
            yield histogram


def _by_queue(name: str, description: str, values: dict[str, int]) -> Metric:
    gauge = GaugeMetricFamily(name, description, labels=["queue"])
    for queue, value in values.items():
        gauge.add_metric([queue], value)
    return gauge


def render_metrics(snapshot: Snapshot) -> bytes:
    return generate_latest(_SnapshotCollector(snapshot))
