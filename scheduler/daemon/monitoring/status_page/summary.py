"""The top of the page: one verdict, and a tile for each thing that an operator would check."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from scheduler.daemon.live.view import LiveView
from scheduler.daemon.monitoring.present import lost, point_states, present_verdict
from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.monitoring.status_page.finding import Finding, Level
from scheduler.daemon.monitoring.status_page.findings import broker_is_down, is_starting
from scheduler.daemon.monitoring.status_page.times import ago, when
from scheduler.domain.words import bound, count, element, energy, listed, money, power
from scheduler.report.readings import has_own_bound

_ABOUT_THE_PLAN = {
    "NonfirmCaseFailed",
    "NonfirmNoRiskHistory",
    "NonfirmNoPlan",
    "NonfirmNoPlanForTomorrow",
    "NonfirmPlanDegraded",
    "NonfirmPlanStale",
    "NonfirmRunFailing",
}
_ABOUT_LIVE_CONTROL = {"NonfirmLiveBlind", "NonfirmLiveBreach", "NonfirmLiveDegraded", "NonfirmPointSetAside"}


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
    if problems := [finding for finding in findings if finding.level != "notice"]:
        worst, others = problems[0], len(problems) - 1
        warning = "Degraded" if snapshot.degraded else "Needs attention"
        sentence = f"{worst.title}." + (f" {count(others, 'more problem')} below." if others else "")
        return Verdict(worst.level, "Act now" if worst.level == "fault" else warning, sentence)
    if snapshot.plan is None or snapshot.unready:
        return Verdict("waiting", "Starting" if is_starting(snapshot) else "Sending", snapshot.unready or "")
    ders, end = count(len(snapshot.plan.register), "DER"), when(snapshot, snapshot.plan.horizon.end)
    sentence = f"Checked limits for {ders} run until {end}."
    if snapshot.overrides:
        sentence += f" {count(len(snapshot.overrides), 'override')} in force."
    if live := snapshot.live:
        acting = [count(len(each), noun) for each, noun in ((live.trims, "trim"), (live.leases, "lease")) if each]
        sentence += f" {listed(acting)} in force." if acting else ""
    if (step := present_verdict(snapshot)) and step.inherited:
        has = "After a loss, the grid would have" if all(map(lost, step.inherited)) else "The grid has"
        sentence += f" {has} a breach that DERs do not cause: see the notes."
    return Verdict("ok", "All is well", sentence)


def tiles_of(snapshot: Snapshot, findings: Sequence[Finding]) -> list[Tile]:
    tiles = [_plan(snapshot, findings), *(tile(snapshot) for tile in (_loading, _feeds, _broker, _gateways, _guard))]
    return [*tiles, _live(snapshot, snapshot.live, findings)] if snapshot.live else tiles


def notes_of(snapshot: Snapshot) -> Iterator[str]:
    """What is worth knowing and needs no action."""
    if (step := present_verdict(snapshot)) and (flow := step.limit):
        yield f"With all limits used now, voltages are {flow.vm_min.value:.3f} to {flow.vm_max.value:.3f} p.u."
        exposed = step.exposure and step.exposure.loading
        if exposed and flow.loading and exposed.value > max(exposed.bound, flow.loading.value):
            yield f"If idle DERs ran as well, the worst loading would be {exposed.value:.0f}%."
    if step and step.cases > 1:
        yield f"The present limits hold in {step.cases:,} cases, of which pandapower judged {step.judged_cases:,}."
    if (plan := snapshot.plan) and (cost_mw := sum(verdict.margin_cost_mw for verdict in plan.verdicts)):
        cost_mwh = cost_mw * plan.horizon.step_hours
        cost = f"{energy(cost_mwh)} ({money(cost_mwh * plan.rules.allocation.curtailment_cost_eur_per_mwh)})"
        now = f", and {power(step.margin_cost_mw)} now" if step else ""
        yield f"Margins for forecast error cost {cost} in this plan{now}."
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


def _plan(snapshot: Snapshot, findings: Sequence[Finding]) -> Tile:
    level = next((finding.level for finding in findings if finding.alert in _ABOUT_THE_PLAN), None)
    if not (plan := snapshot.plan):
        return Tile("Plan", level or "waiting", "None yet", "A run is under way" if snapshot.runs.running_since else "")
    passed, steps = sum(verdict.passed for verdict in plan.verdicts), plan.horizon.count
    age = ago(snapshot, snapshot.runs.last_success or plan.created).capitalize()
    return Tile("Plan", level or "ok", age, f"{passed} of {count(steps, 'step')} passed the AC check")


def _loading(snapshot: Snapshot) -> Tile:
    plan, verdict = snapshot.plan, present_verdict(snapshot)
    if not (plan and verdict and verdict.limit and (worst := verdict.limit.loading)):
        return Tile("Worst loading", "waiting", "Unknown", "No loading is known for this step")
    inherited = any((breach.element, lost(breach)) == (worst.element, lost(worst)) for breach in verdict.inherited)
    own = f" (limit {bound(worst)})" if has_own_bound(plan, worst) else ""
    why, link = ("an inherited overload", "if") if inherited else ("if all limits are used", "and")
    why += f" {link} {lost(worst)} trips" if lost(worst) else ""
    detail = f"{element(plan, worst.element)}{own}, {why}"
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


def _live(snapshot: Snapshot, live: LiveView, findings: Sequence[Finding]) -> Tile:
    level = next((finding.level for finding in findings if finding.alert in _ABOUT_LIVE_CONTROL), None)
    good = sum(state.health == "good" for state in point_states(snapshot).values())
    detail = f"{good:,} of {count(len(live.points), 'point')} good" if live.last else "No cycle yet"
    return Tile(
        "Live control",
        level or ("ok" if live.last and live.last.estimated else "waiting"),
        live.mode.capitalize(),
        detail,
    )
