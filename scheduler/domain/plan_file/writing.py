"""Plans to JSON and CSV."""

import csv
import io
import json
from collections.abc import Mapping
from dataclasses import is_dataclass
from datetime import date
from typing import Any

import numpy as np
from pydantic import BaseModel

from scheduler.domain.comparison import Comparison
from scheduler.domain.horizon import iso
from scheduler.domain.kpis import kpis_of
from scheduler.domain.plan import Cause, Plan
from scheduler.domain.plan_file.layout import FORMAT, POWERS
from scheduler.domain.sides import unsupplied
from scheduler.domain.works_trial import WorksTrial

CSV_COLUMNS = (
    *("time", "der", *POWERS, "price_eur_per_mwh", "idle", "cause", "element", "degraded"),
    *("case", "supplied", "import_limit_mw", "import_cause", "import_element", "import_case"),
)
"""New ones go at the end."""


def to_json(plan: Plan) -> str:
    return _dumps(_document(plan)) + "\n"


def trial_to_json(trial: WorksTrial) -> str:
    """The plan with the works, which gains the key `works_cost`."""
    return _dumps(_document(trial.after) | {"works_cost": trial.costs}) + "\n"


def comparison_to_json(comparison: Comparison) -> str:
    """Each policy's name and its plan, which gains the key `consequences`."""
    entries = (
        f'"{policy}": {_dumps(_document(plan) | {"consequences": comparison.consequences(policy)})}'
        for policy, plan in comparison.plans.items()
    )
    return "{" + ",\n".join(entries) + "}\n"


def to_csv(plan: Plan) -> str:
    """One row per step and DER."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(CSV_COLUMNS)
    dark = unsupplied(plan).tolist()
    degraded = {step for fallback in plan.fallbacks for step in fallback.steps}
    powers = np.stack([getattr(plan, name) for name in POWERS], axis=-1)
    for step, (start, price) in enumerate(zip(plan.horizon.steps, _prices(plan), strict=True)):
        time = iso(start)
        idle, import_mw = plan.idle[step].tolist(), plan.import_limit_mw[step].tolist()
        for column, (der, values) in enumerate(zip(plan.register.ids, powers[step].tolist(), strict=True)):
            kind, element, case = _cause_cells(plan.causes.get((step, der)))
            writer.writerow(
                [
                    time,
                    spreadsheet_text(der),
                    *(f"{value:z.6f}" for value in values),
                    *(price, int(idle[column]), kind, element, int(step in degraded), case),
                    int(not dark[step][column]),
                    f"{import_mw[column]:z.6f}",
                    *_cause_cells(plan.import_causes.get((step, der))),
                ]
            )
    return text.getvalue()


def spreadsheet_text(name: str) -> str:
    """A CSV cell that no spreadsheet takes for a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def _cause_cells(cause: Cause | None) -> tuple[str, str, str]:
    """Its kind, element and case."""
    reading = cause.reading if cause else None
    return cause.kind if cause else "", reading.element if reading else "", str(reading.case or "") if reading else ""


def _document(plan: Plan) -> dict[str, Any]:
    ids = plan.register.ids
    return {
        "format": FORMAT,
        "site": plan.site,
        "id": plan.id,
        "created": iso(plan.created),
        "timezone": plan.timezone,
        "step_minutes": plan.horizon.step_minutes,
        "degraded": plan.degraded,
        "warnings": plan.warnings,
        "timing": plan.timing,
        "rules": plan.rules,
        "steps": [iso(start) for start in plan.horizon.steps],
        "price_eur_per_mwh": _prices(plan),
        "ders": {
            der: {name: getattr(plan, name)[:, column] for name in (*POWERS, "import_limit_mw")}
            for column, der in enumerate(ids)
        },
        "contracts": plan.register.ders,
        "idle": {der: idle for der, idle in zip(ids, plan.idle.T, strict=True) if idle.any()},
        "causes": _causes(plan, plan.causes),
        "import_causes": _causes(plan, plan.import_causes),
        "grid": {
            "passed": all(verdict.passed for verdict in plan.verdicts),
            "steps": plan.verdicts,
            "utilisation": plan.utilisation,
            "element_names": plan.element_names,
            "unsupplied": plan.unsupplied,
        },
        "kpis": kpis_of(plan),
        "fallbacks": plan.fallbacks,
        "broken_promises": plan.broken_promises,
    }


def _prices(plan: Plan) -> list[float | None]:
    return [None if np.isnan(price) else price for price in plan.price_eur_per_mwh.tolist()]


def _causes(plan: Plan, known: Mapping[tuple[int, str], Cause]) -> dict[str, Any]:
    positions: dict[Cause, int] = {}
    by_der = {}
    for der in plan.register.ids:
        causes = [known.get((step, der)) for step in range(plan.horizon.count)]
        if any(causes):
            by_der[der] = [cause and positions.setdefault(cause, len(positions)) for cause in causes]
    distinct = [
        {key: value for key, value in vars(cause).items() if value is not None and key != "stack"}
        for cause in positions
    ]
    stacks: dict[tuple[str, ...], int] = {}
    stack_of = [stacks.setdefault(cause.stack, len(stacks)) if cause.stack else None for cause in positions]
    return {"distinct": distinct, "by_der": by_der} | ({"stacks": list(stacks), "stack_of": stack_of} if stacks else {})


def _dumps(document: dict[str, Any]) -> str:
    """Strict JSON, with each top-level key on a line of its own so that `head` and `grep` are of use."""
    lines = (
        f'"{key}": {json.dumps(value, default=_plain, allow_nan=False, separators=(",", ":"))}'
        for key, value in document.items()
    )
    return "{" + ",\n ".join(lines) + "}"


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {name: getattr(value, name) for name in value.__dataclass_fields__}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    return dict(value)
