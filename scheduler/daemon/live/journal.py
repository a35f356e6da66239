"""What live control leaves in the store and the log."""

import logging
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from config.live import Mode
from scheduler.daemon.live.view import LiveView
from scheduler.daemon.logs import log_event
from scheduler.daemon.store.live_records import LiveRecord
from scheduler.daemon.store.memory import Memory
from scheduler.domain.live import Action, Lease, LiveState, Outcome, Trim

EVENTS = {"trim": "limits_trimmed", "lift": "trim_lifted", "lease": "room_leased", "lease_end": "lease_ended"}


class Journal:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory

    def restored(self) -> LiveState:
        text = self._memory.live.get("state")
        return LiveState.from_json(text) if text else LiveState()

    def keep(self, state: LiveState) -> None:
        """It is stored with the revision that carries its trims."""
        self._memory.live = {"state": state.to_json()}

    def note(self, outcome: Outcome, before: LiveView) -> None:
        self.keep(outcome.state)
        for action in outcome.actions:
            self._record(action, outcome.mode)
        _log_changes(outcome, before)
        if outcome.switched:
            changes = ", ".join(map(str, outcome.state.switching)) or "every switch stands as planned"
            log_event("switching_measured", logging.WARNING, switching=changes)
            self._memory.live_records.append(LiveRecord(outcome.time, outcome.mode, "switch", {}, changes, {}))
        if newly := [der for der in outcome.ignoring if not (before.last and der in before.last.ignoring)]:
            log_event("cut_ignored", logging.WARNING, ders=newly)
            ders: Any = {der: {} for der in newly}
            cause = "stays above its limit, and is planned around"
            self._memory.live_records.append(LiveRecord(outcome.time, outcome.mode, "ignored", ders, cause, {}))

    def withdrawn(self, kind: str, gone: Sequence[Trim | Lease], cause: str, mode: Mode, now: datetime) -> None:
        """For what ends between cycles."""
        log_event(EVENTS[kind], ders=[one.der for one in gone], reason=cause)
        ders: Any = {one.der: {} for one in gone}
        self._memory.live_records.append(LiveRecord(now, mode, kind.replace("_", "-"), ders, cause, {}))

    def _record(self, action: Action, mode: Mode) -> None:
        ders: dict[str, dict[str, float]] = {}
        for name, limits in (("limit_mw", action.limit_mw), ("import_limit_mw", action.import_limit_mw)):
            for der, mw in limits.items():
                ders.setdefault(der, {})[name] = mw
        kind, shown_as = action.kind.replace("_", "-"), mode if action.sent else "shadow"
        self._memory.live_records.append(LiveRecord(action.time, shown_as, kind, ders, action.reason, action.readings))
        if action.sent:
            level = logging.WARNING if kind == "trim" else logging.INFO
            log_event(EVENTS[action.kind], level, ders=list(ders), reason=action.reason)


def report_of(view: LiveView) -> dict[str, Any]:
    """For `nonfirm status`. Nothing in it changes from cycle to cycle on a steady grid."""
    return {
        "mode": view.mode,
        "trims": {trim.der: trim.limit_mw for trim in view.trims if trim.limit_mw is not None},
        "import_trims": {trim.der: trim.import_limit_mw for trim in view.trims if trim.import_limit_mw is not None},
        "leases": {lease.der: lease.limit_mw for lease in view.leases if lease.limit_mw is not None},
        "import_leases": {one.der: one.import_limit_mw for one in view.leases if one.import_limit_mw is not None},
        "set_aside": _set_aside(view.last),
        "ignoring": list(view.last.ignoring) if view.last else [],
        "problem": view.error or " ".join(view.fallbacks) or None,
    }


def _set_aside(outcome: Outcome | None) -> dict[str, str]:
    return {point.id: point.health for point in (outcome.points if outcome else ()) if point.health != "good"}


def _log_changes(outcome: Outcome, before: LiveView) -> None:
    old, new = _set_aside(before.last), _set_aside(outcome)
    if changed := {point: health for point, health in new.items() if old.get(point) != health}:
        log_event("points_set_aside", logging.WARNING, points=changed)
    if back := [point for point in old if point not in new]:
        log_event("points_recovered", points=back)
    if outcome.fallbacks and not (before.last and before.last.fallbacks):
        log_event("live_degraded", logging.WARNING, causes=outcome.fallbacks)
    elif not outcome.fallbacks and (before.error or (before.last and before.last.fallbacks)):
        log_event("live_recovered")
