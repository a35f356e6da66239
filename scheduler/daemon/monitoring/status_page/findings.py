"""What is wrong, and what to do about it. Each finding has an alert, and so an entry in the runbook."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.monitoring.status_page.finding import Finding
from scheduler.daemon.monitoring.status_page.input_findings import cap_findings, input_findings
from scheduler.daemon.monitoring.status_page.live_findings import live_findings
from scheduler.daemon.monitoring.status_page.times import ago, when
from scheduler.domain.words import count, listed

GRACE = timedelta(minutes=10)
"""How long a run may take before its plan is missed."""


def findings_of(snapshot: Snapshot) -> list[Finding]:
    """Faults first, notices last."""
    parts = _daemon, _broker, _runs, input_findings, _gateways, _stations, live_findings, cap_findings
    found = [finding for part in parts for finding in part(snapshot)]
    return sorted(found, key=lambda finding: ("fault", "warning", "notice").index(finding.level))


def is_starting(snapshot: Snapshot) -> bool:
    """Whether the first run is still within its time."""
    return not any(snapshot.runs.counts.values()) and snapshot.now - snapshot.started < GRACE


def broker_is_down(snapshot: Snapshot) -> bool:
    return not snapshot.broker.connected and bool(snapshot.broker.error or not is_starting(snapshot))


def _daemon(snapshot: Snapshot) -> Iterator[Finding]:
    if not snapshot.alive:
        yield Finding(
            "fault",
            "NonfirmStalled",
            "The daemon has stalled",
            "It still answers, but its scheduler or control loop has stopped. What follows may be out of date.",
            "Keep its log, then restart it.",
        )
    if snapshot.store_error:
        yield Finding(
            "fault",
            "NonfirmCannotStore",
            "Nothing can be stored, so gateways hold their secure limits",
            snapshot.store_error,
            "Free space on the store's disk, or repair it. The daemon resumes by itself.",
        )
    plan = snapshot.plan
    if (plan is None or plan.horizon.index_of(snapshot.now) is None) and not is_starting(snapshot):
        yield Finding(
            "fault",
            "NonfirmNoPlan",
            "No plan covers the present",
            "Gateways follow their firm capacity until there is one.",
            "Run nonfirm plan on the site to see what stops it.",
        )


def _broker(snapshot: Snapshot) -> Iterator[Finding]:
    broker = snapshot.broker
    if broker.connected and broker.error:
        yield Finding(
            "fault",
            "NonfirmBrokerRefusing",
            "The broker refuses our messages",
            broker.error,
            "Check that its access list lets the daemon write this site's topics.",
        )
    if broker_is_down(snapshot):
        yield Finding(
            "fault",
            "NonfirmBrokerDown",
            f"No connection to the broker since {when(snapshot, broker.since or snapshot.started)}",
            f"Gateways get no new limits and fall back to their secure ones.\n{broker.error or ''}",
            "Check the broker and the network to it. The daemon reconnects and republishes by itself.",
        )


def _gateways(snapshot: Snapshot) -> Iterator[Finding]:
    if exceeding := [der for der, state in snapshot.ders.items() if state.exceeding]:
        importing = all((snapshot.export_mw(der) or 0) < 0 for der in exceeding)
        yield Finding(
            "fault",
            "NonfirmLimitExceeded",
            f"{'Import' if importing else 'Export'} above the limit at {listed(exceeding)}",
            "The plan is safe only while every DER keeps to its limit.",
            "Check the loading in SCADA and call the owner. Disconnect the DER if the grid is at risk.",
        )
    if snapshot.guard.since:
        causes = {"running": "Running though planned as idle", "no_telemetry": "Planned as idle, without telemetry"}
        suspects = {kind: [der for der, own in snapshot.guard.suspects.items() if own == kind] for kind in causes}
        yield Finding(
            "warning",
            "NonfirmGuardTripped",
            f"The guard dropped every limit to its secure value at {when(snapshot, snapshot.guard.since)}",
            "\n".join(f"{causes[kind]}: {listed(ders)}." for kind, ders in suspects.items() if ders),
            "Nothing at once: a new plan takes over. If it recurs, check that DER's marginal cost and telemetry.",
        )
    if snapshot.handover.fallbacks:
        yield Finding(
            "warning",
            "NonfirmHandoverDegraded",
            "The limits around silent gateways are a fallback",
            "\n".join(snapshot.handover.fallbacks),
            "If an element is named, watch it in SCADA and call the owners: no new limit can protect it.",
        )
    if silent := snapshot.handover.silent:
        yield Finding(
            "warning",
            "NonfirmGatewaySilent",
            f"{count(len(silent), 'silent gateway')}: {listed(list(silent))}",
            f"An acknowledgement has been owed since {when(snapshot, min(silent.values()))}. "
            "Room is kept for the old limits, so other DERs may get less.",
            "Ask the owner to check the gateway and its link.",
        )


def _stations(snapshot: Snapshot) -> Iterator[Finding]:
    if failing := [station for station in snapshot.stations if station.problem or not station.connected]:
        causes = (
            f"{station.name}: {station.problem or f'no link since {when(snapshot, station.since)}'}"
            for station in failing
        )
        yield Finding(
            "warning",
            "NonfirmStationFailing",
            f"Trouble on IEC 104 at {listed([station.name for station in failing])}",
            "\n".join(causes),
            "Check the station and its link. Its plants keep their last set point; new cuts may not reach them.",
        )


def _runs(snapshot: Snapshot) -> Iterator[Finding]:
    runs, schedule = snapshot.runs, snapshot.settings.schedule
    if runs.error:
        yield Finding(
            "warning",
            "NonfirmRunFailing",
            "The last run failed",
            runs.error,
            "Remove that cause. The daemon tries again by itself, and an earlier plan stays in force.",
        )
    if is_starting(snapshot):
        return
    if runs.last_success and snapshot.now - runs.last_success > 2 * timedelta(minutes=schedule.replan_minutes) + GRACE:
        yield Finding(
            "warning",
            "NonfirmPlanStale",
            f"The plan is stale: the last good run was {ago(snapshot, runs.last_success)}",
            "Its limits rest on old forecasts.",
            "Look in the log for a run that failed or never ended.",
        )
    local = snapshot.now.astimezone(snapshot.settings.zone)
    due = datetime.combine(local.date(), schedule.day_ahead, local.tzinfo)
    if snapshot.plan and not snapshot.tomorrow_covered and snapshot.now > due + GRACE:
        yield Finding(
            "warning",
            "NonfirmNoPlanForTomorrow",
            f"Tomorrow is not planned, though it was due at {when(snapshot, due)}",
            f"The plan ends {when(snapshot, snapshot.plan.horizon.end)}; gateways then follow their firm capacity.",
            "Run nonfirm plan on the site to see what stops it.",
        )
