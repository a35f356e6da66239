"""Doing a job: read the site, gather the inputs, plan and pack. It knows neither the broker nor the store."""

import json
import logging
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from config.errors import NonfirmError
from config.settings import Settings
from scheduler.allocation.planner import PlanMaker
from scheduler.daemon.limits.situation import Detour
from scheduler.daemon.limits.timetable import Timetable
from scheduler.daemon.logs import log_event
from scheduler.daemon.planning.agenda import horizon_at
from scheduler.daemon.planning.edited_site import EditedSite
from scheduler.daemon.planning.jobs import DetourJob, Job, Result, Run, RunJob
from scheduler.daemon.store.forecasts import past_forecast
from scheduler.daemon.store.packing import Documents, run_documents, site_documents, unpack, unpack_inputs
from scheduler.domain.horizon import Horizon
from scheduler.domain.inputs import Inputs
from scheduler.domain.live import MEASURED, with_measured
from scheduler.domain.plan import Plan
from scheduler.domain.register import Der, Register
from scheduler.domain.site import Site
from scheduler.domain.standing import Outage
from scheduler.domain.terms import Limits, Terms
from scheduler.intake.feeds.gathering import Feeds


class _Planned(NamedTuple):
    site: Site
    inputs: Inputs
    plan: Plan
    terms: Terms


class Planner:
    def __init__(self, settings: Settings, feeds: Feeds | None = None, *, workers: int | None = None) -> None:
        self._settings, self._workers = settings, workers
        self._feeds = feeds or Feeds(past_forecast=partial(past_forecast, settings))
        self._edited = EditedSite(settings)
        self._maker: PlanMaker | None = None
        """Kept from run to run, with its workers and the steps that it can use again."""
        self._site_documents: Documents = {}
        self._last: _Planned | None = None

    def do(self, job: Job) -> Result:
        """Never raises: whatever goes wrong, the plan in force stays."""
        started = time.perf_counter()
        try:
            if isinstance(job, DetourJob):
                return self._detour(job)
            run = self._run(job)
        except Exception as error:
            if not isinstance(error, NonfirmError):
                log_event("planner_crashed", logging.ERROR, exc_info=error)
                error = NonfirmError(f"Planning failed with {type(error).__name__}; the log has the details.")
            if isinstance(job, DetourJob):
                return error
            run = Run(job.now, job.reasons, error=error)
        seconds = round(time.perf_counter() - started, 3)
        return replace(run, seconds=seconds, site_error=self._edited.error, feeds=self._feeds.states)

    def _run(self, job: RunJob) -> Run:
        if self._maker is None and job.earlier:
            self._feeds.remember(_last_received(job))
        maker = self._present_maker()
        site, horizon = maker.site, horizon_at(self._settings, job.now)
        inputs = self._feeds.gather(site, horizon, job.now, strict=job.strict)
        inputs = replace(inputs, outages=_as_measured(inputs, job))
        if job.skip_if_unchanged and self._last and self._last.site is site and _alike(inputs, self._last.inputs):
            return Run(job.now, job.reasons)
        unheard = _unheard(site, job)
        terms = _terms(site.register, horizon, job, unheard)
        plan = maker.plan(inputs, created=job.now, terms=terms)
        documents = {**self._site_documents, **run_documents(plan, inputs)}
        self._last = _Planned(site, inputs, plan, replace(terms, promised=None))
        return Run(job.now, job.reasons, plan=plan, documents=documents, unheard=unheard)

    def _present_maker(self) -> PlanMaker:
        site = self._edited.read()
        if self._maker is None or self._maker.site is not site:
            if self._maker:
                self._maker.close()
            for warning in site.warnings:
                log_event("site_warning", logging.WARNING, warning=warning)
            files = self._edited.files
            self._site_documents = site_documents(self._settings, files.network, files.ders)
            self._maker = PlanMaker(site, workers=self._workers)
        return self._maker

    def _detour(self, job: DetourJob) -> Detour:
        if self._last is None or self._last.plan.id != job.plan:
            raise NonfirmError("The plan in force is from before a restart; raises wait for the next run.")
        ids, edges = self._last.plan.register.ids, self._last.plan.horizon.edges
        site, inputs, plan, terms = _with_removed(self._last, job.removed)
        if unplaced := [der for der in job.held.ders if der not in site.register.column]:
            log_event("silent_ders_not_in_grid", logging.WARNING, ders=unplaced)
        held = job.held.on(edges, np.maximum, plan.horizon.start).for_ders(site.register.ids)
        with ExitStack() as stack:
            kept = self._maker if self._maker and self._maker.site is site else None
            maker = kept or stack.enter_context(closing(PlanMaker(site)))
            lowered = maker.around(inputs, plan, Limits(*held.tiers[:, :-1]), created=job.now, terms=terms)
        fallbacks = tuple(fallback.message for fallback in lowered.fallbacks if fallback not in plan.fallbacks)
        return Detour(job.held, Timetable.of_plan(lowered).for_ders(ids), fallbacks)


def _last_received(job: RunJob) -> Inputs:
    """Measured positions are no part of the outage list, and a run without a list did not find it empty."""
    inputs = unpack_inputs(job.earlier)
    had_list = json.loads(unpack(job.earlier["settings"]))["grid"].get("outages")
    return replace(inputs, outages=with_measured(inputs.outages, (), job.now) if had_list else None)


def _as_measured(inputs: Inputs, job: RunJob) -> tuple[Outage, ...] | None:
    """A measured position holds for the whole of the present step, and until the list next moves that switch."""
    rows, start = with_measured(inputs.outages, job.switching, job.now), inputs.horizon.start
    return rows and tuple(replace(row, start=start) if row.reason == MEASURED else row for row in rows)


def _alike(inputs: Inputs, earlier: Inputs) -> bool:
    missing, before = ([(one.source, one.steps) for one in each.fallbacks] for each in (inputs, earlier))
    same_grid = inputs.outages == earlier.outages and inputs.history is earlier.history
    return inputs.horizon == earlier.horizon and missing == before and same_grid


def _unheard(site: Site, job: RunJob) -> frozenset[str]:
    """This covers the DERs that are new to the register, which the guard has not met."""
    if not site.settings.guard.require_telemetry:
        return frozenset()
    return frozenset(der.id for der in site.register if der.marginal_cost_eur_per_mwh is not None) - job.heard


def _terms(register: Register, horizon: Horizon, job: RunJob, unheard: frozenset[str]) -> Terms:
    running = np.tile([der in job.distrusted or der in unheard for der in register.ids], (horizon.count, 1))
    for der, moment in job.seen_running.items():
        if der in register.column and moment >= horizon.start:
            running[0, register.column[der]] = True
    seniors = np.zeros_like(running)
    for der, (first, end) in job.seniors.items():
        if der in register.column:
            seniors[:, register.column[der]] = [first <= start < end for start in horizon.steps]
    terms = Terms(running=running, seniors=seniors if seniors.any() else None)
    if job.promised is None:
        return terms
    promised = job.promised.on(horizon.edges, np.minimum, job.now).for_ders(register.ids)
    capacities_mw = np.array([register.capacity_mw, register.capacity_mw, register.import_capacity_mw])
    tiers = np.minimum(promised.tiers[:, :-1], capacities_mw[:, None])
    return replace(terms, promised=Limits(*tiers))


def _with_removed(planned: _Planned, removed: Sequence[Der]) -> _Planned:
    """Put removed DERs back on their buses, asking for nothing, so that what they hold can be checked."""
    site, inputs, plan, terms = planned
    ghosts = [
        replace(der, firm_mw=0.0, min_mw=0.0, firm_import_mw=0.0, marginal_cost_eur_per_mwh=None, sgen=None)
        for der in removed
        if der.bus in site.net.bus.index
    ]
    if not ghosts:
        return planned
    register = Register((*site.register, *ghosts))

    def widened(values: Any) -> Any:
        return None if values is None else np.pad(values, ((0, 0), (0, len(ghosts))))

    arrays = ("available_mw", "allocated_mw", "expected_mw", "limit_mw", "secure_mw", "import_limit_mw", "idle")
    return _Planned(
        replace(site, register=register),
        replace(inputs, forecast_mw=widened(inputs.forecast_mw)),
        replace(plan, register=register, **{name: widened(getattr(plan, name)) for name in arrays}),
        Terms(running=widened(terms.running), seniors=widened(terms.seniors)),
    )
