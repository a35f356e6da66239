"""The control loop's side of planning: which job is next, and what came of the last."""

import logging
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

from config.errors import NonfirmError
from config.settings import Settings
from scheduler.daemon.limits.situation import Detour, Move
from scheduler.daemon.limits.timetable import Timetable
from scheduler.daemon.logs import log_event
from scheduler.daemon.planning.agenda import OUTAGES, RETRY, Agenda, fixed_until
from scheduler.daemon.planning.jobs import DetourJob, Job, Result, Run, RunJob
from scheduler.daemon.store.memory import Memory
from scheduler.daemon.store.packing import unpack_inputs
from scheduler.domain.inputs import Inputs
from scheduler.domain.plan import Plan
from scheduler.domain.standing import Switching

FEEDS = ("prices", "generation", "load", "capacity", "outages", "risk")
TRUST_PAUSE_SECONDS = 5
"""The least time between a run and one that only counts more DERs idle."""
DETOUR_PAUSE = timedelta(minutes=1)
MAX_UNSAVED = 100


RUN_OUTCOMES = ("ok", "degraded", "failed")


@dataclass(frozen=True)
class RunState:
    counts: Mapping[str, int] = field(default_factory=lambda: dict.fromkeys(RUN_OUTCOMES, 0))
    """Since start-up, by outcome."""
    last_success: datetime | None = None
    """When a run last gave a plan, degraded or not. It survives a restart."""
    last_seconds: float | None = None
    """How long the last run took, feeds included."""
    error: str | None = None
    """Why the last run failed, until one succeeds."""
    site_error: str | None = None
    """What is wrong with the edited register or network, while the last good site stays in force."""
    running_since: datetime | None = None


class JobQueue:
    def __init__(self, settings: Settings, memory: Memory, now: datetime) -> None:
        self.agenda = Agenda(settings, now)
        self.state = RunState(last_success=memory.plan.created if memory.plan else None)
        self.last: Run | None = None
        self.unsaved: deque[Run] = deque(maxlen=MAX_UNSAVED)
        self.detour: Detour | None = None
        self.detour_error: str | None = None
        self._settings, self._memory = settings, memory
        self.inputs = self._stored_inputs()
        """Those of the plan in force, on a site with an outage list or live control."""
        self._job: Job | None = None
        self._planned_without: frozenset[str] = frozenset()
        self._planned_switching: Switching = ()
        self._trust_from = self._detour_from = now

    def next_job(
        self, now: datetime, move: Move | None, distrusted: frozenset[str], switching: Switching
    ) -> Job | None:
        """One at a time: none until `finish` has had the last one's result."""
        if self._job is None:
            if move and move.suspects - self._planned_without:
                self.agenda.wish("guard")
            elif self._planned_without - distrusted and now >= self._trust_from:
                self.agenda.wish("telemetry")
            if switching != self._planned_switching:
                self.agenda.wish("switching")
            self._job = self._detour_job(now, move) or self._run_job(now, distrusted, switching)
            return self._job
        return None

    def finish(self, result: Result, now: datetime) -> None:
        job, self._job = self._job, None
        if isinstance(result, Run):
            self._ran(result, now)
        elif isinstance(result, Detour):
            self.detour, self.detour_error = result, None
        elif isinstance(job, RunJob):
            self._ran(Run(job.now, job.reasons, error=result, feeds=self.last.feeds if self.last else {}), now)
        else:
            log_event("detour_failed", logging.ERROR, error=result)
            self.detour_error = f"Planning around silent gateways failed, so raises are held back. {result}"
            self._detour_from = now + DETOUR_PAUSE

    def saved(self, now: datetime) -> None:
        """The unsaved runs are in the store, so the last plan among them is in force."""
        if any(run.plan for run in self.unsaved):
            self.detour, self._detour_from = None, now
            self.state = replace(self.state, last_success=now)
            self.inputs = self._stored_inputs()
        self.unsaved.clear()

    def seniors(self, now: datetime) -> dict[str, tuple[datetime, datetime]]:
        """From the first day that was not fixed yet when the cap was spent, to the end of the contract year."""
        if self._settings.allocation.spent_allowance != "senior":
            return {}
        spent = self._memory.tally.spent(now)
        return {der: (fixed_until(self._settings, since), year_end) for der, (since, year_end) in spent.items()}

    def _stored_inputs(self) -> Inputs | None:
        settings, documents = self._settings, self._memory.documents
        if not documents or not (settings.grid.outages or settings.live.points):
            return None
        inputs = unpack_inputs(documents)
        return inputs if settings.grid.outages else replace(inputs, outages=inputs.outages or ())

    def _detour_job(self, now: datetime, move: Move | None) -> DetourJob | None:
        plan = self._memory.plan
        if not (plan and move and move.detour_around) or self.last is None or self.unsaved or now < self._detour_from:
            return None
        removed = (der for der in self._memory.removed.values() if der.id in move.detour_around.column)
        return DetourJob(now, plan.id, move.detour_around, tuple(removed))

    def _run_job(self, now: datetime, distrusted: frozenset[str], switching: Switching) -> RunJob | None:
        if not (reasons := self.agenda.take(now)):
            return None
        memory, plan = self._memory, self._memory.plan
        self._planned_without, self._planned_switching = distrusted, switching
        self.state = replace(self.state, running_since=now)
        return RunJob(
            now,
            reasons,
            promised=_promised(self._settings, plan) if plan and self._settings.schedule.keep_promises else None,
            distrusted=distrusted,
            seen_running=memory.guard.seen_running(plan.register) if plan else {},
            heard=frozenset(der for der in memory.guard.readings if memory.guard.fresh(der, now)),
            strict=plan is None and self.last is None,
            skip_if_unchanged=set(reasons) <= {RETRY, OUTAGES} and self.state.error is None,
            earlier={name: body for name, body in memory.documents.items() if name not in ("plan", "network")},
            switching=switching,
            seniors=self.seniors(now),
        )

    def _ran(self, run: Run, now: datetime) -> None:
        _log_changes(self.last, run)
        self.last = replace(run, plan=None, documents={})
        self.state = replace(self.state, running_since=None, site_error=run.site_error)
        self._planned_without |= run.unheard
        self._trust_from = now + timedelta(seconds=max(TRUST_PAUSE_SECONDS, 2 * run.seconds))
        plan = None if run.error else run.plan or self._memory.plan
        self.agenda.run_ended(now, retry=plan is None or any(one.source in FEEDS for one in plan.fallbacks))
        if run.plan is None and run.error is None:
            return
        if run.plan:  # while the disk is full, only the newest plan is worth its memory
            self.unsaved = deque((one for one in self.unsaved if one.plan is None), MAX_UNSAVED)
        self.unsaved.append(run)
        counts = {**self.state.counts, run.outcome: self.state.counts[run.outcome] + 1}
        self.state = replace(self.state, counts=counts, last_seconds=run.seconds, error=_text(run.error))
        _log_run(run)


def _promised(settings: Settings, plan: Plan) -> Timetable:
    return Timetable.of_plan(plan).until(fixed_until(settings, plan.created))


def _text(error: NonfirmError | None) -> str | None:
    return str(error) if error else None


def _log_run(run: Run) -> None:
    if not (plan := run.plan):
        log_event("run_failed", logging.ERROR, reasons=run.reasons, error=run.error)
        return
    facts: dict[str, Any] = {"plan": plan.id, "reasons": run.reasons, "seconds": run.seconds, "until": plan.horizon.end}
    if plan.degraded:
        log_event("run_degraded", logging.WARNING, causes=[fallback.message for fallback in plan.fallbacks], **facts)
    else:
        log_event("run_finished", **facts)
    if plan.broken_promises:
        ders = sorted({broken.der for broken in plan.broken_promises})
        log_event("promises_broken", logging.WARNING, plan=plan.id, ders=ders, first=plan.broken_promises[0].reason)


def _log_changes(last: Run | None, run: Run) -> None:
    if run.site_error and run.site_error != (last and last.site_error):
        log_event("site_edit_refused", logging.ERROR, error=run.site_error)
    failing = {name for name, feed in last.feeds.items() if feed.last_error} if last else set()
    for name, feed in run.feeds.items():
        if feed.last_error and name not in failing:
            log_event("feed_failed", logging.WARNING, feed=name, error=feed.last_error)
        elif name in failing and not feed.last_error:
            log_event("feed_recovered", feed=name)
