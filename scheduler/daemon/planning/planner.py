"""Doing a job: read the site, gather the inputs, plan and pack. It knows neither the broker nor the store."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from config.errors import InputError, NonfirmError
from config.settings import Settings
from scheduler.allocation.planner import check_plannable, make_plan, plan_around
from scheduler.daemon.limits.handover import Detour
from scheduler.daemon.limits.timetable import Timetable
from scheduler.daemon.logs import log_event
from scheduler.daemon.planning.agenda import horizon_at
from scheduler.daemon.planning.jobs import DetourJob, Job, Result, Run, RunJob
from scheduler.daemon.store.packing import Documents, run_documents, site_documents, unpack_inputs
from scheduler.domain.arrays import Floats
from scheduler.domain.horizon import Horizon
from scheduler.domain.inputs import Inputs
from scheduler.domain.plan import Plan
from scheduler.domain.register import Der, Register
from scheduler.domain.site import Site
from scheduler.domain.terms import Limits, Terms
from scheduler.intake.feeds.gathering import Feeds
from scheduler.intake.site_files import site_of


class _Planned(NamedTuple):
    site: Site
    inputs: Inputs
    plan: Plan


class Planner:
    def __init__(self, settings: Settings, feeds: Feeds | None = None) -> None:
        self._settings, self._feeds = settings, feeds or Feeds()
        self._site: Site | None = None
        self._site_error: str | None = None
        self._files: tuple[bytes, bytes] | None = None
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
        return replace(run, seconds=seconds, site_error=self._site_error, feeds=self._feeds.states)

    def _run(self, job: RunJob) -> Run:
        if self._site is None and job.earlier:
            self._feeds.remember(unpack_inputs(job.earlier))
        site = self._present_site()
        inputs = self._feeds.gather(site, horizon_at(self._settings, job.now), job.now, strict=job.strict)
        if job.skip_if_unchanged and self._last and self._last.site is site and _alike(inputs, self._last.inputs):
            return Run(job.now, job.reasons)
        unheard = _unheard(site, job)
        plan = make_plan(site, inputs, created=job.now, terms=_terms(site.register, inputs.horizon, job, unheard))
        documents = {**self._site_documents, **run_documents(plan, inputs)}
        self._last = _Planned(site, inputs, plan)
        return Run(job.now, job.reasons, plan=plan, documents=documents, unheard=unheard)

    def _present_site(self) -> Site:
        """The site as its files are now or, after a broken edit, as they last were."""
        files = _content(self._settings.grid.network), _content(self._settings.grid.ders)
        if self._site is None or files != self._files:
            try:
                site = site_of(self._settings)
                check_plannable(site)
            except InputError as error:
                if self._site is None:
                    raise
                self._site_error = str(error)
                return self._site
            for warning in site.warnings:
                log_event("site_warning", logging.WARNING, warning=warning)
            self._site, self._files, self._site_documents = site, files, site_documents(self._settings, *files)
        self._site_error = None
        return self._site

    def _detour(self, job: DetourJob) -> Detour:
        if self._last is None or self._last.plan.id != job.plan:
            raise NonfirmError("The plan in force is from before a restart; raises wait for the next run.")
        ids, edges = self._last.plan.register.ids, self._last.plan.horizon.edges
        site, inputs, plan = _with_removed(self._last, job.removed)
        if unplaced := [der for der in job.held.ders if der not in site.register.column]:
            log_event("silent_ders_not_in_grid", logging.WARNING, ders=unplaced)
        held = job.held.on(edges, np.maximum, plan.horizon.start).for_ders(site.register.ids)
        lowered = plan_around(site, inputs, plan, Limits(*held.tiers[:, :-1]), created=job.now)
        fallbacks = tuple(fallback.message for fallback in lowered.fallbacks if fallback not in plan.fallbacks)
        return Detour(job.held, Timetable.of_plan(lowered).for_ders(ids), fallbacks)


def _content(path: Path) -> bytes:
    """Empty where reading the site will say what is wrong."""
    try:
        return path.read_bytes() if path.is_file() and path.stat().st_size < 2**29 else b""
    except OSError:
        return b""


def _alike(inputs: Inputs, earlier: Inputs) -> bool:
    missing, before = ([(one.source, one.steps) for one in each.fallbacks] for each in (inputs, earlier))
    return inputs.horizon == earlier.horizon and missing == before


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
    if job.promised is None:
        return Terms(running=running)
    promised = job.promised.on(horizon.edges, np.minimum, job.now).for_ders(register.ids)
    capacities_mw = np.array([register.capacity_mw, register.capacity_mw, register.import_capacity_mw])
    tiers = np.minimum(promised.tiers[:, :-1], capacities_mw[:, None])
    return Terms(running=running, promised=Limits(*tiers))


def _with_removed(planned: _Planned, removed: Sequence[Der]) -> _Planned:
    """Put removed DERs back on their buses, asking for nothing, so that what they hold can be checked."""
    site, inputs, plan = planned
    ghosts = [
        replace(der, firm_mw=0.0, min_mw=0.0, firm_import_mw=0.0, marginal_cost_eur_per_mwh=None, sgen=None)
        for der in removed
        if der.bus in site.net.bus.index
    ]
    if not ghosts:
        return planned
    register = Register((*site.register, *ghosts))

    def widened(values: Floats) -> Floats:
        return np.pad(values, ((0, 0), (0, len(ghosts))))

    arrays = ("available_mw", "allocated_mw", "expected_mw", "limit_mw", "secure_mw", "import_limit_mw", "idle")
    return _Planned(
        replace(site, register=register),
        replace(inputs, forecast_mw=widened(inputs.forecast_mw)),
        replace(plan, register=register, **{name: widened(getattr(plan, name)) for name in arrays}),  # type: ignore[arg-type]
    )
