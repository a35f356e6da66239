"""Small plans written out by hand, for testing what reads a plan without running the engine."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from config.planning import AllocationSettings
from scheduler.domain.horizon import Horizon
from scheduler.domain.plan import Cause, Extremes, Plan, Reading, Rules, Spread, StepVerdict, Utilisation
from scheduler.domain.register import Der, Register
from scheduler.domain.standing import CaseName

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


def plan_as_run(**fields):
    """Three hours with works, N-1, margins, stacks and imports.

    In the second, line 0 is out: FARM has no supply, and trafo 1 cuts PV by 1 MW and BAT by 3. In the third, bus 0
    leaves BAT 1.5 MW of its import of 4, and PUMP 0.5 of its 2.
    """
    case = CaseName(("line 0 out",), "trafo 0", "upper")
    trafo = Reading("trafo 1", "loading_pct", 115.5, 120.0, case, margin=4.5)
    bus = Reading("bus 0", "vm_min_pu", 0.95, 0.95, CaseName(lost="trafo 0"))
    works = verdict(
        limit=replace(extremes(), loading=trafo),
        binding=(trafo,),
        cases=6,
        judged_cases=2,
        failed_cases=(CaseName(("line 0 out",), "line 7"),),
        works=("line 0 out",),
        unsupplied=("FARM",),
        margins=(trafo,),
        margin_cost_mw=0.75,
    )
    usual = verdict(cases=3, imports=replace(extremes(70), vm_min=bus))
    ders = [
        der("PV"),
        der("BAT", 4, 2, kind="battery", import_capacity_mw=4, firm_import_mw=1),
        der("FARM", 2, 3, kind="wind"),
        der("PUMP", 0, 4, kind="load", import_capacity_mw=2),
    ]
    defaults = {
        "ders": ders,
        "verdicts": (usual, works, usual),
        "causes": {
            (1, "PV"): Cause("limit", trafo, 4.0, stack=("PV", "BAT")),
            (1, "BAT"): Cause("priority", trafo, 4.0, "PV", stack=("PV", "BAT")),
        },
        "import_limit_mw": np.array([[0, 4, 0, 2], [0, 4, 0, 2], [0, 1.5, 0, 0.5]], float),
        "import_causes": {
            (2, "BAT"): Cause("limit", bus, -0.004),
            (2, "PUMP"): Cause("priority", bus, -0.002, "BAT"),
        },
        "rules": Rules(AllocationSettings(order_scope="constraint"), "ac", 0.9, 1.1, 100.0, 0.0, risk_pct=2.0),
        "element_names": {"line 0": "Farm road"},
    }
    available = [[4, 4, 2, 0], [4, 4, 0, 0], [4, 4, 2, 0]]
    return plan_of(available, [available[0], [3, 1, 0, 0], available[2]], **defaults | fields)
