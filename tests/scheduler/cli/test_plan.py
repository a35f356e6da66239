import csv
import json
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.support.sites import DAY, write_site


def test_it_prints_a_summary_and_writes_both_files(nonfirm, tmp_path):
    site = write_site(tmp_path, settings={"grid": {"capacity_mw": 3}})
    before = set(tmp_path.iterdir())

    outcome = nonfirm("plan", site, "--day", DAY, "--out", tmp_path / "plan.json", "--csv", tmp_path / "plan.csv")

    assert outcome.code == 0
    assert "PASSED" in outcome.out
    assert "by 88.0 MWh of 160.0 MWh available (55%)" in outcome.out  # 4 × 10 + 5 × 24 ask, 3 × 24 fit
    assert outcome.err.splitlines() == [f"Wrote {tmp_path / name}" for name in ("plan.json", "plan.csv")]
    assert {path.name for path in set(tmp_path.iterdir()) - before} == {"plan.json", "plan.csv"}
    limits = json.loads((tmp_path / "plan.json").read_text())["ders"]["WIND"]["limit_mw"]
    rows = csv.DictReader((tmp_path / "plan.csv").read_text().splitlines())
    assert [float(row["limit_mw"]) for row in rows if row["der"] == "WIND"] == limits


def test_the_default_day_is_the_site_s_tomorrow(nonfirm, tmp_path):
    zone = ZoneInfo("Pacific/Kiritimati")
    site = write_site(tmp_path, settings={"timezone": zone.key})
    first = datetime.now(zone)

    nonfirm("plan", site, "--out", tmp_path / "plan.json")

    start = datetime.fromisoformat(json.loads((tmp_path / "plan.json").read_text())["steps"][0]).astimezone(zone)
    assert start.hour == 0
    assert start.date() - timedelta(days=1) in (first.date(), datetime.now(zone).date())


def test_a_degraded_plan_is_written_and_exits_with_3(nonfirm, tmp_path):
    site = write_site(tmp_path, generation="time,PV,WIND\n00:00,1,1\n")

    outcome = nonfirm("plan", site, "--day", DAY, "--out", tmp_path / "plan.json")

    assert outcome.code == 3
    assert "DEGRADED  There is no generation forecast for 24 steps." in outcome.out
    assert outcome.err.startswith("Warning: ")
    assert "CHP" in outcome.err
    assert json.loads((tmp_path / "plan.json").read_text())["degraded"] is True


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--csv", "ders.csv"], "ders.csv: is one of the site's own files"),
        (["--out", "site.toml"], "site.toml: is one of the site's own files"),
        (["--out", "a", "--report", "a"], "a: is named for two outputs"),
        (["--out", "nowhere/plan.json"], "the folder nowhere does not exist"),
    ],
)
def test_a_bad_argument_exits_with_2_and_touches_nothing(nonfirm, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(write_site(tmp_path).parent)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    outcome = nonfirm("plan", "site.toml", *arguments)

    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


WORKS = "start,end,element,state,reason\n2026-07-25 09:00,2026-07-25 11:00,line.1,out,joint\n"
ROOMY = "time,PV,WIND,CHP\n00:00,2,1,0\n"
"""The cables carry all of it."""


def test_tried_works_cost_each_der_what_it_would_have_exported(nonfirm, tmp_path):
    site, works = write_site(tmp_path, generation=ROOMY), tmp_path / "works.csv"
    works.write_text(WORKS)

    outcome = nonfirm("plan", site, "--day", DAY, "--outages", works, "--out", tmp_path / "plan.json")

    # PV has 2 MW and WIND 1, for an hour at 80 EUR/MWh and one at 20.
    text, document = " ".join(outcome.out.split()), json.loads((tmp_path / "plan.json").read_text())
    assert outcome.code == 0
    assert "The tried works cost 6.00 MWh of allocation and 300 EUR of owners' revenue." in text
    assert "Tried: line 1 (Cable B) out: joint." in text
    assert text.endswith("PV 4.00 200.00 2.00 WIND 2.00 100.00 2.00 CHP 0 0.00 2.00")
    assert document["works_cost"]["PV"]["lost_mwh"] == pytest.approx(4, abs=1e-4)
    assert document["ders"]["PV"]["limit_mw"][9:11] == [0, 0]


def test_tried_works_come_on_top_of_the_site_s_own(nonfirm, tmp_path):
    site = write_site(tmp_path, generation=ROOMY, settings={"grid": {"outages": "own.csv"}})
    (tmp_path / "own.csv").write_text(WORKS.replace("09:00", "10:00").replace("11:00", "13:00"))
    (tmp_path / "works.csv").write_text(WORKS)

    text = " ".join(nonfirm("plan", site, "--day", DAY, "--outages", tmp_path / "works.csv").out.split())

    assert "Without supply PV, WIND and CHP 09:00-13:00" in text
    assert "The tried works cost 3.00 MWh" in text  # only the first hour is new


def test_works_of_another_day_are_said_to_be_and_a_faulty_list_is_refused(nonfirm, tmp_path):
    site, works = write_site(tmp_path, generation=ROOMY), tmp_path / "works.csv"
    works.write_text(WORKS)
    assert "None of the tried works falls" in nonfirm("plan", site, "--day", "2026-07-26", "--outages", works).out
    assert "is an input of this command" in nonfirm("plan", site, "--outages", works, "--csv", works).err

    works.write_text(WORKS.replace("line.1", "line.9"))
    outcome = nonfirm("plan", site, "--day", DAY, "--outages", works)
    assert (outcome.code, outcome.out) == (2, "")
    assert "works.csv, row 2, element" in outcome.err
