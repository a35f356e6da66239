"""A replay as JSON."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from datetime import date
from importlib.metadata import version
from typing import Any

from scheduler.domain.horizon import iso
from scheduler.studies.replay.totals import ACTUAL, Limiter, Replay, percent_of

FORMAT = 1


def to_json(replay: Replay) -> str:
    """Of a replay in which at least one day counts."""
    settings, totals, months = replay.settings, dict(replay.totals), replay.months
    del totals["curtailed_hours"]  # hours of different DERs overlap
    document = {
        "format": FORMAT,
        "site": settings.name,
        "from": str(replay.first),
        "to": str(replay.last),
        "timezone": settings.timezone,
        "step_minutes": settings.step_minutes,
        "version": version("nonfirm"),
        "degraded": replay.degraded,
        "counted_days": len(replay.days),
        "failed_days": _reasons(replay.failed_days),
        "degraded_days": _reasons(replay.degraded_days),
        "warnings": replay.warnings,
        "totals": _with_share(totals),
        "steps": replay.steps,
        "ders": _ders(replay),
        "causes": [
            _limiter(replay, blame.limiter)
            | {
                "curtailed_mwh": blame.curtailed_mwh,
                "hours": blame.hours,
                "lost_revenue_eur": blame.lost_revenue_eur,
                "ders": len(blame.mwh_by_der),
            }
            for blame in replay.blames
        ],
        "breaches": _breaches(replay) if replay.with_actuals else None,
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
    blames = replay.blames_by_der()
    return {
        der.id: {
            "priority": der.priority,
            "group": der.group,
            "capacity_mw": der.capacity_mw,
            **_with_share({measure: float(values[column]) for measure, values in replay.per_der.items()}),
            "curtailed_mwh_by_month": {
                f"{first:%Y-%m}": float(month.curtailed_mwh_by_der[column]) for first, month in replay.months.items()
            },
            "causes": [_limiter(replay, limiter) | {"curtailed_mwh": mwh} for limiter, mwh in blames[der.id]],
        }
        for column, der in enumerate(replay.register)
    }


def _with_share(figures: Mapping[str, float]) -> dict[str, float | None]:
    """What needs actuals is null without them."""
    share = percent_of(figures["curtailed_mwh"], figures["available_mwh"])
    planned = {measure: value for measure, value in figures.items() if measure not in ACTUAL}
    return {**planned, "curtailed_pct": share, **{measure: figures.get(measure) for measure in ACTUAL}}


def _breaches(replay: Replay) -> list[dict[str, Any]]:
    return [
        asdict(breach.worst)
        | {"name": replay.element_names.get(breach.worst.element), "at": iso(breach.worst_at), "steps": breach.steps}
        for breach in replay.breaches
    ]


def _limiter(replay: Replay, limiter: Limiter) -> dict[str, Any]:
    return limiter._asdict() | {"name": replay.element_names.get(limiter.element or "")}


def _reasons(days: Mapping[date, str]) -> list[dict[str, str]]:
    return [{"day": str(day), "reason": reason} for day, reason in days.items()]
