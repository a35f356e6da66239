"""Small plans written out by hand, for testing what reads a plan without running the engine."""

from datetime import UTC, datetime

import numpy as np

from config.planning import AllocationSettings
from scheduler.domain.horizon import Horizon
from scheduler.domain.plan import Cause, Extremes, Plan, Reading, Rules, Spread, StepVerdict, Utilisation
from scheduler.domain.register import Der, Register

MIDNIGHT = datetime(2026, 7, 24, 22, tzinfo=UTC)
"""The start of 25 July in Amsterdam."""
FULL_LINE = Reading("line 0", "loading_pct", 100.0, 100.0)


def der(id, capacity_mw=10.0, priority=1, **contract):
    return Der(id=id, capacity_mw=capacity_mw, priority=priority, **{"bus": 1, "kind": "pv"} | contract)


def extremes(loading_pct=60.0, vm_max_pu=1.03, vm_min_pu=0.99):
    return Extremes(
        Reading("line 0", "loading_pct", loading_pct, 100.0),
        Reading("bus 1", "vm_max_pu", vm_max_pu, 1.1),
        Reading("bus 0", "vm_min_pu", vm_min_pu, 0.9),
    )


def verdict(loading_pct=60.0, **fields):
    flow = extremes(loading_pct)
    return StepVerdict(**{"passed": True, "degraded": False, "limit": flow, "secure": flow, "exposure": flow} | fields)


def plan_of(available_mw, allocated_mw=None, *, ders=None, start=MIDNIGHT, step_minutes=60, allocation=None, **fields):
    """A plan from steps × DERs lists. Any field of Plan can be given; `allocation` is a dict of those settings.

    Unless told otherwise the DERs are A, B, C... in order of rank, the price is 50, nobody is idle, both limits equal
    the allocation, and a full `line 0` causes all curtailment.
    """
    available = np.array(available_mw, float)
    allocated = available if allocated_mw is None else np.array(allocated_mw, float)
    count, width = available.shape
    names = [chr(ord("A") + column) if width <= 26 else f"G{column}" for column in range(width)]
    register = Register(tuple(ders or (der(name, priority=rank) for rank, name in enumerate(names, 1))))
    idle = np.array(fields.pop("idle", np.zeros_like(available)), bool)
    limit = np.array(fields.pop("limit_mw", allocated), float)
    cut = available - allocated > 1e-5
    spread = Spread(min=10.0, q1=30.0, median=50.0, q3=60.0, max=100.0, mean=48.0)
    arrays = {
        "price_eur_per_mwh": np.array(fields.pop("price_eur_per_mwh", [50] * count), float),
        "available_mw": available,
        "allocated_mw": allocated,
        "expected_mw": np.array(
            fields.pop("expected_mw", np.where(idle, np.minimum(register.min_mw, allocated), allocated)), float
        ),
        "limit_mw": limit,
        "secure_mw": np.array(fields.pop("secure_mw", limit), float),
        "idle": idle,
    }
    for values in arrays.values():
        values.flags.writeable = False
    defaults = {
        "site": "north",
        "id": "plan-1",
        "created": datetime(2026, 7, 24, 11, 30, tzinfo=UTC),
        "timezone": "Europe/Amsterdam",
        "horizon": Horizon(start, count, step_minutes),
        "register": register,
        "rules": Rules(AllocationSettings(**allocation or {}), "ac", 0.9, 1.1, 100.0, 0.0),
        "verdicts": tuple(verdict(100.0, binding=(FULL_LINE,)) if row.any() else verdict() for row in cut),
        "causes": {
            (step, register.ids[column]): Cause("limit", FULL_LINE, per_mw=12.5)
            for step, column in np.argwhere(cut).tolist()
        },
        "utilisation": Utilisation(spread, {"line 0": spread}),
        "element_names": {},
        "unsupplied": (),
        "fallbacks": (),
        "broken_promises": (),
        "warnings": tuple(fallback.message for fallback in fields.get("fallbacks", ())),
        "timing": {"total_seconds": 0.5},
    }
    return Plan(**defaults | arrays | fields)
