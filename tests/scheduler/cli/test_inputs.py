import json

import pytest

from tests.support.feed_server import Answer, FeedServer
from tests.support.replies import energy_charts_prices
from tests.support.sites import DAY, write_site


def test_prints_the_steps_of_the_day(nonfirm, tmp_path):
    outcome = nonfirm("inputs", write_site(tmp_path, load="time,load.Houses.p_kw\n00:00,700\n"), "--day", DAY)
    lines = outcome.out.splitlines()
    assert (outcome.code, outcome.err, len(lines)) == (0, "", 25)
    assert lines[0] == "time,price_eur_per_mwh,PV,WIND,CHP,load.0.p_mw"
    assert (lines[1], lines[11]) == ("2026-07-24T22:00:00Z,80,0,3,2,0.7", "2026-07-25T08:00:00Z,20,4,3,2,0.7")


@pytest.mark.parametrize(("day", "steps"), [("2026-03-29", 92), ("2026-10-25", 100)])
def test_a_clock_change_day_has_its_own_length(nonfirm, tmp_path, day, steps):
    outcome = nonfirm("inputs", write_site(tmp_path, settings={"step_minutes": 15}), "--day", day)
    assert (outcome.code, len(outcome.out.splitlines())) == (0, 1 + steps)


def test_shows_all_else_that_shapes_a_plan(nonfirm, tmp_path):
    prices = energy_charts_prices("2026-07-24T22:00", [10, 20, 30, 100] * 24, 15)
    site = write_site(tmp_path, prices=prices, settings={"grid": {"capacity_mw": 6}, "load": {"margin_pct": 5}})
    outcome = nonfirm("inputs", site, "--day", DAY, "--peak")
    assert outcome.out.splitlines()[:2] == [
        "time,price_eur_per_mwh,PV,WIND,CHP,load.scale,capacity_mw,peak_price_eur_per_mwh",
        "2026-07-24T22:00:00Z,40,0,3,2,1,6,100",
    ]
    assert "5% lower" in outcome.err


def test_what_is_missing_is_blank_and_explained(nonfirm, tmp_path):
    with FeedServer(Answer("the-secret-token", 403)) as server:
        source = {"source": "http", "url": server.url, "token": "the-secret-token", "path": None}
        site = write_site(tmp_path, settings={"prices": source, "generation": source, "load": source})
        outcome = nonfirm("inputs", site, "--day", "2025-07-25")
    assert (outcome.code, outcome.out.splitlines()[1]) == (3, "2025-07-24T22:00:00Z,,4,3,2,")
    assert [line.split()[:3] for line in outcome.err.splitlines()] == [
        ["Degraded:", "No", feed] for feed in ("prices", "generation", "load")
    ]
    assert "secret" not in outcome.err


def test_a_malformed_file_stops_it(nonfirm, tmp_path):
    outcome = nonfirm("inputs", write_site(tmp_path, load="time,load.9.p_mw\n00:00,1\n"), "--day", DAY)
    assert (outcome.code, outcome.out) == (2, "")
    assert "load.csv, row 1, load.9.p_mw" in outcome.err


def test_a_plan_uses_what_it_prints(nonfirm, tmp_path):
    with FeedServer(energy_charts_prices("2025-07-24T22:00", [1, 2, 3, 5] * 23, 15)) as server:
        site = write_site(tmp_path, settings={"prices": {"source": "energy-charts", "url": server.url, "zone": "NL"}})
        printed = nonfirm("inputs", site, "--day", "2025-07-25")
        planned = nonfirm("plan", site, "--day", "2025-07-25", "--out", tmp_path / "plan.json")
    plan = json.loads((tmp_path / "plan.json").read_text())
    times, prices, pv_mw, *_ = zip(*(line.split(",") for line in printed.out.splitlines()[1:]), strict=True)
    assert (printed.code, planned.code, plan["degraded"]) == (3, 3, True)
    assert plan["price_eur_per_mwh"] == [float(price) if price else None for price in prices] == [2.75] * 23 + [None]
    assert (plan["steps"], plan["ders"]["PV"]["available_mw"]) == (list(times), list(map(float, pv_mw)))
