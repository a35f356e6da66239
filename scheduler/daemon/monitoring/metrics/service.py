"""The metrics that follow the daemon from moment to moment."""

from collections.abc import Callable, Iterator
from functools import cache
from importlib.metadata import version

from prometheus_client import ProcessCollector

from scheduler.daemon.delivery.telemetry import DerState
from scheduler.daemon.limits.timetable import IMPORT
from scheduler.daemon.monitoring.metrics.exposition import Metric, Value, by_der
from scheduler.daemon.monitoring.metrics.planned import HOUR
from scheduler.daemon.monitoring.snapshot import Snapshot

_version = cache(lambda: version("nonfirm"))
_PROCESS = ProcessCollector(registry=None)


def service_metrics(snapshot: Snapshot) -> Iterator[Metric]:
    for part in (_daemon, _runs, _feeds, _broker, _guard, _overrides, _gateways, _caps, _stations):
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
    yield Metric("guard_tripped", "1 while every limit is held at its secure value.", guard.tripped)
    yield Metric("guard_trips_total", "Times the guard tripped.", guard.trips)
    yield Metric("handover_waiting_gateways", "Gateways whose cuts hold back raises.", len(handover.waiting_for))
    yield Metric("silent_gateways", "Gateways whose acknowledgement is overdue.", len(handover.silent))
    yield Metric("handover_degraded", "1 while planning around them has a fallback.", bool(handover.fallbacks))


def _gateways(snapshot: Snapshot) -> Iterator[Metric]:
    ids = snapshot.sent.ders
    states = {der: snapshot.ders.get(der) or DerState() for der in ids}

    def each(name: str, text: str, read: Callable[[DerState], Value]) -> Metric:
        return Metric(f"der_{name}", text, {der: read(state) for der, state in states.items()}, "der")

    limits = snapshot.sent.at(snapshot.now)
    importers = {der.id for der in snapshot.plan.register if der.import_capacity_mw} if snapshot.plan else set()
    imports = {
        der: mw for der, mw in by_der(ids, snapshot.sent.tiers_at(snapshot.now)[IMPORT]).items() if der in importers
    }
    silent = {der: der in snapshot.handover.silent for der in ids}
    exports = {der: snapshot.export_mw(der) for der in ids}
    yield Metric("der_limit_mw", "The limit in force, as sent.", by_der(ids, limits.limit_mw), "der")
    yield Metric("der_secure_mw", "The secure limit in force, as sent.", by_der(ids, limits.secure_mw), "der")
    yield Metric("der_import_limit_mw", "The import limit in force, as sent.", imports, "der")
    yield Metric("der_silent", "1 while the gateway's acknowledgement is overdue.", silent, "der")
    yield Metric("der_export_mw", "The export reported in the last minute.", exports, "der")
    yield each("exceeding", "1 while that export is above the limit.", lambda der: der.exceeding)
    yield each("exceedances_total", "Readings above the limit this year.", lambda der: der.exceedances)
    yield each("year_curtailed_mwh", "Energy curtailed this year.", lambda der: der.curtailed_mwh)
    yield each("year_curtailed_seconds", "Time curtailed this year.", lambda der: der.curtailed_hours * HOUR)


def _overrides(snapshot: Snapshot) -> Iterator[Metric]:
    caps = {cap.der: cap.limit_mw for cap in snapshot.overrides if cap.scope == "der" and cap.limit_mw is not None}
    every = {
        (cap.target, direction): mw
        for cap in snapshot.overrides
        for direction, mw in (("export", cap.limit_mw), ("import", cap.import_limit_mw))
        if mw is not None
    }
    yield Metric("overrides", "Operators' caps in force.", len(snapshot.overrides))
    yield Metric("der_override_mw", "An operator's cap on one DER's export, while it is in force.", caps, "der")
    yield Metric("override_mw", "Any such cap: on a DER, a group or the site.", every, "target", "direction")


def _caps(snapshot: Snapshot) -> Iterator[Metric]:
    allowances = {(each.der.id, each.direction): each for each in snapshot.allowances}
    used = {key: each.share for key, each in allowances.items()}
    owed = {key: each.compensation_eur for key, each in allowances.items()}
    spent = {der for (der, _), each in allowances.items() if each.spent}
    near = {der for (der, _), each in allowances.items() if each.near} - spent
    yield Metric("der_cap_used_ratio", "The part of its nearest cap used this contract year.", used, "der", "direction")
    yield Metric("der_compensation_eur", "What curtailment beyond its caps costs so far.", owed, "der", "direction")
    yield Metric("ders_near_cap", "DERs that have used 80% of a cap, and spent none.", len(near))
    yield Metric("ders_cap_spent", "DERs that have spent a cap.", len(spent))


def _stations(snapshot: Snapshot) -> Iterator[Metric]:
    connected = {station.name: station.connected for station in snapshot.stations}
    failing = {station.name: bool(station.problem) or not station.connected for station in snapshot.stations}
    yield Metric("station_connected", "1 while the IEC 104 link to this station is up.", connected, "station")
    yield Metric(
        "station_failing", "1 while it is down, or the station or a plant on it is astray.", failing, "station"
    )
