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
