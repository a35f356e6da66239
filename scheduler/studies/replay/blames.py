"""A plan's curtailment, split by what causes it."""

from collections import defaultdict

import numpy as np

from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.caps import Direction
from scheduler.domain.plan import Plan
from scheduler.studies.replay.results import Blame, Limiter


def blames_of(plan: Plan, direction: Direction, cut_mwh: Floats, lost_eur: Floats) -> list[Blame]:
    """Curtailment by priority counts towards what holds the senior back."""
    causes = plan.causes if direction == "export" else plan.import_causes
    blamed: dict[Limiter, Mask] = defaultdict(lambda: np.zeros(cut_mwh.shape, bool))
    by_case: dict[Limiter, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for (step, der), cause in causes.items():
        if cause.kind == "priority" and not cause.reading:
            cause = causes.get((step, cause.der or ""), cause)
        reading, cell = cause.reading, (step, plan.register.column[der])
        limiter = Limiter(reading.quantity, reading.element) if reading else Limiter(cause.kind)
        blamed[limiter][cell] = True
        by_case[limiter][str(reading.case) if reading and reading.case else ""] += float(cut_mwh[cell])
    return [
        Blame(
            limiter,
            direction,
            hours=float(cells.any(axis=1).sum()) * plan.horizon.step_hours,
            lost_revenue_eur=float(lost_eur[cells].sum()),
            mwh_by_der={
                der: mwh
                for der, mwh in zip(plan.register.ids, cut_mwh.sum(0, where=cells).tolist(), strict=True)
                if mwh
            },
            mwh_by_case=dict(by_case[limiter]),
        )
        for limiter, cells in blamed.items()
    ]
