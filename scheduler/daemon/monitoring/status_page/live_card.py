"""The cards of live control: measured against planned, and what is trimmed or leased."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from scheduler.daemon.live.view import LiveView
from scheduler.daemon.monitoring.present import point_states, present_step
from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.monitoring.status_page.grid_cards import Entry
from scheduler.daemon.monitoring.status_page.times import ago, when
from scheduler.domain import words
from scheduler.domain.live import Lease, LiveState, Trim
from scheduler.domain.points import Point, PointState

POINTS_SHOWN = 16
HEALTH = {
    "good": "Good",
    "missing": "Never heard",
    "stale": "Stale",
    "bad_quality": "Bad quality",
    "stuck": "Stuck",
    "contradicted": "Contradicted",
}
_UNITS = {"vm_pu": "p.u.", "vm_kv": "kV", "p_mw": "MW", "q_mvar": "Mvar", "i_ka": "kA", "tap_pos": "tap", "closed": ""}
_DECIMALS = {"vm_pu": 3, "i_ka": 3, "tap_pos": 0}


class PointRow(NamedTuple):
    id: str
    element: str
    unit: str
    good: bool
    health: str
    note: str
    measured: str
    estimated: str
    planned: str


class LiveCard(NamedTuple):
    caption: str
    rows: list[PointRow]
    hidden: int
    """How many points have no row."""
    actions: dict[str, list[Entry]]
    """By what they share: the time and the reason."""
    dropped: str


def live_card(snapshot: Snapshot, query: Mapping[str, str]) -> LiveCard | None:
    """Points that are set aside come first. With `points=all` in `query`, none is left out."""
    if not (live := snapshot.live):
        return None
    states = point_states(snapshot)
    points = sorted(live.points, key=lambda point: states[point.id].health == "good")
    shown = points if query.get("points") == "all" else points[:POINTS_SHOWN]
    drops = [f"{count:,} {reason.replace('_', ' ')}" for reason, count in live.dropped.items() if count]
    return LiveCard(
        f"Last cycle at {live.last.time.astimezone(snapshot.settings.zone):%H:%M:%S}" if live.last else "No cycle yet",
        [_row(snapshot, point, states[point.id]) for point in shown],
        len(points) - len(shown),
        _actions(snapshot, live),
        f"Messages dropped since {when(snapshot, snapshot.started)}: {', '.join(drops)}." if drops else "",
    )


def _row(snapshot: Snapshot, point: Point, state: PointState) -> PointRow:
    def shown(value: float | None) -> str:
        if value is None:
            return "–"
        if point.quantity == "closed":
            return "closed" if value >= 0.5 else "open"
        return f"{value:z,.{_DECIMALS.get(point.quantity, 2 if abs(value) >= 0.1 or not value else 3)}f}"

    note = f"last heard {ago(snapshot, state.time)}" if state.health == "stale" and state.time else state.note
    values = map(shown, (state.measured, state.estimated, state.planned))
    return PointRow(
        point.id, point.element, _UNITS[point.quantity], state.health == "good", HEALTH[state.health], note, *values
    )


def _actions(snapshot: Snapshot, live: LiveView) -> dict[str, list[Entry]]:
    groups: dict[str, list[Entry]] = {}
    state = live.last.state if live.last else LiveState()
    by_verb: dict[str, Sequence[Trim | Lease]] = {
        "trimmed": live.trims,
        "raised": live.leases,
        "would be trimmed": state.shadow_trims,
        "would be raised": state.shadow_leases,
    }
    for verb, actions in by_verb.items():
        for action in actions:
            period = f"Since {when(snapshot, action.since)}"
            period += "" if verb.startswith("would") else f", until {when(snapshot, action.until)} unless renewed"
            reason = f" {words.sentence(action.reason)}" if isinstance(action, Trim) and action.reason else ""
            entry = Entry(action.der, f"{verb} to {_limits(snapshot, action)}")
            groups.setdefault(f"{period}.{reason}", []).append(entry)
    return groups


def _limits(snapshot: Snapshot, action: Trim | Lease) -> str:
    """Each limit that it sets, beside the plan's."""
    present, parts = present_step(snapshot), []
    tiers = {"limit_mw": "", "import_limit_mw": " of import"}
    if isinstance(action, Trim) and action.limit_mw is None:
        tiers["secure_mw"] = " secure"
    for tier, kind in tiers.items():
        if (mw := getattr(action, tier)) is not None:
            parts.append(words.power(mw) + kind)
            if present and (column := present[0].register.column.get(action.der)) is not None:
                parts[-1] += f" (planned {words.power(getattr(present[0], tier)[present[1], column])})"
    return words.listed(parts)
