"""One day of a replay, from its inputs to what it adds to the totals. This is all that a worker runs."""

from dataclasses import replace
from functools import cached_property
from typing import get_args

import numpy as np

from config.errors import NonfirmError
from config.sources import RiskSettings
from scheduler.allocation.model.owners import idle_mask
from scheduler.allocation.planner import PlanMaker
from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.caps import Counters, Direction, count_plan, directions, has_cap
from scheduler.domain.inputs import Inputs
from scheduler.domain.kpis import curtailed_mw, kpis_of, margin_eur_per_mwh
from scheduler.domain.plan import Plan
from scheduler.domain.site import Site
from scheduler.domain.terms import Terms
from scheduler.studies.replay.blames import blames_of
from scheduler.studies.replay.closed_loop import ClosedLoop
from scheduler.studies.replay.delivery import Weather, under_the_plan
from scheduler.studies.replay.job import Actuals, Job, Outcome
from scheduler.studies.replay.results import HOURS, PLANNED, Breach, Counted, DayResult, Limiter, note_breach


class DayReplayer:
    """Replays one site's days on one core, and keeps between them what is slow to build.

    A site with points is replayed under live control.
    """

    def __init__(self, site: Site) -> None:
        self._site = site

    def replay(self, job: Job) -> Outcome:
        try:
            plan = _plan(self._maker, job.inputs, job.seniors)
            if _is_makeshift(plan):
                return " ".join(fallback.message for fallback in plan.fallbacks)
            # Owners answer to prices under the benchmark policies too, which plan as if nobody were idle.
            idle = idle_mask(self._site, job.inputs)
            result = _as_planned(self._site, plan, idle)
            if job.actuals:
                result = self._with_actuals(result, plan, idle, job, job.actuals)
            elements = [blame.limiter.element for blame in result.blames]
            elements += [breach.worst.element for breach in result.breaches]
            return replace(result, element_names=self._site.names_of(filter(None, elements)))
        except NonfirmError as error:
            return error
        except Exception as error:  # one day's fault must not cost the other days
            return f"Planning failed ({type(error).__name__}: {error})."

    @cached_property
    def _maker(self) -> PlanMaker:
        return PlanMaker(self._site, workers=1)

    @cached_property
    def _seer(self) -> PlanMaker:
        """Plans on the actuals, and so needs no margin."""
        settings = self._site.settings
        certain = {"risk": RiskSettings(), "load": settings.load.model_copy(update={"margin_pct": 0})}
        return PlanMaker(replace(self._site, settings=settings.model_copy(update=certain)), workers=1)

    @cached_property
    def _loop(self) -> ClosedLoop:
        return ClosedLoop(self._site)

    def _with_actuals(self, result: DayResult, plan: Plan, idle: Mask, job: Job, actuals: Actuals) -> DayResult:
        known, weather = actuals.demand.known, Weather.of(plan, idle, actuals)
        if self._site.points:
            delivery = self._loop.play(job, plan, actuals, weather)
        else:
            delivery = under_the_plan(self._maker, job.inputs, plan, actuals, weather)
        foreseen = replace(job.inputs, forecast_mw=actuals.possible_mw, demand=actuals.demand, history=None)
        foresight = _plan(self._seer, foreseen, job.seniors)
        powers = {
            "possible_mwh": weather.possible_mw,
            "delivered_mwh": delivery.export_mw,
            "withheld_mwh": weather.wanted_mw - delivery.export_mw,
            "foresight_mwh": np.minimum(weather.wanted_mw, foresight.limit_mw),
        }
        found: dict[Limiter, Breach] = {}
        for start, readings in zip(plan.horizon.steps, delivery.breaches, strict=True):
            for reading in readings or ():
                note_breach(found, Breach(reading, start))
        steps = {
            "compared": int(known.sum()),
            "breached": sum(map(bool, delivery.breaches)),
            "unsolved": delivery.breaches.count(None) - int((~known).sum()),
        }
        doubts = [f"With perfect foresight: {each.message}" for each in foresight.fallbacks if each.source == "solver"]
        return replace(
            result,
            per_der=result.per_der | {name: _mwh(plan, mw) for name, mw in powers.items()},
            breaches=list(found.values()),
            steps=result.steps | steps,
            loop=dict(delivery.loop),
            counted=_counted(plan, dict(delivery.counters)),
            degraded=result.degraded + doubts,
        )


def _plan(maker: PlanMaker, inputs: Inputs, seniors: tuple[str, ...]) -> Plan:
    ahead = np.tile(np.isin(maker.site.register.ids, seniors), (inputs.horizon.count, 1))
    return maker.plan(inputs, created=inputs.horizon.start, terms=Terms(seniors=ahead if seniors else None))


def _is_makeshift(plan: Plan) -> bool:
    """Whether some of its curtailment says more about a failed step than about the grid."""
    gave_up = any(fallback.source == "solver" for fallback in plan.fallbacks)
    return gave_up or any(cause.kind == "fallback" for cause in (*plan.causes.values(), *plan.import_causes.values()))


def _as_planned(site: Site, plan: Plan, idle: Mask) -> DayResult:
    kpis, hours, verdicts = kpis_of(plan), plan.horizon.step_hours, plan.verdicts
    cut_mwh = curtailed_mw(plan) * hours
    lost_eur = cut_mwh * margin_eur_per_mwh(plan) * ~idle
    counters = {direction: count_plan(plan, direction) for direction in get_args(Direction)}
    imports = dict(zip(Counters._fields, np.moveaxis(counters["import"], -1, 0), strict=True))
    sums = {
        "lost_revenue_eur": lost_eur,
        **{f"import_{name}": imports[name] for name in ("available_mwh", "curtailed_mwh", "curtailed_hours")},
        "unsupplied_hours": imports["unsupplied_hours"],
    }
    per_der = {measure: [float(getattr(der, measure)) for der in kpis.ders.values()] for measure in PLANNED}
    clock_hours = [start.astimezone(site.settings.zone).hour for start in plan.horizon.steps]
    return DayResult(
        per_der=per_der | {measure: values.sum(axis=0).tolist() for measure, values in sums.items()},
        available_mwh_by_hour=np.bincount(clock_hours, plan.available_mw.sum(axis=1) * hours, HOURS).tolist(),
        curtailed_mwh_by_hour=np.bincount(clock_hours, cut_mwh.sum(axis=1), HOURS).tolist(),
        margin_cost_mwh=float(sum(verdict.margin_cost_mw for verdict in verdicts)) * hours,
        blames=blames_of(plan, "export", cut_mwh, lost_eur)
        + blames_of(plan, "import", imports["curtailed_mwh"], 0 * lost_eur),
        breaches=[],
        steps={
            "planned": plan.horizon.count,
            "unpriced": kpis.unpriced_steps,
            "inherited": sum(bool(verdict.inherited) for verdict in verdicts),
            "works": sum(bool(verdict.works) for verdict in verdicts),
        },
        loop={},
        counted=_counted(plan, counters),
        element_names={},
        unsupplied=list(plan.unsupplied),
        failed_cases=list(dict.fromkeys(case.lost or str(case) for each in verdicts for case in each.failed_cases)),
        degraded=[fallback.message for fallback in plan.fallbacks],
    )


def _counted(plan: Plan, counters: dict[Direction, Floats]) -> list[Counted]:
    return [
        Counted(der.id, direction, counters[direction][:, column].tolist())
        for column, der in enumerate(plan.register)
        if has_cap(der)
        for direction in directions(der)
    ]


def _mwh(plan: Plan, power_mw: Floats) -> list[float]:
    return (power_mw.sum(axis=0) * plan.horizon.step_hours).tolist()
