"""The metrics that follow the daemon from moment to moment."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from importlib.metadata import version

from prometheus_client import ProcessCollector

from scheduler.daemon.delivery.telemetry import DerState
from scheduler.daemon.monitoring.metrics.exposition import Metric, Value
from scheduler.daemon.monitoring.metrics.planned import HOUR, PERCENT
from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.domain.arrays import Floats

_version = cache(lambda: version("nonfirm"))
_PROCESS = ProcessCollector(registry=None)


def live_metrics(snapshot: Snapshot) -> Iterator[Metric]:
    for part in (_daemon, _runs, _feeds, _broker, _guard, _gateways, _present_step):
        yield from part(snapshot)
    for family in _PROCESS.collect():  # nothing where there is no /proc
        yield Metric(family.samples[0].name, family.documentation, family.samples[0].value)


def _daemon(snapshot: Snapshot) -> Iterator[Metric]:
    yield Metric("build_info", "Always 1; the label gives the release.", {_version(): 1}, "version")
    yield Metric("alive", "1 while the scheduler and the control loop turn, as /healthz.", snapshot.alive)
    yield Metric("ready", "1 while a plan covers the present and the broker has it, as /readyz.", snapshot.ready)
    yield Metric("degraded", "1 while the limits in force are a fallback.", snapshot.degraded)
    yield Metric("store_failing", "1 while nothing can be stored.", bool(snapshot.store_error))
    yield Metric("site_edit_broken", "1 while an edit of the site cannot be loaded.", bool(snapshot.runs.site_error))
    yield Metric("tomorrow_due", "1 from the day-ahead run until local midnight.", snapshot.tomorrow_due)
    yield Metric("tomorrow_planned", "1 if the plan reaches the end of tomorrow.", snapshot.tomorrow_covered)


def _runs(snapshot: Snapshot) -> Iterator[Metric]:
    runs = snapshot.runs
    yield Metric("runs_total", "Planning runs.", runs.counts, "outcome")
    yield Metric("last_success_timestamp_seconds", "When a run last gave a plan; 0 if never.", runs.last_success or 0)
    yield Metric("last_run_failed", "1 from a failed run until one succeeds.", bool(runs.error))
    yield Metric("last_run_duration_seconds", "How long the last run took, feeds included.", runs.last_seconds)
    yield Metric("replan_interval_seconds", "The time between runs.", snapshot.settings.schedule.replan_minutes * 60)
    yield Metric("scheduler_events_total", "Jobs that failed or were skipped.", snapshot.scheduler_events, "event")


def _feeds(snapshot: Snapshot) -> Iterator[Metric]:
    feeds = snapshot.feeds.items()
    up = {name: not feed.last_error for name, feed in feeds}
    ages = {name: (snapshot.now - (feed.last_success or snapshot.started)).total_seconds() for name, feed in feeds}
    yield Metric("feed_up", "1 if the feed's last poll succeeded.", up, "feed")
    yield Metric("feed_age_seconds", "Time since its last good answer, or else since start-up.", ages, "feed")
    yield Metric("feed_errors_total", "Polls that failed.", {name: feed.errors for name, feed in feeds}, "feed")


def _broker(snapshot: Snapshot) -> Iterator[Metric]:
    broker = snapshot.broker
    yield Metric("broker_connected", "1 while connected to the broker.", broker.connected)
    yield Metric("broker_refusing", "1 while it denies our messages.", broker.connected and bool(broker.error))
    yield Metric("broker_connects_total", "Connections made.", broker.connects)
    yield Metric("broker_denied_total", "Messages that it denied.", broker.denied)
    yield Metric("broker_undelivered_messages", "Schedules and limits it has not accepted yet.", broker.undelivered)
    yield Metric("revision", "The highest revision sent.", snapshot.revision)
    yield Metric("dropped_messages_total", "Gateways' messages that were dropped.", snapshot.dropped, "reason")


def _guard(snapshot: Snapshot) -> Iterator[Metric]:
    guard, handover = snapshot.guard, snapshot.handover
    caps = {override.der: override.limit_mw for override in snapshot.overrides}
    yield Metric("guard_tripped", "1 while every limit is held at its secure value.", guard.tripped)
    yield Metric("guard_trips_total", "Times the guard tripped.", guard.trips)
    yield Metric("handover_waiting_gateways", "Gateways whose cuts hold back raises.", len(handover.waiting_for))
    yield Metric("silent_gateways", "Gateways whose acknowledgement is overdue.", len(handover.silent))
    yield Metric("handover_degraded", "1 while planning around them has a fallback.", bool(handover.fallbacks))
    yield Metric("overrides", "Operators' caps in force.", len(caps))
    yield Metric("der_override_mw", "An operator's cap, while it is in force.", caps, "der")


def _gateways(snapshot: Snapshot) -> Iterator[Metric]:
    ids = snapshot.sent.ders
    states = {der: snapshot.ders.get(der) or DerState() for der in ids}

    def each(name: str, text: str, read: Callable[[DerState], Value]) -> Metric:
        return Metric(f"der_{name}", text, {der: read(state) for der, state in states.items()}, "der")

    limits = snapshot.sent.at(snapshot.now)
    silent = {der: der in snapshot.handover.silent for der in ids}
    exports = {der: snapshot.export_mw(der) for der in ids}
    yield Metric("der_limit_mw", "The limit in force, as sent.", _by_der(ids, limits.limit_mw), "der")
    yield Metric("der_secure_mw", "The secure limit in force, as sent.", _by_der(ids, limits.secure_mw), "der")
    yield Metric("der_silent", "1 while the gateway's acknowledgement is overdue.", silent, "der")
    yield Metric("der_export_mw", "The export reported in the last minute.", exports, "der")
    yield each("exceeding", "1 while that export is above the limit.", lambda der: der.exceeding)
    yield each("exceedances_total", "Readings above the limit this year.", lambda der: der.exceedances)
    yield each("year_curtailed_mwh", "Energy curtailed this year.", lambda der: der.curtailed_mwh)
    yield each("year_curtailed_seconds", "Time curtailed this year.", lambda der: der.curtailed_hours * HOUR)


def _present_step(snapshot: Snapshot) -> Iterator[Metric]:
    plan = snapshot.plan
    step = plan.horizon.index_of(snapshot.now) if plan else None
    yield Metric("plan_covers_present", "1 if the plan has a step for the present.", step is not None)
    if plan is None or step is None:
        return
    ids, verdict, price = plan.register.ids, plan.verdicts[step], plan.price_eur_per_mwh[step]
    yield Metric("price_eur_per_mwh", "The price in the present step.", None if math.isnan(price) else price)
    yield Metric("der_available_mw", "The forecast for this step.", _by_der(ids, plan.available_mw[step]), "der")
    yield Metric("der_allocated_mw", "The allocation in this step.", _by_der(ids, plan.allocated_mw[step]), "der")
    yield Metric("der_expected_mw", "The export expected in this step.", _by_der(ids, plan.expected_mw[step]), "der")
    cases = {"limit": verdict.limit, "secure": verdict.secure, "exposure": verdict.exposure}
    flows = {case: flow for case, flow in cases.items() if flow}
    loading = {case: flow.loading.value * PERCENT for case, flow in flows.items() if flow.loading}
    highest = {case: flow.vm_max.value for case, flow in flows.items()}
    lowest = {case: flow.vm_min.value for case, flow in flows.items()}
    yield Metric("worst_loading_ratio", "The highest AC loading in the present step, at full use.", loading, "case")
    yield Metric("highest_voltage_pu", "The highest AC voltage in the present step, at full use.", highest, "case")
    yield Metric("lowest_voltage_pu", "The lowest AC voltage in the present step, at full use.", lowest, "case")


def _by_der(ids: tuple[str, ...], values: Floats) -> dict[str, float]:
    return dict(zip(ids, values.tolist(), strict=True))
