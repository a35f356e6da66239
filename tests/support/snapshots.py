"""A healthy daemon's snapshot written by hand, and one for each thing that can go wrong."""

from dataclasses import replace
from datetime import timedelta

from config.settings import Settings
from scheduler.daemon.delivery.outbox import BrokerState
from scheduler.daemon.delivery.stations import StationState
from scheduler.daemon.delivery.telemetry import DerState, GuardState, HandoverState
from scheduler.daemon.limits.overrides import Override
from scheduler.daemon.limits.timetable import Timetable
from scheduler.daemon.live.view import LiveView
from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.planning.job_queue import RunState
from scheduler.domain.caps import Allowance, Counters
from scheduler.domain.inputs import Fallback
from scheduler.domain.live import Lease, LiveState, Outcome, Trim
from scheduler.domain.plan import Reading
from scheduler.domain.points import Point, PointState
from scheduler.domain.standing import CaseName, Change, Outage
from scheduler.gateway.contract import Telemetry
from scheduler.intake.feeds.gathering import FeedState
from tests.support.plans import MIDNIGHT, der, plan_as_run, plan_of, verdict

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


POINTS = Point("feeder.p", "line 0", "p_mw"), Point("busbar.v", "bus 0", "vm_pu"), Point("tie", "switch 3", "closed")
GOOD_POINTS = (
    PointState("feeder.p", "good", NOW, -4.2, -4.25, -3.5),
    PointState("busbar.v", "good", NOW, 1.021, 1.02, 1.015),
    PointState("tie", "good", NOW, 0.0, None, 0.0),
)


def watching(mode="release", state=None, view=None, **outcome):
    """Live control after one cycle. `outcome` changes that cycle's, and `view` is a dict of LiveView's fields."""
    state = state or LiveState()
    last = Outcome(NOW, mode, state, **{"points": GOOD_POINTS, "estimated": True} | outcome)
    return LiveView(
        mode, POINTS, last, state.trims, state.leases, **{"last_seconds": 0.1, "last_heard": NOW} | (view or {})
    )


def allowance(der_id, curtailed_mwh, direction="export"):
    """Of a cap of 100 MWh, with 50 EUR for each one beyond."""
    start = Allowance.start(der(der_id, cap_mwh=100, excess_eur_per_mwh=50), direction, "curtailed", NOW.date())
    return start.after(Counters(available_mwh=1000, curtailed_mwh=curtailed_mwh))


def as_run(hour=1, **changes):
    """A healthy daemon that uses everything, in this hour of `plan_as_run`. Its horizon has no failed case."""
    plan = plan_as_run(start=START - timedelta(hours=hour))
    plan = replace(plan, verdicts=tuple(replace(step, failed_cases=()) for step in plan.verdicts))
    state = LiveState(
        trims=(Trim("PV", 2.5, 2.5, None, NOW - 3 * MINUTE, NOW + 40 * MINUTE, "line 0 at 104.0% (limit 100.0%)"),),
        leases=(Lease("BAT", 1.75, None, NOW - MINUTE, NOW + 2 * MINUTE),),
    )
    everything = {
        "live": watching(state=state),
        "outages": (
            Outage(START, START + 60 * MINUTE, Change("line 0", "out"), "cable joint"),
            Outage(START + 90 * MINUTE, None, Change("line 5", 0.85), "hot soil"),
            Outage(START - 90 * MINUTE, START, Change("line 6", "out"), "over"),
        ),
        "overrides": (Override("", None, NOW + 60 * MINUTE, "storm", NOW, "ann", import_limit_mw=5.0, scope="site"),),
        "allowances": (allowance("PV", 40), allowance("BAT", 79, "import")),
        "stations": (StationState("rtu:2404/1", True, START),),
    }
    return healthy(plan, **everything | changes)


def troubles(text="It broke."):
    """By the alert that each should raise, and no other. `text` is every error message."""
    well = healthy()
    unsolved = verdict(failed_cases=(CaseName(lost="trafo 0"),))
    false_zero = PointState("feeder.p", "contradicted", NOW, 0.0, -4.25, -3.5, text)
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
        "NonfirmOutageListBroken": healthy(feeds={"outages": FeedState("file", NOW - 90 * MINUTE, 3, text)}),
        "NonfirmNoRiskHistory": healthy(day_plan(fallbacks=(Fallback("risk", (3, 4), text),))),
        "NonfirmCaseFailed": healthy(day_plan(verdicts=(unsolved,) * 24)),
        "NonfirmStationFailing": healthy(stations=(StationState("rtu:2404/1", False, NOW, text),)),
        "NonfirmLiveBreach": healthy(live=watching(breaches=(Reading("line 0", "loading_pct", 112, 100),))),
        "NonfirmLiveDegraded": healthy(live=watching(view={"error": text})),
        "NonfirmLiveBlind": healthy(live=watching(points=(), estimated=False, view={"fallbacks": (text,)})),
        "NonfirmPointSetAside": healthy(live=watching(points=(false_zero, *GOOD_POINTS[1:]))),
        "NonfirmCutIgnored": healthy(live=watching(ignoring=("B",))),
        "NonfirmUnplannedSwitching": healthy(live=watching(state=LiveState(switching=(Change("switch 3", "closed"),)))),
        "NonfirmCapNear": healthy(allowances=(allowance("B", 80),)),
        "NonfirmCapSpent": healthy(allowances=(allowance("B", 120),)),
    }
