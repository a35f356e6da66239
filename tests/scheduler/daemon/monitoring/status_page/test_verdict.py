from dataclasses import replace
from datetime import UTC, datetime

import pytest

from scheduler.daemon.delivery.outbox import BrokerState
from scheduler.daemon.delivery.telemetry import HandoverState
from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.monitoring.status_page.findings import findings_of
from scheduler.daemon.monitoring.status_page.summary import notes_of, tiles_of, verdict_of
from scheduler.daemon.monitoring.status_page.times import localised, when
from scheduler.daemon.planning.job_queue import RunState
from scheduler.domain.plan import Reading
from scheduler.domain.standing import CaseName
from tests.support.plans import extremes, verdict
from tests.support.snapshots import MINUTE, NOW, day_plan, healthy, settings_of, troubles, watching


def glance(snapshot):
    """The verdict, and the tiles that call for attention."""
    findings = findings_of(snapshot)
    marked = {tile.name: tile.value for tile in tiles_of(snapshot, findings) if tile.level in ("fault", "warning")}
    return verdict_of(snapshot, findings), marked


def test_a_healthy_daemon_is_well_in_the_sites_time():
    assert glance(healthy()) == (("ok", "All is well", "Checked limits for 2 DERs run until Sun 26 Jul 10:00."), {})


@pytest.mark.parametrize(
    ("alert", "headline", "marked"),
    [
        ("NonfirmStalled", "Act now", {}),
        ("NonfirmCannotStore", "Act now", {}),
        ("NonfirmNoPlan", "Act now", {"Plan": "20 min ago"}),
        ("NonfirmBrokerDown", "Act now", {"Broker": "Down"}),
        ("NonfirmBrokerRefusing", "Act now", {"Broker": "Refusing"}),
        ("NonfirmLimitExceeded", "Act now", {"Gateways": "1 over limit"}),
        ("NonfirmGuardTripped", "Degraded", {"Guard": "Tripped"}),
        ("NonfirmPlanDegraded", "Degraded", {"Plan": "20 min ago"}),
        ("NonfirmHandoverDegraded", "Degraded", {}),
        ("NonfirmGatewaySilent", "Needs attention", {"Gateways": "1 silent"}),
        ("NonfirmRunFailing", "Needs attention", {"Plan": "20 min ago"}),
        ("NonfirmPlanStale", "Needs attention", {"Plan": "2 h ago"}),
        ("NonfirmNoPlanForTomorrow", "Needs attention", {"Plan": "20 min ago"}),
        ("NonfirmFeedDown", "Needs attention", {"Feeds": "1 down"}),
        ("NonfirmSiteEditBroken", "Needs attention", {}),
        ("NonfirmOutageListBroken", "Needs attention", {"Feeds": "1 down"}),
        ("NonfirmNoRiskHistory", "Degraded", {"Plan": "20 min ago"}),
        ("NonfirmLiveBreach", "Act now", {"Live control": "Release"}),
        ("NonfirmLiveBlind", "Degraded", {"Live control": "Release"}),
        ("NonfirmPointSetAside", "Needs attention", {"Live control": "Release"}),
        ("NonfirmCapSpent", "All is well", {}),
    ],
)
def test_each_trouble_sets_the_verdict_and_marks_its_tile(alert, headline, marked):
    found, tiles = glance(troubles()[alert])
    assert (found.headline, tiles) == (headline, marked)


def test_a_fault_leads_over_a_warning():
    snapshot = replace(troubles()["NonfirmLimitExceeded"], feeds=troubles()["NonfirmFeedDown"].feeds)
    assert glance(snapshot)[0] == ("fault", "Act now", "Export above the limit at B. 1 more problem below.")


def test_starting_is_no_fault_until_something_fails_or_ten_minutes_pass():
    starting = Snapshot(NOW, NOW - 9 * MINUTE, settings_of())
    assert glance(starting)[0].headline == "Starting"
    for change in (
        {"now": NOW + 2 * MINUTE},
        {"broker": BrokerState(error="Connection refused.")},
        {"runs": RunState({"failed": 1}, error="No licence.")},
    ):
        assert glance(replace(starting, **change))[0].headline == "Act now"


def test_all_is_not_well_until_the_broker_has_the_limits():
    assert glance(healthy(broker=BrokerState(connected=True, undelivered=4)))[0][:2] == ("waiting", "Sending")


def test_a_handover_and_the_day_ahead_run_in_progress_raise_no_alarm():
    assert glance(healthy(handover=HandoverState(NOW, ("B",))))[0].level == "ok"
    assert glance(healthy(now=NOW + 195 * MINUTE))[0].level == "ok"  # 13:35


def test_an_inherited_overload_is_pointed_out_without_an_alarm():
    overloaded = verdict(241, inherited=(Reading("line 0", "loading_pct", 241, 100),))
    found, tiles = glance(healthy(day_plan(verdicts=(overloaded,) * 24)))
    assert (found.level, tiles) == ("ok", {"Worst loading": "241%"})
    assert "a breach that DERs do not cause" in found.sentence


def test_a_measured_breach_is_no_alarm_where_the_plan_knows_that_ders_do_not_cause_it():
    breach = Reading("line 0", "loading_pct", 130, 100)
    for known, level in ((breach, "ok"), (replace(breach, case=CaseName(lost="line 1")), "fault")):
        plan = day_plan(verdicts=(verdict(inherited=(known,)),) * 24)
        assert glance(healthy(plan, live=watching(breaches=(breach,))))[0].level == level


def test_the_first_readings_have_two_minutes_to_come():
    live = watching(points=(), estimated=False, view={"last_heard": None})
    assert [glance(healthy(live=live, started=NOW - age * MINUTE))[0].level for age in (1, 3)] == ["ok", "warning"]


def test_the_notes_give_the_exposure_only_when_it_is_an_overload():
    for exposure_pct, noted in ((99, False), (159, True)):
        snapshot = healthy(day_plan(verdicts=(verdict(exposure=extremes(exposure_pct)),) * 24))
        assert any(f"{exposure_pct}%" in note for note in notes_of(snapshot)) == noted


def test_times_in_messages_are_the_sites_unless_they_are_quoted_or_impossible():
    rest = ' Cause: "2026-07-25T09:00:00Z" and 2026-13-25T09:00:00Z'
    message = localised(healthy(), f"No prices from 2026-07-25T09:00:00Z to 2026-07-25T22:00:00Z.{rest}")
    assert message == f"No prices from 11:00 to Sun 26 Jul 00:00.{rest}"


def test_the_repeated_hour_is_told_apart():
    snapshot = healthy(now=datetime(2026, 10, 25, 6, tzinfo=UTC))
    times = [when(snapshot, datetime(2026, 10, 25, hour, 30, tzinfo=UTC)) for hour in (0, 1, 2)]
    assert times == ["02:30 CEST", "02:30 CET", "03:30"]
