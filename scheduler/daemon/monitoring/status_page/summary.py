"""The top of the page: one verdict, and a tile for each thing that an operator would check."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.monitoring.status_page.findings import Finding, Level, broker_is_down, is_starting
from scheduler.daemon.monitoring.status_page.times import ago, when
from scheduler.domain.plan import StepVerdict
from scheduler.domain.words import count, element, listed

_ABOUT_THE_PLAN = {
    "NonfirmNoPlan",
    "NonfirmNoPlanForTomorrow",
    "NonfirmPlanDegraded",
    "NonfirmPlanStale",
    "NonfirmRunFailing",
}


class Verdict(NamedTuple):
    level: Level
    headline: str
    sentence: str


class Tile(NamedTuple):
    name: str
    level: Level
    value: str
    detail: str


def verdict_of(snapshot: Snapshot, findings: Sequence[Finding]) -> Verdict:
    if findings:
        worst, others = findings[0], len(findings) - 1
        warning = "Degraded" if snapshot.degraded else "Needs attention"
        sentence = f"{worst.title}." + (f" {count(others, 'more problem')} below." if others else "")
        return Verdict(worst.level, "Act now" if worst.level == "fault" else warning, sentence)
    if snapshot.plan is None or snapshot.unready:
        return Verdict("waiting", "Starting" if is_starting(snapshot) else "Sending", snapshot.unready or "")
    ders, end = count(len(snapshot.plan.register), "DER"), when(snapshot, snapshot.plan.horizon.end)
    sentence = f"Checked limits for {ders} run until {end}."
    if snapshot.overrides:
        sentence += f" {count(len(snapshot.overrides), 'override')} in force."
    if (step := _present(snapshot)) and step.inherited:
        sentence += " The grid has a breach that DERs do not cause: see the notes."
    return Verdict("ok", "All is well", sentence)


def tiles_of(snapshot: Snapshot, findings: Sequence[Finding]) -> list[Tile]:
    return [_plan(snapshot, findings), *(tile(snapshot) for tile in (_loading, _feeds, _broker, _gateways, _guard))]


def notes_of(snapshot: Snapshot) -> Iterator[str]:
    """What is worth knowing and needs no action."""
    if (step := _present(snapshot)) and (flow := step.limit):
        yield f"With all limits used now, voltages are {flow.vm_min.value:.3f} to {flow.vm_max.value:.3f} p.u."
        exposed = step.exposure and step.exposure.loading
        if exposed and flow.loading and exposed.value > max(exposed.bound, flow.loading.value):
            yield f"If idle DERs ran as well, the worst loading would be {exposed.value:.0f}%."
    if snapshot.guard.running:
        yield f"Planned as running whatever the price, on the guard's evidence: {listed(snapshot.guard.running)}."
    if not snapshot.settings.mqtt.require_ack:
        yield "require_ack is off: a gateway that misses a cut goes unnoticed."
    if not snapshot.settings.guard.require_telemetry:
        yield "require_telemetry is off: an idle DER that starts without reporting it goes unnoticed."
    if plan := snapshot.plan:
        if lowered := list(dict.fromkeys(promise.der for promise in plan.broken_promises)):
            yield f"Promised limits were lowered for safety at {listed(lowered)}."
        told = {fallback.message for fallback in plan.fallbacks}
        yield from (warning for warning in plan.warnings if warning not in told)


def _present(snapshot: Snapshot) -> StepVerdict | None:
    if snapshot.plan and (step := snapshot.plan.horizon.index_of(snapshot.now)) is not None:
        return snapshot.plan.verdicts[step]
    return None


def _plan(snapshot: Snapshot, findings: Sequence[Finding]) -> Tile:
    level = next((finding.level for finding in findings if finding.alert in _ABOUT_THE_PLAN), None)
    if not (plan := snapshot.plan):
        return Tile("Plan", level or "waiting", "None yet", "A run is under way" if snapshot.runs.running_since else "")
    passed, steps = sum(verdict.passed for verdict in plan.verdicts), plan.horizon.count
    age = ago(snapshot, snapshot.runs.last_success or plan.created).capitalize()
    return Tile("Plan", level or "ok", age, f"{passed} of {count(steps, 'step')} passed the AC check")


def _loading(snapshot: Snapshot) -> Tile:
    plan, verdict = snapshot.plan, _present(snapshot)
    if not (plan and verdict and verdict.limit and (worst := verdict.limit.loading)):
        return Tile("Worst loading", "waiting", "Unknown", "No loading is known for this step")
    inherited = any(breach.element == worst.element for breach in verdict.inherited)
    detail = f"{element(plan, worst.element)}, {'an inherited overload' if inherited else 'if all limits are used'}"
    return Tile("Worst loading", "warning" if inherited or not verdict.passed else "ok", f"{worst.value:.0f}%", detail)


def _feeds(snapshot: Snapshot) -> Tile:
    feeds = snapshot.feeds
    if not feeds:
        return Tile("Feeds", "waiting" if is_starting(snapshot) else "ok", "None", "No feed has been read")
    if down := [name for name, feed in feeds.items() if feed.last_error]:
        return Tile("Feeds", "warning", f"{len(down)} down", listed(down).capitalize())
    return Tile("Feeds", "ok", f"{len(feeds)} up", listed(list(feeds)).capitalize())


def _broker(snapshot: Snapshot) -> Tile:
    broker, mqtt = snapshot.broker, snapshot.settings.mqtt
    address = f"{mqtt.host}:{mqtt.port}"
    if broker_is_down(snapshot):
        return Tile("Broker", "fault", "Down", address)
    if not broker.connected:
        return Tile("Broker", "waiting", "Connecting", address)
    if broker.error:
        return Tile("Broker", "fault", "Refusing", f"{count(broker.denied, 'message')} denied")
    if broker.undelivered:
        return Tile("Broker", "waiting", "Sending", f"{count(broker.undelivered, 'message')} to go")
    return Tile("Broker", "ok", "Connected", address)


def _gateways(snapshot: Snapshot) -> Tile:
    handover, states = snapshot.handover, snapshot.ders.values()
    current = sum(state.revision is not None and state.acknowledged == state.revision for state in states)
    everyone = 0 < current == len(snapshot.sent.ders)
    tally = f"All {current:,}" if everyone else f"{current:,} of {len(snapshot.sent.ders):,}" if current else "None"
    if exceeding := sum(state.exceeding for state in states):
        return Tile("Gateways", "fault", f"{exceeding:,} over limit", f"{tally} confirmed their limits")
    if handover.silent:
        return Tile("Gateways", "warning", f"{len(handover.silent):,} silent", f"{tally} confirmed their limits")
    if handover.since:
        return Tile("Gateways", "waiting", "Handover", f"Raises wait for {count(len(handover.waiting_for), 'cut')}")
    return Tile("Gateways", "ok" if everyone else "waiting", tally, "confirmed their limits")


def _guard(snapshot: Snapshot) -> Tile:
    guard = snapshot.guard
    if guard.since:
        return Tile("Guard", "warning", "Tripped", f"Secure limits since {when(snapshot, guard.since)}")
    return Tile("Guard", "ok", "Watching", f"{count(guard.trips, 'trip')} since {when(snapshot, snapshot.started)}")
