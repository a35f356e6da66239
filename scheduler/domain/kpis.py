"""The paper's KPIs, defined for any step length, for zero availability and for missing prices. None is ever NaN."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from scheduler.domain.arrays import Floats
from scheduler.domain.plan import Plan, Spread
from scheduler.domain.sides import Side, unsupplied


@dataclass(frozen=True)
class DerKpis:
    available_mwh: float
    allocated_mwh: float
    expected_mwh: float
    curtailed_mwh: float
    mean_severity_mw: float
    """Available less allocated power, averaged over all steps."""
    max_severity_mw: float
    mean_severity_pct: float
    """Curtailed as a part of available energy."""
    max_severity_pct: float
    """The largest part of its available power that any one step cuts."""
    curtailed_intervals: int
    curtailed_hours: float
    temporal_variability: float
    """The mean change of allocation between neighbouring steps, over the larger of their availabilities."""
    allocation_consistency: float
    """The standard deviation of allocated over available power, in the steps with any available. Lower is steadier."""
    curtailment_cost_eur: float
    revenue_eur: float
    """Price less marginal cost on the expected export. Steps without a price add nothing; a blank cost is zero."""
    revenue_eur_per_mw: float
    """Per MW of contracted capacity."""
    import_limit_mwh: float
    """The import limits, summed over the steps with supply."""
    import_curtailed_mwh: float
    """What they fall short of the import capacity."""
    import_curtailed_hours: float
    unsupplied_hours: float


@dataclass(frozen=True)
class Kpis:
    available_mwh: float
    allocated_mwh: float
    expected_mwh: float
    curtailed_mwh: float
    """The paper's total curtailed capacity, weighted by the length of a step."""
    curtailed_pct: float
    curtailed_ders: int
    curtailed_intervals: int
    """Summed over DERs."""
    curtailment_cost_eur: float
    penalty_eur: float
    base_charge_eur: float
    total_cost_eur: float
    """The objective, eq. 1: the three costs above."""
    revenue_eur: float
    unpriced_steps: int
    """How many steps the revenue leaves out."""
    line_loading_pct: Spread | None
    """Line utilisation at the expected output; None without a rated line or a power flow."""
    ders: Mapping[str, DerKpis]
    import_limit_mwh: float
    import_curtailed_mwh: float
    import_curtailed_ders: int
    margin_cost_mwh: float
    """How much more would be allocated without the margins for forecast error."""
    margin_cost_eur: float
    """That energy at the curtailment cost; a part of `curtailment_cost_eur`."""


def kpis_of(plan: Plan) -> Kpis:
    columns = _per_der(plan)
    total = {name: float(values.sum()) for name, values in columns.items()}
    penalty_eur = float(sum(verdict.penalty_eur for verdict in plan.verdicts))
    base_charge_eur = plan.rules.allocation.base_charge_eur_per_h * plan.horizon.count * plan.horizon.step_hours
    margin_mwh = float(sum(verdict.margin_cost_mw for verdict in plan.verdicts)) * plan.horizon.step_hours
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return Kpis(
        available_mwh=total["available_mwh"],
        allocated_mwh=total["allocated_mwh"],
        expected_mwh=total["expected_mwh"],
        curtailed_mwh=total["curtailed_mwh"],
        curtailed_pct=100 * total["curtailed_mwh"] / total["available_mwh"] if total["available_mwh"] else 0.0,
        curtailed_ders=int(np.count_nonzero(columns["curtailed_intervals"])),
        curtailed_intervals=int(total["curtailed_intervals"]),
        curtailment_cost_eur=total["curtailment_cost_eur"],
        penalty_eur=penalty_eur,
        base_charge_eur=base_charge_eur,
        total_cost_eur=total["curtailment_cost_eur"] + penalty_eur + base_charge_eur,
        revenue_eur=total["revenue_eur"],
        unpriced_steps=int(np.isnan(plan.price_eur_per_mwh).sum()),
        line_loading_pct=plan.utilisation.lines,
        ders={
            der: DerKpis(**dict(zip(columns, row, strict=True)))
            for der, row in zip(plan.register.ids, rows, strict=True)
        },
        import_limit_mwh=total["import_limit_mwh"],
        import_curtailed_mwh=total["import_curtailed_mwh"],
        import_curtailed_ders=int(np.count_nonzero(columns["import_curtailed_hours"])),
        margin_cost_mwh=margin_mwh,
        margin_cost_eur=margin_mwh * plan.rules.allocation.curtailment_cost_eur_per_mwh,
    )


def curtailed_mw(plan: Plan) -> Floats:
    """Available less allocated power, without what rounding leaves."""
    return Side.exports(plan).curtailed_mw


def margin_eur_per_mwh(plan: Plan) -> Floats:
    """What an owner earns on an exported MWh (eq. 14); zero in a step without a price."""
    return np.nan_to_num(plan.price_eur_per_mwh[:, None] - np.nan_to_num(plan.register.marginal_cost_eur_per_mwh))


def ratio(part: Floats, whole: Floats) -> Floats:
    """Part over whole, and zero where the whole is."""
    return np.divide(part, whole, out=np.zeros(np.broadcast(part, whole).shape), where=whole > 0)


def _per_der(plan: Plan) -> dict[str, Floats]:
    hours = plan.horizon.step_hours
    cut_mw, imports = curtailed_mw(plan), Side.imports(plan)
    cut_share = ratio(cut_mw, plan.available_mw)
    intervals = plan.curtailed.sum(axis=0)
    revenue_eur = (margin_eur_per_mwh(plan) * plan.expected_mw).sum(axis=0) * hours
    return {
        "available_mwh": plan.available_mw.sum(axis=0) * hours,
        "allocated_mwh": plan.allocated_mw.sum(axis=0) * hours,
        "expected_mwh": plan.expected_mw.sum(axis=0) * hours,
        "curtailed_mwh": cut_mw.sum(axis=0) * hours,
        "mean_severity_mw": cut_mw.mean(axis=0),
        "max_severity_mw": cut_mw.max(axis=0),
        "mean_severity_pct": 100 * ratio(cut_mw.sum(axis=0), plan.available_mw.sum(axis=0)),
        "max_severity_pct": 100 * cut_share.max(axis=0),
        "curtailed_intervals": intervals,
        "curtailed_hours": intervals * hours,
        "temporal_variability": _temporal_variability(plan),
        "allocation_consistency": _allocation_consistency(plan, 1 - cut_share),
        "curtailment_cost_eur": cut_mw.sum(axis=0) * hours * plan.rules.allocation.curtailment_cost_eur_per_mwh,
        "revenue_eur": revenue_eur,
        "revenue_eur_per_mw": ratio(revenue_eur, plan.register.capacity_mw),
        "import_limit_mwh": imports.granted_mw.sum(axis=0) * hours,
        "import_curtailed_mwh": imports.curtailed_mw.sum(axis=0) * hours,
        "import_curtailed_hours": imports.curtailed.sum(axis=0) * hours,
        "unsupplied_hours": unsupplied(plan).sum(axis=0) * hours,
    }


def _temporal_variability(plan: Plan) -> Floats:
    """Two steps in a row with nothing available count as no change."""
    change_mw = np.abs(np.diff(plan.allocated_mw, axis=0))
    larger_mw = np.maximum(plan.available_mw[:-1], plan.available_mw[1:])
    return ratio(change_mw, larger_mw).sum(axis=0) / max(plan.horizon.count - 1, 1)


def _allocation_consistency(plan: Plan, share: Floats) -> Floats:
    """A share of nothing is undefined, so those steps are left out."""
    asks = plan.available_mw > 0
    steps = asks.sum(axis=0)
    mean = ratio((share * asks).sum(axis=0), steps)
    return np.sqrt(ratio(((share - mean) ** 2 * asks).sum(axis=0), steps))
