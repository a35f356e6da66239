"""The control loop's side of live control: when the next cycle is due, and what stands of the last."""

import logging
from collections.abc import Collection
from dataclasses import replace
from datetime import datetime, timedelta

from config.errors import NonfirmError
from config.live import LiveSettings, Mode
from scheduler.daemon.limits.adjustments import Adjustments, Basis
from scheduler.daemon.limits.situation import Decision
from scheduler.daemon.live.jobs import Cycle, CycleJob, CycleResult
from scheduler.daemon.live.journal import Journal
from scheduler.daemon.live.measurements import MeasurementInbox
from scheduler.daemon.live.questions import Premises, premises_of, question_of
from scheduler.daemon.live.view import LiveView
from scheduler.daemon.logs import log_event
from scheduler.daemon.store.memory import Memory
from scheduler.domain.inputs import Inputs
from scheduler.domain.live import Outcome, Question
from scheduler.domain.standing import Switching

SHORTEST_PAUSE = timedelta(seconds=1)
"""Between the starts of two cycles, however much happens, unless `cycle_seconds` is less."""
PAUSE_AFTER_FAILURE = timedelta(seconds=5)
LEAST_PATIENCE = timedelta(seconds=10)
"""An answer may be as old as this or `stale_seconds`."""


class LiveLoop:
    def __init__(self, settings: LiveSettings, memory: Memory, mode: Mode, now: datetime) -> None:
        self.measurements = MeasurementInbox(now)
        self._memory, self._journal = memory, Journal(memory)
        self._state = self._journal.restored()
        self._view = LiveView(mode)
        self._every = timedelta(seconds=settings.cycle_seconds)
        self._patience = max(timedelta(seconds=settings.stale_seconds), LEAST_PATIENCE)
        self._premises: Premises | None = None
        self._under_way: tuple[CycleJob, Premises | None] | None = None
        self._started = self._due = now
        self._basis: Basis | None = None
        self._checked_until = now
        """The last cycle checked its leases beside its trims, so they must not outlast any."""
        self._silent_mw: dict[str, float] = {}
        self._lent: dict[str, datetime] = {}
        self._in_force, self._in_force_since = b"", now

    @property
    def switching(self) -> Switching:
        """The measured positions that plans are to take. In shadow mode a measurement changes no limit."""
        return () if self._view.mode == "shadow" else self._state.switching

    def adjustments(self, now: datetime) -> Adjustments:
        self._lent = {der: until for der, until in self._lent.items() if now < until}
        trims = tuple(trim for trim in self._state.trims if now < trim.until)
        end = self._checked_until
        shortened = (replace(lease, until=min(lease.until, end)) for lease in self._state.leases)
        leases = tuple(lease for lease in shortened if now < lease.until)
        silent_mw = self._silent_mw if now < end else {}
        return Adjustments(trims, leases, self._basis, silent_mw, self._lent, bool(self._fallbacks))

    def follow(self, decision: Decision | None, mode: Mode, now: datetime) -> bool:
        """Call this before a decision is carried out. Returns whether it has to be taken again."""
        self._view, state = replace(self._view, mode=mode), self._state
        premises = decision and premises_of(decision, mode, now)
        if premises == self._premises:
            return False
        if leases := [lease for lease in state.leases if now < lease.until]:
            self._journal.withdrawn("lease_end", leases, _change(self._premises, premises), "release", now)
        if mode == "shadow" and state.trims:
            self._journal.withdrawn("lift", state.trims, "the mode changed to shadow", "trim", now)
            state = replace(state, trims=())
            self._journal.keep(state)
        self._premises, self._silent_mw, self._state = premises, {}, replace(state, leases=())
        self._hurry()
        return True

    def next_job(
        self, decision: Decision | None, inputs: Inputs | None, seniors: Collection[str], now: datetime
    ) -> CycleJob | None:
        """One at a time: none until `finish` has had the last one's result."""
        if (in_force := self._memory.ledger.sent.tiers_at(now).tobytes()) != self._in_force:
            self._in_force, self._in_force_since = in_force, now
        if self.measurements.read(now):
            self._hurry()
        if self._under_way or self._started <= now < self._due:
            return None
        job, premises = CycleJob(), self._premises
        if decision and premises and inputs:
            readings = self.measurements.latest
            question = question_of(premises, decision, self._memory, inputs, readings, self._state, seniors, now)
            question = question and replace(question, in_force_since=self._in_force_since)
            job = CycleJob(decision[0].plan.id, premises.basis.ders, question)
        elif self.measurements.expected:
            return None
        on_time = timedelta(0) <= now - self._due < self._every / 2  # so that late turns do not add up
        self._under_way, self._started = (job, premises), now
        self._due = (self._due if on_time else now) + self._every
        return job

    def finish(self, result: CycleResult, now: datetime) -> None:
        assert self._under_way
        (job, premises), self._under_way = self._under_way, None
        if not isinstance(result, Cycle):
            self._fail(result)
            self._due = max(self._due, now + PAUSE_AFTER_FAILURE)
            return
        if result.points != self._view.points or not self.measurements.expected:
            self.measurements.expect(result.points)
            self._view = replace(self._view, points=result.points)
        if not (job.question and result.outcome and premises):
            self._view, self._due = replace(self._view, error=None), now if job.plan is None else self._due
            return
        self._view = replace(self._view, last_seconds=result.seconds)
        if (age := now - job.question.now) > self._patience:
            self._fail(NonfirmError(f"A cycle took {age.total_seconds():.0f} s, so its readings were stale."))
        elif premises != self._premises or now >= premises.basis.end:
            self._count("outdated")
        else:
            self._take(result.outcome, job.question, premises.basis)

    def view(self, now: datetime) -> LiveView:
        in_force, inbox = self.adjustments(now), self.measurements
        changing = {"trims": in_force.trims, "leases": in_force.leases, "fallbacks": self._fallbacks}
        return replace(self._view, **changing, last_heard=inbox.last_heard, dropped=inbox.dropped)  # type: ignore[arg-type]

    @property
    def _fallbacks(self) -> tuple[str, ...]:
        view = self._view
        if view.mode == "shadow":
            return ()
        return (view.error,) if view.error else view.last.fallbacks if view.last else ()

    def _take(self, outcome: Outcome, question: Question, basis: Basis) -> None:
        self._journal.note(outcome, self._view)
        self._state, self._basis = outcome.state, basis
        self._checked_until = min([basis.end, *(trim.until for trim in outcome.state.trims)]).replace(microsecond=0)
        self._silent_mw = dict(question.silent_mw) if outcome.estimated else {}
        self._lent = self._lent | {lease.der: lease.until for lease in outcome.state.leases}
        self._view = replace(self._view, last=outcome, error=None)
        self._count("ok")

    def _fail(self, error: NonfirmError) -> None:
        if str(error) != self._view.error:
            log_event("cycle_failed", logging.ERROR, error=error)
        self._view = replace(self._view, error=str(error))
        self._count("failed")

    def _count(self, outcome: str) -> None:
        self._view = replace(self._view, cycles={**self._view.cycles, outcome: self._view.cycles[outcome] + 1})

    def _hurry(self) -> None:
        self._due = min(self._due, self._started + SHORTEST_PAUSE)


def _change(old: Premises | None, new: Premises | None) -> str:
    if old and new and old.mode != new.mode:
        return "the mode changed, or the guard tripped"
    if old and new and (old.caps_mw, old.import_caps_mw) != (new.caps_mw, new.import_caps_mw):
        return "an override changed"
    return "the plan for the present step changed"
