"""One day of a replay, from its inputs to what it adds to the totals. This is all that a worker runs."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from config.errors import NonfirmError
from scheduler.allocation.model.owners import idle_mask
from scheduler.allocation.planner import make_plan
from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.inputs import Demand, Inputs
from scheduler.domain.kpis import curtailed_mw, kpis_of, margin_eur_per_mwh
from scheduler.domain.plan import Cause, Plan
from scheduler.domain.register import best_response
from scheduler.domain.site import Site
from scheduler.grid.actuals import breaches_at
from scheduler.studies.replay.totals import HOURS, PLANNED, Blame, Breach, DayResult, Limiter, note_breach


class Actuals(NamedTuple):
    possible_mw: Floats
    """What each DER could have produced without a limit."""
    demand: Demand
    """Known only in the steps that have every actual value, of generation too."""


@dataclass(frozen=True, eq=False)
class Job:
    inputs: Inputs
    actuals: Actuals | None = None


Outcome = DayResult | str | NonfirmError
"""A day's result, why it has none, or an error that every other day would meet as well."""


def replay_day(site: Site, job: Job) -> Outcome:
    try:
        plan = make_plan(site, job.inputs, created=job.inputs.horizon.start)
        if _is_makeshift(plan):
            return " ".join(fallback.message for fallback in plan.fallbacks)
        # Owners answer to prices under the benchmark policies too, which plan as if nobody were idle.
        return result_of(site, plan, idle_mask(site, job.inputs), job.actuals)
    except NonfirmError as error:
        return error
    except Exception as error:  # one day's fault must not cost the other days
        return f"Planning failed ({type(error).__name__}: {error})."


def result_of(site: Site, plan: Plan, idle: Mask, actuals: Actuals | None) -> DayResult:
    kpis, hours = kpis_of(plan), plan.horizon.step_hours
    cut_mwh = curtailed_mw(plan) * hours
    lost_eur = cut_mwh * margin_eur_per_mwh(plan) * ~idle
    per_der = {measure: [float(getattr(der, measure)) for der in kpis.ders.values()] for measure in PLANNED}
    per_der["lost_revenue_eur"] = lost_eur.sum(axis=0).tolist()
    steps = {
        "planned": plan.horizon.count,
        "unpriced": kpis.unpriced_steps,
        "inherited": sum(bool(verdict.inherited) for verdict in plan.verdicts),
    }
    blames = _blames(plan, cut_mwh, lost_eur)
    breaches: list[Breach] = []
    if actuals:
        energy, counts, breaches = _against_actuals(site, plan, idle, actuals)
        per_der, steps = per_der | energy, steps | counts
    clock_hours = [start.astimezone(site.settings.zone).hour for start in plan.horizon.steps]
    elements = {blame.limiter.element for blame in blames} | {breach.worst.element for breach in breaches}
    return DayResult(
        per_der=per_der,
        available_mwh_by_hour=np.bincount(clock_hours, plan.available_mw.sum(axis=1) * hours, HOURS).tolist(),
        curtailed_mwh_by_hour=np.bincount(clock_hours, cut_mwh.sum(axis=1), HOURS).tolist(),
        blames=blames,
        breaches=breaches,
        steps=steps,
        element_names=site.names_of(filter(None, elements)),
        unsupplied=list(plan.unsupplied),
        degraded=[fallback.message for fallback in plan.fallbacks],
    )


def _is_makeshift(plan: Plan) -> bool:
    """Whether some of its curtailment says more about a failed step than about the grid."""
    gave_up = any(fallback.source == "solver" for fallback in plan.fallbacks)
    return gave_up or any(cause.kind == "fallback" for cause in plan.causes.values())


def _blames(plan: Plan, cut_mwh: Floats, lost_eur: Floats) -> list[Blame]:
    blamed: dict[Limiter, Mask] = defaultdict(lambda: np.zeros(cut_mwh.shape, bool))
    for (step, der), cause in plan.causes.items():
        blamed[_limiter(plan, step, cause)][step, plan.register.column[der]] = True
    return [
        Blame(
            limiter,
            hours=float(cells.any(axis=1).sum()) * plan.horizon.step_hours,
            lost_revenue_eur=float(lost_eur[cells].sum()),
            mwh_by_der={
                der: mwh
                for der, mwh in zip(plan.register.ids, cut_mwh.sum(0, where=cells).tolist(), strict=True)
                if mwh
            },
        )
        for limiter, cells in blamed.items()
    ]


def _limiter(plan: Plan, step: int, cause: Cause) -> Limiter:
    """Curtailment by priority counts towards what holds the senior back."""
    if cause.kind == "priority" and not cause.reading:
        cause = plan.causes.get((step, cause.der or ""), cause)
    return Limiter(cause.reading.quantity, cause.reading.element) if cause.reading else Limiter(cause.kind)


def _against_actuals(
    site: Site, plan: Plan, idle: Mask, actuals: Actuals
) -> tuple[dict[str, list[float]], dict[str, int], list[Breach]]:
    known, supplied = actuals.demand.known, ~np.isin(plan.register.ids, plan.unsupplied)
    possible_mw = actuals.possible_mw * known[:, None] * supplied
    wanted_mw = best_response(possible_mw, idle, plan.register.min_mw)
    delivered_mw = np.minimum(wanted_mw, plan.limit_mw)
    powers = {"possible_mwh": possible_mw, "delivered_mwh": delivered_mw, "withheld_mwh": wanted_mw - delivered_mw}
    per_step = breaches_at(site, actuals.demand, delivered_mw)
    found: dict[Limiter, Breach] = {}
    for start, readings in zip(plan.horizon.steps, per_step, strict=True):
        for reading in readings or ():
            note_breach(found, Breach(reading, start))
    counts = {
        "compared": int(known.sum()),
        "breached": sum(map(bool, per_step)),
        "unsolved": per_step.count(None) - int((~known).sum()),
    }
    energy = {measure: (mw.sum(axis=0) * plan.horizon.step_hours).tolist() for measure, mw in powers.items()}
    return energy, counts, list(found.values())
