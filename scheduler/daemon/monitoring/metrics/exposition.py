"""From values to Prometheus's text format. Nothing is kept between scrapes, so a removed DER leaves no series."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from scheduler.domain.arrays import Floats

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Value = float | datetime | None
"""None or NaN gives no sample."""


class Metric:
    """`name` is without `nonfirm_`; one that ends in `_total` is a counter.

    The keys of `value` fill the labels: a string for one, a tuple for several.
    """

    def __init__(self, name: str, help: str, value: Value | Mapping[Any, Value], *labels: str) -> None:
        self.name, self.help, self.value, self.labels = name, help, value, labels


def by_der(ids: tuple[str, ...], values: Floats) -> dict[str, float]:
    return dict(zip(ids, values.tolist(), strict=True))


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
            family = kind(f"nonfirm_{metric.name}", metric.help, labels=["site", *metric.labels])
            for key, value in metric.value.items() if isinstance(metric.value, Mapping) else [((), metric.value)]:
                number = value.timestamp() if isinstance(value, datetime) else value
                if number is not None and math.isfinite(number):
                    family.add_metric([self.site, *([key] if isinstance(key, str) else key)], float(number))
            yield family
