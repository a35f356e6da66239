from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from scheduler.daemon.monitoring.status_page import charts
from scheduler.daemon.monitoring.status_page.page import status_page
from tests.support.plans import plan_of, verdict
from tests.support.snapshots import START, day_plan, healthy


def test_a_staircase_merges_equal_steps_and_leaves_a_gap_for_a_missing_one():
    assert charts.staircase(np.array([5, 5, 10, np.nan, 0]), top=10) == "M0 50H2V0H3M4 100H5"
    assert charts.staircase(np.array([5.0, 10.0]), top=10, filled=True) == "M0 100V50H1V0H2V100Z"


def test_the_limits_drawn_are_those_sent_not_those_planned():
    well = healthy()
    snapshot = replace(well, sent=replace(well.sent, limit_mw=well.sent.limit_mw / 2))
    chart = charts.limits_chart(snapshot, snapshot.plan, charts.sent_per_step(snapshot, snapshot.plan))
    assert [level.label for level in chart.levels] == ["0", "2", "4", "6", "8", "10", "12"]
    assert chart.traces[1].path == "M0 58.3H2V50H24"  # 5 MW, then 6 MW, of 12


def test_an_overload_stays_on_the_chart_and_a_step_without_a_power_flow_is_a_gap():
    snapshot = healthy(day_plan(verdicts=(verdict(240), verdict(limit=None), *[verdict(30)] * 22)))
    chart = charts.loading_chart(snapshot, snapshot.plan)
    assert (chart.levels[-1].label, chart.traces[-1].path) == ("300", "M0 20H1M2 90H24")
    assert chart.tips[:2] == ["10:00: 240.0% on line 0", "11:00: unknown"]


def test_ticks_follow_the_local_clock_through_a_day_of_25_hours():
    snapshot = healthy(plan_of(np.ones((25, 1)), start=datetime(2026, 10, 24, 22, tzinfo=UTC)))
    ticks = charts.time_ticks(snapshot, snapshot.plan)
    assert [(tick.label, tick.at_pct) for tick in ticks[:3]] == [("Sun 25", 0), ("03:00", 16), ("06:00", 28)]


def test_a_plan_of_zeros_without_any_power_flow_is_drawn():
    page = status_page(healthy(plan_of([[0]], start=START, verdicts=(verdict(limit=None),))), {})
    assert '<path class="trace limit" d="M0 100H1"/>' in page
