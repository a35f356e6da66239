"""A healthy daemon's snapshot written by hand, and one for each thing that can go wrong."""

from dataclasses import replace
from datetime import timedelta

from config.settings import Settings
from scheduler.daemon.delivery.outbox import BrokerState
from scheduler.daemon.delivery.telemetry import DerState, GuardState, HandoverState
from scheduler.daemon.limits.timetable import Timetable
from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.planning.job_queue import RunState
from scheduler.domain.inputs import Fallback
from scheduler.gateway.contract import Telemetry
from scheduler.intake.feeds.gathering import FeedState
from tests.support.plans import MIDNIGHT, plan_of

MINUTE = timedelta(minutes=1)
START = MIDNIGHT + timedelta(hours=10)
NOW = START + 20 * MINUTE
"""10:20 on Saturday 25 July in Amsterdam."""


def settings_of(**tables):
    required = {"grid": {"network": "network.json", "ders": "ders.csv"}, "load": {"source": "network"}}
    return Settings(**{"name": "north", "timezone": "Europe/Amsterdam"} | required | tables)


def day_plan(**fields):
    """24 hours from 10:00. A gets its 4 MW; B asks for 8 and gets 6 in the first two."""
    return plan_of([[4, 8]] * 24, [[4, 6]] * 2 + [[4, 8]] * 22, **{"start": START, "created": START} | fields)


def healthy(plan=None, now=NOW, **changes):
    plan = plan or day_plan()
    snapshot = Snapshot(
        now=now,
        started=now - 600 * MINUTE,
        settings=settings_of(),
        plan=plan,
        sent=Timetable.of_plan(plan),
        revision=7,
        runs=RunState({"ok": 10, "degraded": 0, "failed": 0}, last_success=now - 20 * MINUTE, last_seconds=1.5),
        feeds={"prices": FeedState("entsoe", now - 20 * MINUTE, 0, None)},
        broker=BrokerState(connected=True, since=now - 600 * MINUTE, connects=1),
        ders={der: DerState(7, 7, Telemetry(now, 1.25)) for der in plan.register.ids},
    )
    return replace(snapshot, **changes)


def troubles(text="It broke."):
    """By the alert that each should raise, and no other. `text` is every error message."""
    well = healthy()
    return {
        "NonfirmStalled": healthy(alive=False),
        "NonfirmCannotStore": healthy(store_error=text),
        "NonfirmNoPlan": healthy(day_plan(start=START - timedelta(days=1))),
        "NonfirmBrokerDown": healthy(broker=BrokerState(connected=False, since=NOW - 5 * MINUTE, error=text)),
        "NonfirmBrokerRefusing": healthy(broker=BrokerState(connected=True, error=text, denied=4, undelivered=4)),
        "NonfirmLimitExceeded": healthy(ders=well.ders | {"B": DerState(7, 7, Telemetry(NOW, 7.5), True, 3)}),
        "NonfirmGuardTripped": healthy(guard=GuardState({"B": "running"}, since=NOW, trips=1)),
        "NonfirmHandoverDegraded": healthy(handover=HandoverState(fallbacks=(text,))),
        "NonfirmGatewaySilent": healthy(handover=HandoverState(silent={"B": NOW - 9 * MINUTE})),
        "NonfirmRunFailing": healthy(runs=replace(well.runs, error=text)),
        "NonfirmPlanStale": healthy(runs=replace(well.runs, last_success=NOW - 150 * MINUTE)),
        "NonfirmNoPlanForTomorrow": healthy(now=NOW + 240 * MINUTE),
        "NonfirmPlanDegraded": healthy(day_plan(fallbacks=(Fallback("prices", (3, 4), text),))),
        "NonfirmFeedDown": healthy(feeds={"prices": FeedState("entsoe", NOW - 90 * MINUTE, 3, text)}),
        "NonfirmSiteEditBroken": healthy(runs=replace(well.runs, site_error=text)),
    }
