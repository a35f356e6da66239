"""The table of DERs: searched and paged here, so that a page costs the same with 10 of them or 10,000."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scheduler.daemon.delivery.telemetry import DerState
from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.monitoring.status_page.charts import Trace, staircase
from scheduler.daemon.monitoring.status_page.times import when
from scheduler.domain.terms import Limits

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


class DerTable(NamedTuple):
    rows: list[Row]
    search: str
    matches: int
    page: int
    pages: int
    in_kw: bool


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
    rows = [_row(snapshot, sent, der, *states[der]) for der in ids[(page - 1) * PAGE_ROWS : page * PAGE_ROWS]]
    in_kw = bool(plan and len(plan.register) and np.median(plan.register.capacity_mw) < 0.1)
    return DerTable(rows, search, len(ids), page, pages, in_kw)


def _states(snapshot: Snapshot) -> dict[str, tuple[str, str]]:
    """The most pressing thing to say about each DER, and its level. Later entries win."""
    states = dict.fromkeys(snapshot.sent.ders, ("", ""))
    if plan := snapshot.plan:
        if (step := plan.horizon.index_of(snapshot.now)) is not None:
            for der, idle, cut in zip(plan.register.ids, plan.idle[step], plan.curtailed[step], strict=True):
                states[der] = ("", "Idle") if idle else ("cut", "Curtailed") if cut else ("", "")
        states |= dict.fromkeys(plan.unsupplied, ("notice", "Bus without supply"))
        states |= {der: ("notice", "Being removed") for der in snapshot.sent.ders if der not in plan.register.column}
    states |= {cap.der: ("notice", "Override") for cap in snapshot.overrides}
    states |= {der: ("warning", f"Silent since {when(snapshot, at)}") for der, at in snapshot.handover.silent.items()}
    suspicions = {"running": "Running, planned idle", "no_telemetry": "No telemetry"}
    states |= {der: ("warning", suspicions[kind]) for der, kind in snapshot.guard.suspects.items()}
    return states | {der: ("fault", "Above its limit") for der, state in snapshot.ders.items() if state.exceeding}


def _row(snapshot: Snapshot, sent: Limits | None, der_id: str, level: str, text: str) -> Row:
    plan, column = snapshot.plan, snapshot.sent.column[der_id]
    limit_mw, secure_mw = (float(tier[column]) for tier in snapshot.sent.at(snapshot.now)[:2])
    state, export_mw = snapshot.ders.get(der_id) or DerState(), snapshot.export_mw(der_id)
    about, forecast_mw, traces = "", None, []
    if plan and sent and (planned := plan.register.column.get(der_id)) is not None:
        der, forecast = plan.register.ders[planned], plan.available_mw[:, planned]
        about = f"{der.kind}, rank {der.priority}"
        if (step := plan.horizon.index_of(snapshot.now)) is not None:
            forecast_mw = float(forecast[step])
        top = max(forecast.max(), sent.limit_mw[:, column].max()) or 1
        traces = [
            Trace("forecast", "Forecast", staircase(forecast, top, filled=True)),
            Trace("limit", "Limit", staircase(sent.limit_mw[:, column], top)),
        ]
    return Row(der_id, about, text, level, limit_mw, secure_mw, forecast_mw, export_mw, state, traces)
