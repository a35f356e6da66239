"""The table of DERs: searched and paged here, so that a page costs the same with 10 of them or 10,000."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scheduler.daemon.delivery.telemetry import DerState
from scheduler.daemon.limits.overrides import Override
from scheduler.daemon.limits.timetable import ROUNDING_MW
from scheduler.daemon.monitoring.present import present_step
from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.monitoring.status_page.charts import Trace, staircase
from scheduler.daemon.monitoring.status_page.times import when
from scheduler.domain.sides import has_imports, sides
from scheduler.domain.standing import CaseName
from scheduler.domain.terms import Limits
from scheduler.report.bottlenecks import what_binds

PAGE_ROWS = 25


class Row(NamedTuple):
    id: str
    about: str
    state: str
    level: str
    limit_mw: float
    secure_mw: float
    forecast_mw: float | None
    export_mw: float | None
    """None without fresh telemetry."""
    year: DerState
    traces: list[Trace]
    import_mw: float | None
    """None for a DER that may not import."""
    cause: str


class DerTable(NamedTuple):
    rows: list[Row]
    search: str
    matches: int
    page: int
    pages: int
    in_kw: bool
    imports: bool


def der_table(snapshot: Snapshot, sent: Limits | None, query: Mapping[str, str]) -> DerTable:
    """`query` may hold `der`, a part of an id, and `page`. DERs that need attention come first."""
    search, plan = query.get("der", "").strip(), snapshot.plan
    states = _states(snapshot)
    ids = [der for der in snapshot.sent.ders if search.casefold() in der.casefold()]
    ids.sort(key=lambda der: ("fault", "warning", "notice", "cut", "").index(states[der][0]))
    pages = max(-(-len(ids) // PAGE_ROWS), 1)
    try:
        page = min(max(int(query.get("page", 1)), 1), pages)
    except ValueError:
        page = 1
    shown = ids[(page - 1) * PAGE_ROWS : page * PAGE_ROWS]
    causes = _causes(snapshot, [der for der in shown if states[der][0] == "cut"])
    rows = [_row(snapshot, sent, der, *states[der], causes.get(der, "")) for der in shown]
    in_kw = bool(
        plan and len(plan.register) and np.median(plan.register.capacity_mw + plan.register.import_capacity_mw) < 0.1
    )
    return DerTable(rows, search, len(ids), page, pages, in_kw, bool(plan and has_imports(plan)))


def _states(snapshot: Snapshot) -> dict[str, tuple[str, str]]:
    """The most pressing thing to say about each DER, and its level. Later entries win."""
    states = dict.fromkeys(snapshot.sent.ders, ("", ""))
    if plan := snapshot.plan:
        if (step := plan.horizon.index_of(snapshot.now)) is not None:
            for der, idle, cut in zip(plan.register.ids, plan.idle[step], plan.curtailed[step], strict=True):
                states[der] = ("", "Idle") if idle else ("cut", "Curtailed") if cut else ("", "")
                if (step, der) in plan.import_causes:
                    states[der] = "cut", "Limited both ways" if cut else "Import limited"
            states |= dict.fromkeys(plan.verdicts[step].unsupplied, ("notice", "Bus without supply"))
        states |= dict.fromkeys(plan.unsupplied, ("notice", "Bus without supply"))
        states |= {der: ("notice", "Being removed") for der in snapshot.sent.ders if der not in plan.register.column}
    if live := snapshot.live:
        states |= {lease.der: ("notice", "Raised by a lease") for lease in live.leases}
        states |= {trim.der: ("notice", "Trimmed") for trim in live.trims}
    states |= {der: ("notice", "Override") for cap in snapshot.overrides for der in _capped(snapshot, cap)}
    states |= {der: ("warning", f"Silent since {when(snapshot, at)}") for der, at in snapshot.handover.silent.items()}
    suspicions = {"running": "Running, planned idle", "no_telemetry": "No telemetry"}
    states |= {der: ("warning", suspicions[kind]) for der, kind in snapshot.guard.suspects.items()}
    states |= dict.fromkeys(live.last.ignoring if live and live.last else (), ("warning", "Ignores its cut"))
    return states | {der: ("fault", "Above its limit") for der, state in snapshot.ders.items() if state.exceeding}


def _capped(snapshot: Snapshot, cap: Override) -> list[str]:
    """Under a cap on a group or the site, those that have less than the plan gives them."""
    if cap.scope == "der":
        return [cap.der]
    if not (present := present_step(snapshot)):
        return []
    plan, step = present
    planned = np.stack([plan.limit_mw[step], plan.secure_mw[step], plan.import_limit_mw[step]])
    sent = snapshot.sent.for_ders(plan.register.ids).tiers_at(snapshot.now)
    lowered = (sent < planned - ROUNDING_MW)[list(cap.caps_mw)].any(axis=0)
    return [der.id for der, lower in zip(plan.register, lowered, strict=True) if lower and cap.covers(der)]


def _causes(snapshot: Snapshot, ids: list[str]) -> dict[str, str]:
    """What the plan's present cut goes back to, without the works. Where both directions are cut, the export's."""
    if not (present := present_step(snapshot)):
        return {}
    plan, step = present
    found = ((der, side) for side in reversed(sides(plan)) for der in ids if (step, der) in side.causes)
    keys = {der: what_binds(plan, side, step, der) for der, side in found}
    return {
        der: f"{element} {CaseName(lost=case.lost)}".rstrip() if element else bound
        for der, (element, bound, case) in keys.items()
    }


def _row(snapshot: Snapshot, sent: Limits | None, der_id: str, level: str, text: str, cause: str) -> Row:
    plan, column = snapshot.plan, snapshot.sent.column[der_id]
    limit_mw, secure_mw, import_mw = snapshot.sent.tiers_at(snapshot.now)[:, column].tolist()
    state, export_mw = snapshot.ders.get(der_id) or DerState(), snapshot.export_mw(der_id)
    about, forecast_mw, traces, imports = "", None, [], bool(import_mw)
    if plan and sent and (planned := plan.register.column.get(der_id)) is not None:
        der, forecast = plan.register.ders[planned], plan.available_mw[:, planned]
        about = f"{der.kind}, rank {der.priority}"
        imports = bool(der.import_capacity_mw)
        if (step := plan.horizon.index_of(snapshot.now)) is not None:
            forecast_mw = float(forecast[step])
        top = max(forecast.max(), sent.limit_mw[:, column].max(), der.import_capacity_mw) or 1
        traces = [
            Trace("forecast", "Forecast", staircase(forecast, top, filled=True)),
            Trace("limit", "Limit", staircase(sent.limit_mw[:, column], top)),
        ]
        if imports and sent.import_limit_mw is not None:
            traces.append(Trace("import", "Import limit", staircase(sent.import_limit_mw[:, column], top)))
    powers = limit_mw, secure_mw, forecast_mw, export_mw
    return Row(der_id, about, text, level, *powers, state, traces, import_mw if imports else None, cause)
