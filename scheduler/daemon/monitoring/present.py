"""The present step, as the metrics and the status page both see it."""

from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.domain.plan import Plan, Reading, StepVerdict
from scheduler.domain.points import PointState


def present_step(snapshot: Snapshot) -> tuple[Plan, int] | None:
    plan = snapshot.plan
    step = plan.horizon.index_of(snapshot.now) if plan else None
    return None if plan is None or step is None else (plan, step)


def present_verdict(snapshot: Snapshot) -> StepVerdict | None:
    found = present_step(snapshot)
    return found[0].verdicts[found[1]] if found else None


def measured_breaches(snapshot: Snapshot) -> list[Reading]:
    """What the last cycle found past a limit, but for what the plan knows that DERs do not cause."""
    verdict, last = present_verdict(snapshot), snapshot.live and snapshot.live.last
    inherited = {(each.element, each.quantity) for each in (verdict.inherited if verdict else ()) if not lost(each)}
    return [each for each in (last.breaches if last else ()) if (each.element, each.quantity) not in inherited]


def point_states(snapshot: Snapshot) -> dict[str, PointState]:
    """By id, for every point of the site. One that no cycle has seen yet is missing."""
    if not (live := snapshot.live):
        return {}
    seen = {state.id: state for state in (live.last.points if live.last else ())}
    return {point.id: seen.get(point.id) or PointState(point.id, "missing") for point in live.points}


def lost(reading: Reading) -> str | None:
    return reading.case.lost if reading.case else None
