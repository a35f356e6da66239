"""Works, contingencies and margins from past errors. A cable carries √3 × 20 kV × 145 A = 5.02 MVA."""

import pickle
from datetime import date, timedelta

import pandapower as pp
import pytest
from pytest import approx

from scheduler.daemon.demo import EXAMPLE
from tests.support.feed_server import FeedServer
from tests.support.replays import FIRST, Refusing, figures, run, summary
from tests.support.sites import feeder, write_site

WIND = {"ders": "id,bus,kind,capacity_mw,priority\nA,1,wind,9,1\n", "generation": "time,A\n00:00,9\n"}
NO_PENALTY = {"allocation": {"penalty_eur_per_h": 0}}
WORKS = "start,end,element,state,reason\n2026-07-31 00:00,2026-07-31 06:00,line.0,{},hot soil\n"


def write_windy_site(folder, net=None, **tables):
    return write_site(folder, net=net, **WIND, settings=NO_PENALTY | tables)


def test_a_rating_curtails_on_its_day_is_named_and_its_edit_plans_only_that_day_again(tmp_path):
    site_file = write_windy_site(tmp_path, grid={"outages": "outages.csv"})
    (tmp_path / "outages.csv").write_text(WORKS.format("50%"))

    replay = run(site_file, days=2)
    (tmp_path / "outages.csv").write_text(WORKS.format("60%"))
    edited = run(site_file, days=2, workers=Refusing)

    result = figures(replay)
    calm, works = (day["curtailed_mwh"] for day in result["days"].values())
    assert (works - calm, result["steps"]["works"]) == (approx(6 * 5.02 / 2, rel=0.01), 6)
    (cause,) = result["causes"]
    assert {each["case"]: each["curtailed_mwh"] for each in cause["cases"]} == approx(
        {None: 42 * (8 - 5.02), "with line 0 rated 50%": 6 * (8 - 2.51)}, rel=0.01
    )
    assert "line 0 (Cable A), loading, 21% of it with line 0" in summary(replay)
    assert (list(edited.days), list(edited.failed_days)) == ([FIRST], [FIRST + timedelta(1)])


@pytest.mark.soak
def test_the_works_example_is_planned_in_every_case_and_names_its_back_feed(tmp_path):
    result = figures(run(EXAMPLE.parent / "works" / "site.toml", first=date(2026, 7, 25), work=tmp_path))

    cases = [each["case"] for cause in result["causes"] for each in cause["cases"]]
    assert (result["verdict"], result["warnings"], result["steps"]["works"]) == ("passed", [], 24)
    assert any("line 1 out, switch 4 closed" in case and "regulators" in case for case in cases)


def test_the_address_of_the_list_reaches_no_worker(tmp_path):
    sent = []

    class Watched(Refusing):
        def __init__(self, site):
            sent.append(site)

        def plan(self, job):
            sent.append(job)
            return super().plan(job)

    with FeedServer(WORKS.format("out")) as server:
        run(write_windy_site(tmp_path, grid={"outages": f"{server.url}/list.csv?key=hush"}), days=2, workers=Watched)

    assert [len(job.inputs.outages) for job in sent[1:]] == [0, 1]
    assert b"hush" not in pickle.dumps(sent)


def test_a_contingency_is_named_and_a_replay_without_it_is_not_reused(tmp_path):
    net = feeder()
    pp.create_line_from_parameters(net, 0, 1, 1, 0.2, 0.1, 0, 0.145)

    intact = run(write_windy_site(tmp_path, net))
    secure = run(write_windy_site(tmp_path, net, grid={"contingencies": ["line.2"]}))

    assert (intact.totals["curtailed_mwh"], secure.totals["curtailed_mwh"]) == approx((0, 24 * (8 - 5.02)), rel=0.01)
    assert "line 0 (Cable A), loading, if line 2 trips" in summary(secure)


@pytest.mark.parametrize(
    ("scale", "verdict"),
    [
        (0.7, "PASSED The totals cover the whole period of 1 day. At the actual load a limit is broken in none of 24"),
        (0.2, "BREACHED At the actual load a limit is broken in 2 of 24 steps (8.3%), more than the 5% of risk.pct."),
    ],
)
def test_margins_come_from_earlier_days_and_the_verdict_holds_the_breaches_against_the_risk(tmp_path, scale, verdict):
    """In the past the load was always 0.3 MW under its forecast. For two hours of the day it is `scale` MW."""
    site_file = write_windy_site(tmp_path, risk={"pct": 5, "actual": "actual.csv", "days": 30})
    hours = [(FIRST - timedelta(back), hour) for back in range(30, -1, -1) for hour in range(24)]
    rows = (f"{day} {hour:02}:00,{scale if day == FIRST and hour < 2 else 0.7}\n" for day, hour in hours)
    (tmp_path / "actual.csv").write_text("time,load.scale\n" + "".join(rows))

    replay = run(site_file, load=tmp_path / "actual.csv")

    totals = figures(replay)["totals"]
    assert totals["margin_cost_mwh"] == approx(24 * 0.3, rel=0.03)
    assert totals["delivered_mwh"] == approx(24 * (5.02 + 0.7), rel=0.005)
    assert totals["foresight_mwh"] == approx(24 * 5.02 + 22 * 0.7 + 2 * scale, rel=0.005)
    assert verdict in summary(replay) and "Margins hold back 7." in summary(replay)
