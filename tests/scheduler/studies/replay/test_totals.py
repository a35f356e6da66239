from datetime import date, timedelta

import pytest
from pytest import approx

from config.errors import InputError
from scheduler.allocation.planner import PlanMaker
from scheduler.domain.kpis import kpis_of
from scheduler.intake.site_files import load_site
from scheduler.studies.day_plans import plan_day
from tests.support.replays import FIRST, figures, hourly, run, write_capped_site
from tests.support.sites import write_site


def test_totals_match_a_hand_calculation_across_two_months(tmp_path):
    result = figures(run(write_capped_site(tmp_path), days=3))

    senior, junior = result["ders"]["A"], result["ders"]["B"]
    assert (senior["curtailed_mwh"], senior["lost_revenue_eur"], senior["causes"]) == (0, 0, [])
    assert senior["revenue_eur"] == approx(3 * 2 * (18 * 80 + 6 * 20), rel=1e-4)
    assert junior["curtailed_mwh"] == approx(72, rel=1e-4)
    assert (junior["curtailed_hours"], junior["curtailed_pct"]) == approx((72, 50), rel=1e-4)
    # B earns and loses 30 EUR/MWh on 1 MW, but not in the six hours in which it would not have run.
    assert (junior["revenue_eur"], junior["lost_revenue_eur"]) == approx((3 * 18 * 30, 3 * 18 * 30), rel=1e-4)
    assert junior["curtailed_mwh_by_month"] == approx({"2026-07": 48, "2026-08": 24}, rel=1e-4)
    assert result["months"]["2026-07"]["curtailed_mwh_by_hour"] == approx([2] * 24, rel=1e-4)
    assert [(cause["kind"], cause["hours"], cause["ders"]) for cause in result["causes"]] == [("site-capacity", 72, 1)]
    assert (result["degraded"], result["breaches"], junior["delivered_mwh"]) == (False, None, None)


def test_totals_equal_the_sum_of_single_plans_and_name_the_cable(tmp_path):
    generation = hourly("PV,WIND,CHP", lambda hour: f"{4 * (8 < hour < 13)},2,0", lambda hour: f"0,{hour / 8},2")
    site_file = write_site(tmp_path, generation=generation)
    singles = [kpis_of(plan_day(load_site(site_file), FIRST + timedelta(offset))) for offset in range(2)]

    result = figures(run(site_file, days=2))

    for der, totals in result["ders"].items():
        for measure in ("available_mwh", "expected_mwh", "curtailed_mwh", "curtailed_hours", "revenue_eur"):
            assert totals[measure] == sum(getattr(kpis.ders[der], measure) for kpis in singles)
    (cause,) = result["causes"]
    assert (cause["element"], cause["name"], cause["kind"]) == ("line 1", "Cable B", "loading_pct")
    assert cause["curtailed_mwh"] == approx(sum(kpis.curtailed_mwh for kpis in singles))


def test_the_hour_that_the_clocks_repeat_counts_twice(tmp_path):
    result = figures(run(write_capped_site(tmp_path), first=date(2026, 10, 25)))

    assert result["ders"]["B"]["curtailed_hours"] == 25
    assert result["months"]["2026-10"]["available_mwh_by_hour"] == [4, 4, 8] + [4] * 21


def test_an_idle_owner_loses_no_revenue_under_a_policy_that_ignores_prices(tmp_path):
    settings = {"grid": {"capacity_mw": 3}, "allocation": {"policy": "lifo-only"}}

    junior = figures(run(write_capped_site(tmp_path, settings=settings)))["ders"]["B"]

    assert junior["lost_revenue_eur"] == approx(18 * 30, rel=1e-4)


@pytest.mark.parametrize(
    ("files", "reason"),
    [
        ({"load": hourly("load.scale", lambda hour: "" if hour == 5 else 1, 1)}, "No load forecast"),
        ({"generation": hourly("A,B", "2,", "2,2")}, "No generation forecast for B"),
        ({"load": hourly("load.scale", lambda hour: 1e6 if hour == 5 else 1, 1)}, "does not converge"),
    ],
)
def test_a_day_that_would_be_a_guess_is_named_and_left_out(tmp_path, files, reason):
    result = figures(run(write_capped_site(tmp_path, **files), days=2))

    (failed,) = result["failed_days"]
    assert failed["day"] == "2026-07-30" and reason in failed["reason"]
    assert (result["degraded"], result["counted_days"], list(result["days"])) == (True, 1, ["2026-07-31"])
    assert result["totals"]["available_mwh"] == 96
    assert result["totals"]["curtailed_pct"] == approx(25, rel=1e-4)


def test_a_fault_in_planning_costs_only_its_day_which_is_tried_again(tmp_path, monkeypatch):
    site_file, plan = write_capped_site(tmp_path), PlanMaker.plan
    with monkeypatch.context() as patch:
        patch.setattr(
            PlanMaker, "plan", lambda *given, **keys: 1 / 0 if keys["created"].day == 29 else plan(*given, **keys)
        )
        first = run(site_file, days=2)
    second = run(site_file, days=2)

    assert list(first.failed_days) == [FIRST] and "ZeroDivisionError" in first.failed_days[FIRST]
    assert (len(second.days), second.reused_days) == (2, 1)


def test_a_day_without_prices_counts_but_is_marked(tmp_path):
    result = figures(run(write_capped_site(tmp_path, prices=hourly("price_eur_per_mwh", None, 60)), days=2))

    (degraded,) = result["degraded_days"]
    assert degraded["day"] == "2026-07-30" and "No prices" in degraded["reason"]
    assert (result["degraded"], result["counted_days"], result["steps"]["unpriced"]) == (True, 2, 24)
    assert result["ders"]["A"]["revenue_eur"] == approx(24 * 2 * 60, rel=1e-4)


def test_an_applicant_without_a_profile_asks_for_its_capacity_and_is_marked(tmp_path):
    ders = "id,bus,kind,capacity_mw,priority\nA,2,wind,2,1\nB,2,chp,2,2\nNEW,1,other,0.5,3\n"

    result = figures(run(write_capped_site(tmp_path, ders=ders)))

    assert result["ders"]["NEW"]["curtailed_mwh"] == approx(12, rel=1e-4)
    assert "no column for NEW" in result["degraded_days"][0]["reason"]


def test_an_error_that_every_day_would_meet_ends_the_replay(tmp_path):
    import pandapower as pp

    from tests.support.sites import feeder

    net = feeder()
    pp.create_line_from_parameters(net, 0, 2, 1, 0.2, 0.1, 0, 0.145)
    site_file = write_site(tmp_path, net=net, settings={"grid": {"model": "lindistflow"}})

    with pytest.raises(InputError, match="line"):
        run(site_file, days=3)
