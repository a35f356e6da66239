"""Caps and imports. On the capped site B loses 1 MW of its 2 in every hour, unless it is moved to the front."""

from datetime import date

import pytest
from pytest import approx

from scheduler.studies.replay.report.page import replay_report
from tests.support.replays import Refusing, figures, run, summary, write_capped_site
from tests.support.sites import write_site

HEADING = "id,bus,kind,capacity_mw,priority,cap_mwh,cap_pct,cap_hours,contract_start,excess_eur_per_mwh\n"
SENIOR = {"grid": {"capacity_mw": 3}, "allocation": {"spent_allowance": "senior"}}


def register(caps_of_b, caps_of_a=",,,,"):
    return f"{HEADING}A,2,wind,2,1,{caps_of_a}\nB,2,chp,2,2,{caps_of_b}\n"


def test_an_applicant_learns_when_a_cap_is_spent_and_what_is_owed_beyond_it(tmp_path):
    replay = run(write_capped_site(tmp_path, ders=register("30,60,,,100", caps_of_a=",,5,,")), days=2)

    b, a = figures(replay)["caps"]
    assert (b["der"], b["kept"], b["spent_on"], b["whole_year"]) == ("B", False, "2026-07-31", False)
    assert (b["cap_mwh"]["used"], b["cap_pct"]["used"]) == approx((48, 50), rel=1e-4)
    assert (b["excess_mwh"], b["compensation_eur"]) == approx((18, 1800), rel=1e-4)
    assert (a["der"], a["kept"], a["cap_hours"]) == ("A", True, {"cap": 5, "used": 0})
    text = summary(replay)
    assert "A cap is exceeded for B." in text and "Compensation beyond the caps: 1,800 EUR." in text
    assert "B 2026-01-01, 2 of 365 days exceeded 30.0 MWh 48.0 MWh" in text
    assert "A 2026-01-01, 2 of 365 days kept so far" in text
    assert "Would the caps be kept?" in replay_report(replay)


def test_a_new_contract_year_starts_from_nothing(tmp_path):
    years = figures(run(write_capped_site(tmp_path, ders=register(",,24,2020-07-31,")), days=2))["caps"]

    assert [(year["to"], year["cap_hours"]["used"], year["kept"]) for year in years] == [
        ("2026-07-30", 24, True),
        ("2027-07-30", 24, True),
    ]


def test_caps_count_what_could_really_have_been_produced(tmp_path):
    site_file = write_capped_site(tmp_path, ders=register("30,,,,"))
    (tmp_path / "actual.csv").write_text("time,A,B\n00:00,2,1.25\n")

    (year,) = figures(run(site_file, generation=tmp_path / "actual.csv"))["caps"]

    assert year["cap_mwh"]["used"] == approx(24 * 0.25, rel=1e-4)


def test_a_junior_whose_cap_is_spent_goes_first_from_the_next_day_and_the_replay_resumes(tmp_path):
    site_file = write_capped_site(tmp_path, ders=register("30,,,,"), settings=SENIOR)

    result = figures(run(site_file, days=4, load=tmp_path / "load.csv"))
    again = run(site_file, days=4, workers=Refusing, load=tmp_path / "load.csv")

    assert [result["ders"][der]["curtailed_mwh"] for der in "AB"] == approx([48, 48], rel=1e-4)
    assert result["ders"]["A"]["curtailed_mwh_by_month"] == approx({"2026-07": 0, "2026-08": 48}, rel=1e-4)
    assert (result["verdict"], result["breaches"]) == ("passed", [])
    assert (again.reused_days, figures(again)) == (4, result)


@pytest.mark.parametrize(("first", "cut_mwh"), [(date(2026, 7, 30), [24, 24]), (date(2026, 12, 31), [0, 48])])
def test_the_front_is_held_only_until_the_contract_year_ends(tmp_path, first, cut_mwh):
    site_file = write_capped_site(tmp_path, ders=register("10,,,,"), settings=SENIOR)

    assert run(site_file, days=2, first=first).per_der["curtailed_mwh"] == approx(cut_mwh, rel=1e-4)


def test_imports_are_totalled_blamed_and_judged_at_more_load_than_forecast(tmp_path):
    site_file = write_site(
        tmp_path,
        ders="id,bus,kind,capacity_mw,import_capacity_mw,priority\nPV,1,pv,1,,1\nHUB,1,load,0,6,2\n",
        generation="time,PV\n00:00,0\n",
        settings={"allocation": {"penalty_eur_per_h": 0}},
    )
    (tmp_path / "actual.csv").write_text("time,load.scale\n00:00,1\n23:00,1.5\n")

    replay = run(site_file, load=tmp_path / "actual.csv")

    result = figures(replay)
    # The cable carries √3 × 20 kV × 145 A = 5.02 MVA, less 13 kW of losses, and the houses take 1 MW of it.
    hub = result["ders"]["HUB"]
    assert (hub["import_available_mwh"], hub["import_curtailed_hours"]) == (144, 24)
    assert result["totals"]["import_curtailed_mwh"] == approx(24 * (6 - 4.005), rel=0.01)
    assert [(cause["element"], cause["kind"]) for cause in result["import_causes"]] == [("line 0", "loading_pct")]
    assert (result["degraded"], result["steps"]["breached"]) == (False, 1)
    assert result["breaches"][0]["value"] == approx(110, abs=0.5)
    assert "Imports are cut by 47.9 MWh of 144.0 MWh" in summary(replay)
    assert "What limits imports" in replay_report(replay)
