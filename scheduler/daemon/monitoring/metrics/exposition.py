"""From values to Prometheus's text format. Nothing is kept between scrapes, so a removed DER leaves no series."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Value = float | datetime | None
"""None gives no sample."""


class Metric(NamedTuple):
    name: str
    """Without `nonfirm_`. One that ends in `_total` is a counter."""
    help: str
    value: Value | Mapping[str, Value]
    label: str = ""
    """The name of the label that the keys of `value` fill."""


def exposition(site: str, metrics: Iterable[Metric]) -> bytes:
    registry = CollectorRegistry()
    registry.register(_SiteCollector(site, metrics))
    return generate_latest(registry)


@dataclass(eq=False)
class _SiteCollector(Collector):
    site: str
    metrics: Iterable[Metric]

    def collect(self) -> Iterator[CounterMetricFamily | GaugeMetricFamily]:
        for metric in self.metrics:
            kind = CounterMetricFamily if metric.name.endswith("_total") else GaugeMetricFamily
            labels = ["site", metric.label] if metric.label else ["site"]
            family = kind(f"nonfirm_{metric.name}", metric.help, labels=labels)
            for key, value in metric.value.items() if isinstance(metric.value, Mapping) else [("", metric.value)]:
                if value is not None:
                    number = value.timestamp() if isinstance(value, datetime) else float(value)
                    family.add_metric([self.site, key][: len(labels)], number)
            yield family
