"""A wind farm behind a cable for 5.02 MVA, beside houses that are forecast to take 1 MW."""

import pytest
from pytest import approx

from scheduler.studies.replay.report.page import replay_report
from tests.support.replays import Refusing, figures, hourly, run, summary
from tests.support.sites import write_site

POINTS = "id,element,quantity\nhead.p,line.0,p_mw\nhead.q,line.0,q_mvar\nvillage.v,bus.1,vm_pu\n"
TRUE_LOAD_MW = {0: 0.4, 1: 1.6}
"""By hour. The other hours have no actuals, and are not played."""


def played(folder, mode, **options):
    site_file = write_site(
        folder,
        ders="id,bus,kind,capacity_mw,priority,cap_mwh\nA,1,wind,9,1,1000\n",
        generation=hourly("A", lambda hour: 9 * (hour in TRUE_LOAD_MW)),
        settings={"allocation": {"penalty_eur_per_h": 0}, "live": {"points": "points.csv", "mode": mode}},
    )
    (folder / "points.csv").write_text(POINTS)
    (folder / "actual.csv").write_text(hourly("load.scale", lambda hour: TRUE_LOAD_MW.get(hour, "")))
    return run(site_file, load=folder / "actual.csv", **{"live": True} | options)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    return folder, played(folder, "release")


def test_the_loop_ends_the_breach_of_a_quiet_hour_and_uses_the_room_of_a_busy_one(released):
    result = figures(released[1])

    live, totals = result["live"], result["totals"]
    assert (live["plan_alone_breached_steps"], live["breached_before_steps"], result["steps"]["breached"]) == (1, 1, 0)
    assert 10 <= live["breach_seconds"] <= 30
    assert (live["plan_alone_mwh"], totals["foresight_mwh"]) == approx((2 * 6.03, 5.43 + 6.63), abs=0.03)
    assert 0.96 * totals["foresight_mwh"] < totals["delivered_mwh"] < totals["foresight_mwh"]
    assert result["caps"][0]["cap_mwh"]["used"] == approx(2 * 9 - totals["delivered_mwh"])


def test_a_breach_that_the_loop_has_ended_is_still_no_pass(released):
    text = summary(released[1])

    assert "BREACHED At the actual load a limit is broken in 1 of 2 steps (50.0%) before live control" in text
    assert "and in none of 2 steps after." in text
    assert "The plan alone" in text and "The plan alone" in replay_report(released[1])


@pytest.mark.soak
def test_trim_mode_raises_nothing(tmp_path):
    result = figures(played(tmp_path, "trim"))

    assert (result["live"]["leased_steps"], result["steps"]["breached"]) == (0, 0)
    assert result["totals"]["delivered_mwh"] == approx(5.43 + 6.03, rel=0.03)


@pytest.mark.soak
def test_shadow_is_played_as_release_with_the_same_noise_and_says_so(released, tmp_path):
    result = figures(played(tmp_path, "shadow"))

    assert 'what "release" would do' in result["warnings"].pop()
    assert (result["live"], result["totals"]) == (figures(released[1])["live"], figures(released[1])["totals"])


def test_a_day_under_live_control_is_reused_only_under_live_control(released):
    assert played(released[0], "release", workers=Refusing).reused_days == 1
    assert played(released[0], "release", workers=Refusing, live=False).reused_days == 0
