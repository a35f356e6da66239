"""What is in force, as plain data for `nonfirm status` and `nonfirm live`."""

from dataclasses import asdict
from datetime import datetime
from typing import Any

from config.settings import Settings
from scheduler.daemon.limits.overrides import Override
from scheduler.daemon.limits.timetable import IMPORT, LIMIT, SECURE
from scheduler.daemon.store.database import Database, daemon_is_running
from scheduler.daemon.store.memory import Memory
from scheduler.daemon.store.overrides import overrides_in_force
from scheduler.daemon.store.requests import last_mode_request, mode_at_start
from scheduler.daemon.store.upgrade import Past
from scheduler.domain.horizon import iso
from scheduler.domain.plan import Plan, Reading
from scheduler.gateway.contract import HEARTBEAT_SECONDS
from scheduler.report.statement.files import allowance_document

FORMAT = 1
Record = dict[str, Any]


def status_of(database: Database, settings: Settings, now: datetime) -> Record:
    memory = Memory.restore(database, settings)
    running, tally = daemon_is_running(database.path), memory.tally
    last_seen = tally.counted_until
    stalled = running and last_seen is not None and (now - last_seen).total_seconds() > 2 * HEARTBEAT_SECONDS
    return {
        "format": FORMAT,
        "site": settings.name,
        "time": iso(now),
        "daemon": {"running": running, "stalled": stalled, "last_seen": last_seen and iso(last_seen)},
        "plan": memory.plan and _plan(memory.plan),
        "grid": memory.plan and _grid(memory.plan, now),
        "revision": memory.ledger.revision or None,
        **asdict(memory.report),
        "live": live_state(database, settings, running),
        "overrides": [_override(override) for override in overrides_in_force(database, now)],
        "ders": {der: _der(memory, der, now) for der in memory.ledger.accounts},
        "caps": [
            {"der": one.der.id, "direction": one.direction, **allowance_document(one)} for one in tally.allowances(now)
        ],
        "counting_the_past": Past.of(database).pending,
        "counts_complete_from": tally.complete_from and iso(tally.complete_from),
    }


def live_state(database: Database, settings: Settings, running: bool) -> Record | None:
    """None without live control. With no daemon, the mode is the one that it will start in."""
    if not settings.live.points:
        return None
    control, asked = database.json_state("control"), last_mode_request(database)
    started_with = control.get("configured_mode")
    mode = mode_at_start(asked, (running and started_with) or settings.live.mode, started_with)
    changed = None
    if asked and asked.value == mode:
        changed = {"time": iso(asked.created), "user": asked.user, "reason": asked.reason}
    reported = control.get("report", {}).get("live", {}) if running else {}
    return reported | {"mode": mode, "changed": changed}


def _plan(plan: Plan) -> Record:
    return {
        "id": plan.id,
        "created": iso(plan.created),
        "start": iso(plan.horizon.start),
        "end": iso(plan.horizon.end),
        "degraded": plan.degraded,
        "fallbacks": [fallback.message for fallback in plan.fallbacks],
    }


def _grid(plan: Plan, now: datetime) -> Record | None:
    """The present step."""
    if (step := plan.horizon.index_of(now)) is None:
        return None
    verdict = plan.verdicts[step]
    return {
        "cases": verdict.cases,
        "works": list(verdict.works),
        "binding": [_binding(plan, reading) for reading in verdict.binding],
        "failed_cases": list(map(str, verdict.failed_cases)),
        "unsupplied": sorted({*plan.unsupplied, *verdict.unsupplied}),
    }


def _binding(plan: Plan, reading: Reading) -> str:
    safe_pct = plan.rules.allocation.safe_loading_pct
    is_penalty = reading.quantity == "loading_pct" and reading.bound == safe_pct < plan.rules.max_loading_pct
    return str(reading).replace("(limit", "(safe loading") if is_penalty else str(reading)


def _override(override: Override) -> Record:
    times = {"until": iso(override.until), "created": iso(override.created)}
    return asdict(override) | times | {"target": override.target}


def _der(memory: Memory, der: str, now: datetime) -> Record:
    account, limits, plan = memory.ledger.accounts[der], memory.ledger.latest(der).limits, memory.plan
    column, index = limits.column[der], limits.index_of(now)
    present = limits.tiers_at(now)[:, column].tolist()
    place = plan.register.column.get(der) if plan else None
    return {
        "limit_mw": present[LIMIT],
        "secure_mw": present[SECURE],
        "firm_mw": float(limits.firm_mw[column]),
        "import_limit_mw": present[IMPORT],
        "firm_import_mw": float(limits.firm_import_mw[column]),
        "import_capacity_mw": float(plan.register.import_capacity_mw[place]) if plan and place is not None else 0.0,
        "valid_until": None if index is None else iso(limits.times[index + 1]),
        "revision": account.latest,
        "acknowledged": account.acknowledged,
        **memory.tally.of(der, now)._asdict(),
    }
