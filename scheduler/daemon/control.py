"""The daemon's core. It has no thread, socket or clock: a shell hands it events and the time, and turns it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from config.settings import Settings
from scheduler.daemon.delivery.dispatch import Dispatcher
from scheduler.daemon.delivery.inbox import Inbox
from scheduler.daemon.delivery.outbox import Outbox, Publish, State
from scheduler.daemon.delivery.retained import adopting
from scheduler.daemon.delivery.telemetry import Observer
from scheduler.daemon.limits.adjustments import Adjustments
from scheduler.daemon.limits.grounds import Grounds
from scheduler.daemon.limits.handover import GUARD_AHEAD, next_move
from scheduler.daemon.limits.issuing import counts_others_idle, issues_for
from scheduler.daemon.limits.situation import Decision, Situation
from scheduler.daemon.live.jobs import CycleJob
from scheduler.daemon.live.journal import report_of
from scheduler.daemon.live.loop import LiveLoop
from scheduler.daemon.logs import log_event
from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.planning.job_queue import JobQueue
from scheduler.daemon.planning.jobs import Job
from scheduler.daemon.store.database import Database
from scheduler.daemon.store.memory import Memory
from scheduler.daemon.store.writer import Writer
from scheduler.gateway.contract import HEARTBEAT_SECONDS, Ack, Schedule, Topics

HEARTBEAT = timedelta(seconds=HEARTBEAT_SECONDS)


class Controller:
    """For one thread; only `inbox.put` may be called from others."""

    def __init__(self, settings: Settings, database: Database, memory: Memory, publish: Publish, now: datetime) -> None:
        topics = Topics(settings.mqtt.prefix, settings.name)
        self.runs = JobQueue(settings, memory, now)
        self.stuck: Mapping[str, tuple[float, float]] = {}
        """For the shell to set: the export and import set points that RTUs out of reach may be left with."""
        self._settings, self._memory, self._started = settings, memory, now
        self._outbox = Outbox(topics, publish)
        self._dispatcher = Dispatcher(settings, memory, self._outbox)
        self._writer = Writer(settings, database, memory, now)
        self._observer = Observer(memory)
        self.live = LiveLoop(settings.live, memory, self._writer.mode, now) if settings.live.points else None
        self.inbox = Inbox(topics, self.live.measurements.put if self.live else None)
        self._retained: Sequence[Schedule] = ()
        self._decision: Decision | None = None
        self._carried_out: Decision | None = None
        self._status: State | None = None
        self._last_beat = now
        self._note_ders()

    def adopt(self, retained: Sequence[Schedule]) -> None:
        """Call this before the first `connect`."""
        self._retained = retained

    def connect(self, now: datetime) -> None:
        """The broker may have lost or gone back on anything, so it gets everything."""
        self._outbox.connect(now)
        self._status = None
        self._take_retained(now)
        self._dispatcher.send_all(now)

    def disconnect(self, reason: str, now: datetime) -> None:
        self._outbox.disconnect(reason, now)
        self._memory.ledger.stop_timers()

    def turn(self, now: datetime) -> Job | None:
        """Act on all that has happened. Returns a job for the planner, whose result goes to `runs.finish`."""
        self._read_inbox(now)
        self._dispatcher.run_timers(now)
        if any(request.kind == "replan" for request in self._writer.read_commands(now)):
            self.runs.agenda.wish("request")
        if self.runs.unsaved and self._writer.save(now, runs=self.runs.unsaved):
            self.runs.saved(now)
            self._note_ders()
        distrusted = self._observer.distrusted(now)
        self._dispatcher.renew_limits(now)
        self._decide(frozenset(distrusted), now)
        if self.live and self.live.follow(self._decision, self._writer.mode, now):
            self._decide(frozenset(distrusted), now)
        self._carry_out(now)
        move = self._decision and self._decision[1]
        in_the_way = self.stuck.keys() & (move.waiting_for if move else ())
        silent = {der: self._observer.handover.silent.get(der, now) for der in sorted(in_the_way)}
        self._observer.follow(move, distrusted, {**silent, **self._dispatcher.silent}, now)
        self._report(now)
        return self.runs.next_job(now, move, frozenset(distrusted), self.live.switching if self.live else ())

    def next_cycle(self, now: datetime) -> CycleJob | None:
        """Call this after `turn`, so that no measurement delays a cut. The job's result goes to `live.finish`."""
        if self.live is None:
            return None
        seniors = [der for der, (first, end) in self.runs.seniors(now).items() if first <= now < end]
        return self.live.next_job(self._decision, self.runs.inputs, seniors, now)

    def stop(self, now: datetime) -> None:
        """A clean disconnect discards the last will, so say it ourselves."""
        self._outbox.send_status("offline", now)
        self._writer.save(now)

    def snapshot(self, now: datetime) -> Snapshot:
        memory, observer = self._memory, self._observer
        return Snapshot(
            now,
            self._started,
            self._settings,
            plan=memory.plan,
            sent=memory.ledger.sent,
            revision=memory.ledger.revision or None,
            runs=self.runs.state,
            feeds=self.runs.last.feeds if self.runs.last else {},
            broker=self._outbox.state(memory.ledger),
            store_error=self._writer.error,
            handover=observer.handover,
            guard=observer.guard,
            overrides=self._writer.overrides,
            ders=observer.ders(now),
            dropped=self.inbox.dropped,
            outages=self.runs.inputs.outages if self.runs.inputs else (),
            allowances=memory.tally.allowances(now),
            live=self.live.view(now) if self.live else None,
        )

    def _take_retained(self, now: datetime) -> bool:
        ledger, issues = adopting(self._memory.ledger, self._retained, now)
        if issues and not self._writer.save(now, issues=issues, ledger=ledger):
            return False
        if issues:
            log_event("retained_schedules_adopted", ders=sum(len(issue.limits.ders) for issue in issues))
            self._note_ders()
        self._retained = ()
        return True

    def _note_ders(self) -> None:
        plan = self._memory.plan
        self.inbox.ders = frozenset([*self._memory.ledger.accounts, *(plan.register.ids if plan else ())])
        if plan:
            self._memory.guard.keep_only(plan.register)

    def _read_inbox(self, now: datetime) -> None:
        for der, message in self.inbox.take():
            if isinstance(message, Ack):
                dropped = self._dispatcher.acknowledge(der, message.revision, now)
            else:
                dropped = self._observer.hear(der, message, now)
                if not dropped and message.available_mw is not None:
                    self._writer.hear_available(der, message.available_mw, now)
            if dropped:
                self.inbox.drop(dropped)

    def _decide(self, distrusted: frozenset[str], now: datetime) -> None:
        plan, ledger, dispatcher = self._memory.plan, self._memory.ledger, self._dispatcher
        if plan is None:
            return
        situation = Situation(
            plan,
            self.runs.detour,
            self.runs.detour_error,
            self._writer.overrides,
            self.live.adjustments(now) if self.live else Adjustments(),
            distrusted,
            frozenset([*dispatcher.silent, *self.stuck]),
            self.stuck,
            self._settings.iec104.secure_only,
            frozenset(dispatcher.ahead),
            dispatcher.confirmations,
            ledger.revision,
            (plan.horizon.index_of(now), plan.horizon.index_of(now + GUARD_AHEAD)),
        )
        if self._decision and self._decision[0] == situation:
            return
        move = next_move(ledger, situation, now, self._settings, self._decision[1] if self._decision else None)
        self._decision = situation, move
        if not move.waiting_for:
            self.runs.detour = self.runs.detour_error = None

    def _carry_out(self, now: datetime) -> None:
        """Store the move, then publish it. Without a broker or a store it waits, and may be overtaken."""
        decision = self._decision
        if decision is None or decision is self._carried_out or not self._outbox.connected or self.runs.unsaved:
            return
        if self._retained:
            self._take_retained(now)
            return
        (situation, move), ledger = decision, self._memory.ledger
        issues = issues_for(decision, self._carried_out, ledger, now)
        if issues or counts_others_idle(ledger, move, now):
            grounds = Grounds(bool(move.suspects), {trim.der: trim.reason for trim in situation.live.trims})
            if not self._writer.save(now, issues=issues, ledger=ledger.after(issues, move.limits), grounds=grounds):
                return
            self._dispatcher.publish(issues, ledger.sent, now)
        self._carried_out = decision
        self._dispatcher.ahead.clear()
        if self._dispatcher.release_removed(move.held, situation.plan.register.column):
            self._decision = None
            self._note_ders()

    def _report(self, now: datetime) -> None:
        """Tell the gateways which tier to follow, and the store how things stand."""
        beat = not self._last_beat <= now < self._last_beat + HEARTBEAT
        report = self._observer.report(self._outbox.problem, self.runs.state.error, self.runs.state.site_error)
        listed = self.runs.last and self.runs.last.feeds.get("outages")
        live = report_of(self.live.view(now)) if self.live else {}
        report = replace(report, outages_error=listed.last_error if listed else None, live=live)
        self._writer.keep_up(now, report, beat=beat)
        guard_is_stuck = self._observer.guard.tripped and bool(self._outbox.denied_ders)
        status: State | None = "online" if self._carried_out else None
        if self._writer.error or guard_is_stuck:
            status = "offline"
        if self._outbox.connected:
            if beat:
                self._dispatcher.send_again(now)
            if status and (beat or status != self._status):
                self._outbox.send_status(status, now)
                self._status = status
        self._writer.follow(now, self._outbox.connected and self._status == "online")
        if beat:
            self._last_beat = now
