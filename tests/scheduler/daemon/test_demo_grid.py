from dataclasses import replace
from datetime import date, timedelta

import pytest

from scheduler.allocation.planner import make_plan
from scheduler.daemon.demo import live_settings
from scheduler.daemon.demo_grid import ACTS, DemoGrid
from scheduler.domain.live import LiveState, Present, Question, applied
from scheduler.intake.feeds.gathering import gather_inputs
from scheduler.intake.site_files import site_of
from scheduler.live.cycle import LiveControl
from scheduler.studies.day_plans import horizon_of


@pytest.mark.parametrize("hours", [[0], pytest.param(range(3, 24, 4), marks=pytest.mark.soak)], ids=["night", "day"])
def test_at_any_hour_the_load_calls_for_a_trim_and_then_for_a_release(hours):
    site = site_of(live_settings())
    day, control = horizon_of(site, date(2026, 7, 25)), LiveControl(site)
    for hour in hours:
        now = day.steps[hour]
        inputs = gather_inputs(site, replace(day, start=now, count=1), now)
        plan = make_plan(site, inputs, created=now)
        grid, state, present, seen = DemoGrid(site, timedelta(0)), LiveState(), Present.of(plan, inputs, now), []
        while grid.acts_done < len(ACTS):
            assert len(seen) < 20, f"at {hour}:00 nothing answers {seen[-1].act}"
            limits = applied(present.planned, site.register, state.trims, state.leases, now)
            seen.append(moment := grid.at(now, plan, limits.limit_mw))
            truth = moment.truth
            question = Question(now, "release", present, limits, truth.measurements, truth.telemetry, state)
            state, now = control.cycle(question).state, now + timedelta(seconds=1)

        trimming = [moment for moment in seen if moment.act.awaits == "trim"]
        assert trimming[0].breaches and not trimming[-1].breaches and len(trimming) <= 4
        assert not any(moment.breaches for moment in seen if moment.act.awaits == "release")
