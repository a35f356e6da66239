"""The metrics of live control. A site without points has no sample of them."""

from collections.abc import Iterable, Iterator
from typing import get_args

from config.live import Mode
from scheduler.daemon.live.view import LiveView
from scheduler.daemon.monitoring.metrics.exposition import Metric
from scheduler.daemon.monitoring.present import measured_breaches, point_states
from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.domain.live import Lease, LiveState, Trim
from scheduler.domain.points import Health


def live_metrics(snapshot: Snapshot) -> Iterator[Metric]:
    if live := snapshot.live:
        for part in (_cycles, _points, _actions):
            yield from part(snapshot, live)


def _cycles(snapshot: Snapshot, live: LiveView) -> Iterator[Metric]:
    last, age = live.last, snapshot.now - (live.last_heard or snapshot.started)
    estimated = last.estimated if last else None
    breaches, switches = (len(measured_breaches(snapshot)), len(last.state.switching)) if last else (None, None)
    yield Metric("live_mode", "1 for the mode in force.", {mode: mode == live.mode for mode in get_args(Mode)}, "mode")
    yield Metric("live_cycles_total", "Cycles of live control.", live.cycles, "outcome")
    yield Metric("live_cycle_duration_seconds", "How long the last cycle took.", live.last_seconds)
    yield Metric("live_failing", "1 from a cycle that gave nothing until one succeeds.", bool(live.error))
    yield Metric("live_estimated", "1 if enough was measured for the last cycle's estimate.", estimated)
    yield Metric("live_degraded", "1 while live control acts on a fallback.", bool(live.fallbacks))
    yield Metric("live_breaches", "Limits of the grid that are broken now.", breaches)
    yield Metric("live_unplanned_switches", "Switches not in their planned position.", switches)
    yield Metric("measurement_age_seconds", "Time since the last one, or else since start-up.", age.total_seconds())
    yield Metric("dropped_measurements_total", "Messages dropped, whole or in part.", live.dropped, "reason")


def _points(snapshot: Snapshot, live: LiveView) -> Iterator[Metric]:
    states = point_states(snapshot)
    healths = [state.health for state in states.values()]
    yield Metric("points", "Measured points.", {health: healths.count(health) for health in get_args(Health)}, "health")
    yield Metric("point_good", "1 unless it is set aside.", {id: states[id].health == "good" for id in states}, "point")
    for name in ("measured", "estimated", "planned"):
        values = {(point.id, point.quantity): getattr(states[point.id], name) for point in live.points}
        yield Metric(f"point_{name}", f"The {name} value, in the unit of its quantity.", values, "point", "quantity")


def _actions(snapshot: Snapshot, live: LiveView) -> Iterator[Metric]:
    state, ignoring = (live.last.state, live.last.ignoring) if live.last else (LiveState(), ())
    yield Metric("live_trims", "DERs with a trim in force.", len(live.trims))
    yield Metric("live_leases", "DERs with a lease in force.", len(live.leases))
    yield Metric("live_shadow_trims", "DERs that a higher mode would trim.", len(state.shadow_trims))
    yield Metric("live_shadow_leases", "DERs that a higher mode would raise.", len(state.shadow_leases))
    yield Metric("der_trim_mw", "The limit that a trim leaves.", _limits(live.trims), "der", "direction")
    yield Metric("der_lease_mw", "The limit that a lease gives.", _limits(live.leases), "der", "direction")
    yield Metric("der_ignoring", "Always 1, for each DER that ignores a cut.", dict.fromkeys(ignoring, 1), "der")


def _limits(actions: Iterable[Trim | Lease]) -> dict[tuple[str, str], float | None]:
    return {
        (action.der, direction): mw
        for action in actions
        for direction, mw in (("export", action.limit_mw), ("import", action.import_limit_mw))
    }
