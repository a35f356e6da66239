"""A replay as JSON."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from datetime import date, timedelta
from importlib.metadata import version
from typing import Any

from scheduler.domain.caps import Direction
from scheduler.domain.horizon import iso
from scheduler.studies.replay.cap_years import CapYear
from scheduler.studies.replay.report.findings import verdict
from scheduler.studies.replay.results import ACTUAL, Limiter
from scheduler.studies.replay.totals import Replay, percent_of

FORMAT = 1


def to_json(replay: Replay) -> str:
    """Of a replay in which at least one day counts."""
    settings, months = replay.settings, replay.months
    totals = {name: value for name, value in replay.totals.items() if not name.endswith("_hours")}  # hours overlap
    document = {
        "format": FORMAT,
        "site": settings.name,
        "from": str(replay.first),
        "to": str(replay.last),
        "timezone": settings.timezone,
        "step_minutes": settings.step_minutes,
        "version": version("nonfirm"),
        "verdict": verdict(replay).state,
        "degraded": replay.degraded,
        "counted_days": len(replay.days),
        "failed_days": _reasons(replay.failed_days),
        "degraded_days": _reasons(replay.degraded_days),
        "warnings": replay.warnings,
        "totals": _with_share(totals) | {"margin_cost_mwh": replay.margin_cost_mwh},
        "steps": replay.steps,
        "ders": _ders(replay),
        "causes": _causes(replay, "export"),
        "import_causes": _causes(replay, "import"),
        "failed_cases": [{"lost": lost, "days": days} for lost, days in replay.failed_cases.most_common()],
        "caps": [_cap_year(year) for year in replay.caps.listed()],
        "breaches": _breaches(replay) if replay.with_actuals else None,
        "breached_pct": replay.breached_pct if replay.steps["compared"] else None,
        "risk_pct": settings.risk.pct,
        "live": {"mode": replay.live_mode, **replay.loop} if replay.live_mode else None,
        "months": {
            f"{first:%Y-%m}": {
                "days": month.days,
                "available_mwh": float(month.available_mwh_by_hour.sum()),
                "curtailed_mwh": float(month.curtailed_mwh_by_hour.sum()),
                "available_mwh_by_hour": month.available_mwh_by_hour.tolist(),
                "curtailed_mwh_by_hour": month.curtailed_mwh_by_hour.tolist(),
            }
            for first, month in months.items()
        },
        "days": {
            str(day): total._asdict() | ({} if replay.with_actuals else {"breached_steps": None})
            for day, total in replay.days.items()
        },
        "timing": {"total_seconds": round(replay.seconds, 3), "reused_days": replay.reused_days},
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def _ders(replay: Replay) -> dict[str, Any]:
    blames = {"causes": replay.blames_by_der(), "import_causes": replay.blames_by_der("import")}
    return {
        der.id: {
            "priority": der.priority,
            "group": der.group,
            "capacity_mw": der.capacity_mw,
            "import_capacity_mw": der.import_capacity_mw,
            **_with_share({measure: float(values[column]) for measure, values in replay.per_der.items()}),
            "curtailed_mwh_by_month": {
                f"{first:%Y-%m}": float(month.curtailed_mwh_by_der[column]) for first, month in replay.months.items()
            },
            **{
                key: [_limiter(replay, limiter) | {"curtailed_mwh": mwh} for limiter, mwh in by_der[der.id]]
                for key, by_der in blames.items()
            },
        }
        for column, der in enumerate(replay.register)
    }


def _with_share(figures: Mapping[str, float]) -> dict[str, float | None]:
    """What needs actuals is null without them."""
    shares = {
        f"{way}curtailed_pct": percent_of(figures[f"{way}curtailed_mwh"], figures[f"{way}available_mwh"])
        for way in ("", "import_")
    }
    planned = {measure: value for measure, value in figures.items() if measure not in ACTUAL}
    return {**planned, **shares, **{measure: figures.get(measure) for measure in ACTUAL}}


def _causes(replay: Replay, direction: Direction) -> list[dict[str, Any]]:
    return [
        _limiter(replay, blame.limiter)
        | {
            "curtailed_mwh": blame.curtailed_mwh,
            "hours": blame.hours,
            "lost_revenue_eur": blame.lost_revenue_eur,
            "ders": len(blame.mwh_by_der),
            "cases": [{"case": case or None, "curtailed_mwh": mwh} for case, mwh in blame.cases],
        }
        for blame in replay.blames(direction)
    ]


def _cap_year(year: CapYear) -> dict[str, Any]:
    allowance = year.allowance
    return {
        "der": allowance.der.id,
        "direction": allowance.direction,
        "from": str(allowance.year[0]),
        "to": str(allowance.year[1] - timedelta(1)),
        "counted_days": year.days,
        "whole_year": year.days == year.year_days,
        "kept": year.kept,
        "spent_on": year.spent_on and str(year.spent_on),
        **{cap.name: {"cap": cap.cap, "used": cap.used} for cap in allowance.caps},
        "counters": {name: value for name, value in allowance.counters._asdict().items() if name != "carried_mwh"},
        "excess_mwh": allowance.excess_mwh,
        "compensation_eur": allowance.compensation_eur,
    }


def _breaches(replay: Replay) -> list[dict[str, Any]]:
    return [
        asdict(breach.worst)
        | {"case": str(breach.worst.case or "") or None, "name": replay.element_names.get(breach.worst.element)}
        | {"at": iso(breach.worst_at), "steps": breach.steps}
        for breach in replay.breaches
    ]


def _limiter(replay: Replay, limiter: Limiter) -> dict[str, Any]:
    return limiter._asdict() | {"name": replay.element_names.get(limiter.element or "")}


def _reasons(days: Mapping[date, str]) -> list[dict[str, str]]:
    return [{"day": str(day), "reason": reason} for day, reason in days.items()]
