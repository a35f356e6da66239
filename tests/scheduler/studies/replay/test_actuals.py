from pytest import approx

from tests.support.replays import figures, hourly, run, write_capped_site
from tests.support.sites import write_site


def saved(folder, text):
    (folder / "actual.csv").write_text(text)
    return folder / "actual.csv"


def test_delivery_is_the_least_of_the_weather_the_limit_and_the_owners_wish(tmp_path):
    site_file = write_capped_site(tmp_path)

    ders = figures(run(site_file, generation=saved(tmp_path, "time,A,B\n00:00,1.5,1.75\n")))["ders"]

    assert [ders["A"][name] for name in ("possible_mwh", "delivered_mwh", "withheld_mwh")] == [36, 36, 0]
    # B runs for 18 hours under its limit of 1 MW.
    assert [ders["B"][name] for name in ("possible_mwh", "delivered_mwh", "withheld_mwh")] == approx(
        [42, 18, 18 * 0.75], rel=1e-4
    )


def test_spare_capacity_lets_a_windier_day_through(tmp_path):
    def delivered_mwh(release_spare):
        settings = {"allocation": {"release_spare": release_spare}}
        site_file = write_capped_site(tmp_path, generation="time,A,B\n00:00,0.5,0\n", settings=settings)
        return run(site_file, generation=saved(tmp_path, "time,A,B\n00:00,1.5,0\n")).totals["delivered_mwh"]

    assert (delivered_mwh(True), delivered_mwh(False)) == (36, 12)


def test_less_load_than_forecast_breaches_the_cable_unless_the_margin_covers_it(tmp_path):
    def replayed(margin_pct):
        site_file = write_site(
            tmp_path,
            ders="id,bus,kind,capacity_mw,priority\nA,1,wind,9,1\n",
            generation=hourly("A", lambda hour: 9 * (hour < 4)),
            settings={"allocation": {"penalty_eur_per_h": 0}, "load": {"margin_pct": margin_pct}},
        )
        actual = hourly("load.scale", lambda hour: {1: 0.8, 2: 0.5}.get(hour, 1))
        return figures(run(site_file, load=saved(tmp_path, actual)))

    bold, careful = replayed(0), replayed(50)

    (breach,) = bold["breaches"]
    assert (breach["element"], breach["name"], breach["steps"]) == ("line 0", "Cable A", 2)
    # The cable carries √3 × 20 kV × 145 A = 5.02 MVA, and half a MW more than planned flows through it.
    assert (breach["at"], breach["value"]) == ("2026-07-30T00:00:00Z", approx(110, abs=0.3))
    assert (bold["steps"]["breached"], bold["days"]["2026-07-30"]["breached_steps"]) == (2, 2)
    assert (bold["verdict"], careful["verdict"]) == ("breached", "passed")
    assert bold["totals"]["foresight_mwh"] == careful["totals"]["foresight_mwh"] == approx(4 * 5.03 + 3.3, abs=0.03)
    assert (careful["breaches"], careful["steps"]["compared"]) == ([], 24)
    assert bold["totals"]["delivered_mwh"] - careful["totals"]["delivered_mwh"] == approx(4 * 0.5, abs=0.03)


def test_steps_without_actuals_are_not_compared_and_mark_the_day(tmp_path):
    site_file = write_capped_site(tmp_path)

    result = figures(run(site_file, generation=saved(tmp_path, hourly("A", lambda hour: "" if hour < 4 else 1))))

    assert (result["steps"]["compared"], result["steps"]["unsolved"]) == (20, 0)
    assert (result["ders"]["A"]["delivered_mwh"], result["ders"]["A"]["available_mwh"]) == (20, 48)
    assert "missing in 4 of 24 steps" in result["degraded_days"][0]["reason"]
    assert result["ders"]["B"]["possible_mwh"] == 40
    assert "no column for B; the forecast stands in" in result["warnings"][-1]


def test_a_step_without_a_power_flow_is_not_taken_for_a_safe_one(tmp_path):
    site_file = write_capped_site(tmp_path)

    replay = run(site_file, load=saved(tmp_path, hourly("load.scale", lambda hour: 1e6 if hour == 3 else 1)))

    assert (replay.steps["unsolved"], replay.steps["breached"]) == (1, 0)
    assert figures(replay)["verdict"] == "degraded"
