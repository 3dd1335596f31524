"""Prometheus metrics. Those of jobs come from Redis, so every API process reports the same totals."""

from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, Counter, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from pellucid.jobs.errors import PassingError
from pellucid.jobs.ledger import Ledger
from pellucid.jobs.script import BUCKETS


def create_metrics(ledger: Ledger) -> tuple[CollectorRegistry, Counter]:
    """The registry, and its counter of requests."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Jobs(ledger))
    labels = ("operation", "status")
    return registry, Counter("pellucid_http_requests", "Requests to this process.", labels, registry=registry)


class _Jobs(Collector):
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def collect(self) -> Iterator[Metric]:
        try:
            found = self._ledger.totals()
        except PassingError:
            found = {}
        yield GaugeMetricFamily("pellucid_redis_up", "Whether Redis answers.", bool(found))
        if not found:
            return
        totals = {name: int(value) for name, value in found["totals"].items()}
        depth = GaugeMetricFamily("pellucid_queue_depth", "Queued jobs.", labels=["lane"])
        for lane, length in found["queued"].items():
            depth.add_metric([lane], length)
        yield depth
        yield GaugeMetricFamily("pellucid_jobs_running", "Running jobs.", found["running"])
        yield GaugeMetricFamily("pellucid_workers", "Workers that are ready.", len(found["workers"]))
        yield GaugeMetricFamily("pellucid_stored_bytes", "Bytes of all jobs.", totals.get("stored_bytes", 0))
        yield GaugeMetricFamily("pellucid_webhooks_pending", "Webhooks still to send.", found["webhooks_due"])
        yield CounterMetricFamily("pellucid_jobs_accepted", "Accepted jobs.", totals.get("accepted", 0))
        yield CounterMetricFamily(
            "pellucid_job_retries", "Jobs that lost a worker.", totals.get("retries", 0)
        )
        yield _by_outcome(totals, "ended", "jobs_ended", "Jobs that ended.", "succeeded failed cancelled")
        yield _by_outcome(
            totals, "webhooks", "webhook_attempts", "Webhooks sent.", "delivered pending failed"
        )
        yield _histogram(totals, "wait", "From acceptance to the first start.")
        yield _histogram(totals, "run", "From the last start to the end.")


def _by_outcome(totals: dict[str, int], field: str, name: str, description: str, outcomes: str) -> Metric:
    family = CounterMetricFamily(f"pellucid_{name}", description, labels=["outcome"])
    for outcome in outcomes.split():
        family.add_metric([outcome], totals.get(f"{field}:{outcome}", 0))
    return family


def _histogram(totals: dict[str, int], name: str, description: str) -> Metric:
    bounds = [*(str(float(bound)) for bound in BUCKETS), "+Inf"]
    counts = accumulate(totals.get(f"{name}:{index + 1}", 0) for index in range(len(bounds)))
    return HistogramMetricFamily(
        f"pellucid_job_{name}_seconds",
        description,
        buckets=list(zip(bounds, counts, strict=True)),
        sum_value=totals.get(f"{name}:milliseconds", 0) / 1000,
    )
