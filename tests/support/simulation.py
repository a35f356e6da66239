"""The daemon's core on an injected clock, with the reference gateways and a broker that is a dictionary."""

import json
from collections import deque
from concurrent.futures import Future
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from config.load import load_settings
from connectors.mqtt import Answer
from connectors.mqtt.session import LOST
from scheduler.daemon.control import Controller
from scheduler.daemon.limits.situation import Detour
from scheduler.daemon.limits.timetable import Timetable
from scheduler.daemon.live.jobs import Cycle
from scheduler.daemon.planning.agenda import OUTAGES, triggers
from scheduler.daemon.planning.jobs import DetourJob, Run
from scheduler.daemon.planning.outage_watch import OutageWatch
from scheduler.daemon.store.database import Database
from scheduler.daemon.store.memory import Memory
from scheduler.daemon.store.overrides import Override, add_override, clear_override
from scheduler.daemon.store.packing import run_documents
from scheduler.daemon.store.requests import Request, add_request
from scheduler.domain.inputs import Demand, Inputs
from scheduler.domain.live import LiveState, Outcome
from scheduler.domain.points import Point
from scheduler.gateway.contract import Schedule, Status, Topics, decode, encode
from scheduler.gateway.rules import Gateway
from tests.support.plans import der, plan_of
from tests.support.sites import write_site

NOON = datetime(2026, 7, 25, 10, tzinfo=UTC)
"""In Amsterdam."""
CABLE_MW = 10


def limits(*rows, secure=None, imports=None, idle="", start=NOON, firm=None, contracts=None, **fields):
    """A plan from a dict of MW by DER per step. `idle` names those idle throughout, or is a mask."""
    names = list(rows[0])
    ders = [
        der(name, firm_mw=(firm or {}).get(name, 0), marginal_cost_eur_per_mwh=50 if name == "C" else None)
        for name in names
    ]
    ders = [replace(one, **(contracts or {}).get(one.id, {})) for one in ders]
    if imports:
        fields["import_limit_mw"] = np.array([[row.get(name, 0) for name in names] for row in imports], float)
    limit, secure = ([[row[name] for name in names] for row in tier] for tier in (rows, secure or rows))
    mask = [[name in idle for name in names]] * len(rows) if isinstance(idle, str) else idle
    available = np.full((len(rows), len(names)), CABLE_MW)
    fields = {"start": start, "created": start, "secure_mw": secure, "idle": mask} | fields
    return plan_of(available, limit, ders=ders, **fields)


def within_the_cable(sim):
    """Now and at every later time, even if each gateway follows its upper tier."""
    schedules = [gateway.schedule for gateway in sim.gateways.values() if gateway.schedule]
    times = {sim.now} | {time for one in schedules for each in one.intervals for time in (each.start, each.end)}
    for time in (time for time in times if time >= sim.now):
        held = [each.limit_mw if (each := one.interval_at(time)) else one.firm_mw for one in schedules]
        assert sum(held) <= CABLE_MW + 1e-5, (time, held)


def _inputs_of(plan):
    ones = np.ones(plan.horizon.count)
    demand = Demand((), np.zeros((len(ones), 0)), ones, ones > 0)
    return Inputs(
        plan.horizon, plan.price_eur_per_mwh, plan.price_eur_per_mwh, plan.available_mw, demand, np.inf * ones
    )


class ScriptedCycles:
    """Each cycle's state is `answer(question)`: a LiveState, a whole Outcome or an error."""

    POINTS = (Point("cable", "line 0", "p_mw"), Point("tie", "switch 0", "closed"))

    def __init__(self):
        self.answer = lambda question: question.state
        self.questions = []

    def do(self, job):
        if (question := job.question) is None:
            return Cycle(self.POINTS, None, 0)
        self.questions.append(question)
        answer = self.answer(question)
        if isinstance(answer, LiveState):
            answer = Outcome(question.now, question.mode, answer, estimated=True)
        return answer if isinstance(answer, Exception) else Cycle(self.POINTS, answer, 0)


class ScriptedPlanner:
    """Gives the plan it was handed. Its grid is one cable, which a silent gateway's limit takes its part of."""

    def __init__(self, plan, with_inputs=False):
        self.plan = self._given = plan
        self._with_inputs = with_inputs

    def do(self, job):
        if isinstance(self.plan, Exception):
            return self.plan
        if not isinstance(job, DetourJob):
            self._given = self.plan
            documents = run_documents(self.plan, _inputs_of(self.plan))
            documents = documents if self._with_inputs else {"plan": documents["plan"]}
            return Run(job.now, job.reasons, plan=self.plan, documents=documents)
        planned = Timetable.of_plan(self._given)
        held = job.held.on(planned.edges, np.maximum, self._given.horizon.start)
        silent = np.isin(planned.ders, held.ders)
        extra = held.tiers.sum(axis=2) - np.minimum(held.for_ders(planned.ders).tiers, planned.tiers).sum(axis=2)
        excess = np.maximum(planned.tiers.sum(axis=2) + extra - CABLE_MW, 0)
        others = np.maximum((planned.tiers * ~silent).sum(axis=2), 1e-9)
        share = np.where(silent, 1, np.clip(1 - excess / others, 0, 1)[..., None])
        return Detour(job.held, planned.with_tiers(planned.tiers * share))


class Simulation:
    """With `plan`, runs are scripted; without, the real planner reads the site that `write_site` puts in `folder`."""

    def __init__(self, folder, plan=None, *, gateways=None, now=NOON, settings=None, **files):
        self.site = write_site(folder, settings=settings, **files)
        self.settings, self.topics, self.now = load_settings(self.site), Topics("nonfirm", "north"), now
        self.planner = plan and ScriptedPlanner(plan, bool(self.settings.live.points or self.settings.grid.outages))
        self.retained, self.published, self.jobs, self.gateways = {}, [], [], {}
        self.deaf = set()
        """Gateways that miss their schedules but still hear the status."""
        self.cut_off = set()
        """Gateways with no link at all."""
        self.denied = set()
        """Topics that the broker refuses."""
        self.is_lost = lambda: False
        """Asked for each message to or from a gateway."""
        self.exports = {}
        """What gateways report at every tick, by DER."""
        self.judge = lambda: None
        """Called whenever what the gateways follow may have changed."""
        self.solving = self.cycling = self.frozen = False
        """While set, the planner, the cycles and the broker give no answer."""
        self.cycles = plan and ScriptedCycles()
        self.each_tick = lambda: None
        self.core = self.database = self._job = self._cycle = None
        self._connected, self._in_flight, self._scripted = False, deque(), plan is not None
        for name in gateways or plan.register.ids:
            self.add_gateway(name)

    def add_gateway(self, name):
        def publish(topic, payload):
            if name not in self.cut_off and self._connected and not self.is_lost():
                self.core.inbox.put(topic, payload)

        self.gateways[name] = Gateway(self.topics, name, now=lambda: self.now, publish=publish, save=lambda _: None)

    def start(self, broker=True):
        from scheduler.daemon.live.cycles import Cycles
        from scheduler.daemon.planning.planner import Planner

        self.database = Database(self.settings.store.path, "north", write=True, thorough=True)
        self.database.rows("PRAGMA synchronous = OFF")
        memory = Memory.restore(self.database, self.settings)
        self.core = Controller(self.settings, self.database, memory, self._publish, self.now)
        self.planner = self.planner if self._scripted else Planner(self.settings, workers=1)
        self.cycles = self.cycles if self._scripted else Cycles(self.settings)
        self._watch = self.settings.grid.outages and OutageWatch(self.settings.grid.outages)
        self._triggers = triggers(self.settings, self.now)
        self._due = {name: trigger.get_next_fire_time(None, self.now) for name, trigger in self._triggers.items()}
        self.core.adopt([decode(Schedule, body) for topic, body in self.retained.items() if "/schedule" in topic])
        if broker:
            self.connect()
        return self.turn()

    def crash(self):
        """As `kill -9`: nothing more is stored, and the broker sends the last will."""
        self._connected, self._job, self._cycle = False, None, None
        self._in_flight.clear()
        self.database.close()
        self._deliver(self.topics.status, encode(Status("offline", self.now)))

    def restart(self):
        self.crash()
        return self.start()

    def lose_store(self):
        self.crash()
        self.settings.store.path.unlink()

    def connect(self):
        self._connected = True
        self.core.connect(self.now)

    def disconnect(self):
        self._connected = False
        while self._in_flight:
            self._in_flight.popleft()[2].set_result(LOST)
        self.core.disconnect("connection refused", self.now)

    def relink(self, name):
        """The gateway connects again, gets what is retained and acknowledges it."""
        self.deaf.discard(name)
        self.cut_off.discard(name)
        for topic in filter(self.retained.__contains__, self.gateways[name].subscriptions):
            self.gateways[name].receive(topic, self.retained[topic], retained=True)
        self.turn()

    def replan(self, plan=None):
        if plan:
            self.planner.plan = plan
        self.core.runs.agenda.wish("test")
        return self.turn()

    def request(self, kind, value=""):
        """As `nonfirm replan` and `nonfirm live --mode` do."""
        with Database(self.settings.store.path, "north", write=True) as database:
            add_request(database, Request(kind, value, "", self.now, "operator", self.settings.live.mode))
        return self.turn()

    def measure(self, values, time=None):
        """Send SCADA's message. The daemon reads it at its next turn."""
        body = json.dumps({"time": (time or self.now).isoformat(), "values": values})
        self.core.inbox.put(self.topics.measurements, body.encode())
        return self

    def override(self, name, limit_mw=None, minutes=600, **more):
        """Without a limit, lift it."""
        with Database(self.settings.store.path, "north", write=True) as database:
            if limit_mw is None and not more:
                clear_override(database, name, "", self.now, "operator")
            else:
                until = self.now + timedelta(minutes=minutes)
                add_override(database, Override(name, limit_mw, until, "cable work", self.now, "operator", **more))
        return self.turn()

    def tell(self, name, channel, payload):
        """Send the daemon bytes, or a dict as JSON, in a gateway's name."""
        body = json.dumps(payload).encode() if isinstance(payload, dict) else payload
        self.core.inbox.put(self.topics.of(name, channel), body)
        return self.turn()

    def report(self, name, export_mw):
        self.gateways[name].report(export_mw)
        return self.turn()

    def advance(self, seconds, tick=10):
        end = self.now + timedelta(seconds=seconds)
        while self.now < end:
            self.now = min(self.now + timedelta(seconds=tick), end)
            for name, due in self._due.items():
                if due <= self.now:
                    self.core.runs.agenda.wish(name)
                    self._due[name] = self._triggers[name].get_next_fire_time(due, self.now)
            for name, export_mw in self.exports.items():
                self.gateways[name].report(export_mw)
            if self._watch and self._watch.changed(self.now):
                self.core.runs.agenda.wish(OUTAGES)
            self.each_tick()
            self.turn()
        return self

    def turn(self):
        """Until all has settled. No time passes."""
        for _ in range(50):
            if job := self.core.turn(self.now):
                self._job = job
                self.jobs.append(job)
            self._cycle = self.core.next_cycle(self.now) or self._cycle
            if self._in_flight and not self.frozen:
                self._drain()
            elif self._cycle and not self.cycling:
                cycle, self._cycle = self._cycle, None
                self.core.live.finish(self.cycles.do(cycle), self.now)
            elif self._job and not self.solving:
                job, self._job = self._job, None
                self.core.runs.finish(self.planner.do(job), self.now)
            else:
                self.judge()
                return self
        raise AssertionError("the daemon never comes to rest")

    @property
    def snapshot(self):
        return self.core.snapshot(self.now)

    @property
    def following(self):
        return {name: round(gateway.setpoint().mw, 6) for name, gateway in self.gateways.items()}

    @property
    def status(self):
        return json.loads(self.retained[self.topics.status])["state"]

    def messages(self, name, channel="schedule"):
        return [body for topic, body in self.published if topic == self.topics.of(name, channel)]

    def schedule(self, name, tier="limit_mw"):
        """One tier of the last schedule published."""
        return [interval[tier] for interval in self.messages(name)[-1]["intervals"]]

    def _publish(self, topic, payload):
        answer = Future()
        if self._connected:
            self._in_flight.append((topic, payload, answer))
        else:
            answer.set_result(LOST)
        return answer

    def _drain(self):
        while self._in_flight:
            topic, payload, answer = self._in_flight.popleft()
            answer.set_result(Answer(False, "Not authorized") if topic in self.denied else Answer(True, "Success"))
            if topic not in self.denied:
                self._deliver(topic, payload)

    def _deliver(self, topic, payload):
        self.published.append((topic, json.loads(payload or "null")))
        self.retained[topic] = payload
        if not payload:
            del self.retained[topic]
        for name, gateway in self.gateways.items():
            unheard = name in self.cut_off or (name in self.deaf and topic != self.topics.status)
            if topic in gateway.subscriptions and not unheard and not self.is_lost():
                gateway.receive(topic, payload)
                self.judge()
