import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from scheduler.daemon.delivery.telemetry import DerState
from scheduler.daemon.limits.timetable import Timetable
from scheduler.daemon.monitoring.routes import Routes
from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.store.overrides import Override
from scheduler.domain.inputs import Fallback
from scheduler.intake.feeds.gathering import FeedState
from tests.support.plans import Utilisation, extremes, plan_of, verdict
from tests.support.prometheus import promtool, samples, values
from tests.support.snapshots import MINUTE, NOW, START, as_run, day_plan, healthy, settings_of, troubles

MANUAL = Path(__file__).parents[4] / "docs" / "monitoring.md"
STARTING = Snapshot(NOW, NOW, settings_of())
BLIND = healthy(
    plan_of(
        [[0, 0]],
        start=START,
        price_eur_per_mwh=[np.nan],
        verdicts=(verdict(passed=False, limit=None, secure=None, exposure=None),),
        utilisation=Utilisation(None, {}),
        fallbacks=(Fallback("load", (0,), "No load."), Fallback("load", (0,), "Still none.")),
    ),
    overrides=(Override("B", 0.0, NOW + MINUTE, "works", NOW, "ann"),),
)


def scrape(snapshot):
    return Routes(lambda: snapshot).get("/metrics", {}).body.decode()


@pytest.mark.parametrize(
    "snapshot", [STARTING, healthy(), BLIND, as_run()], ids=["starting", "healthy", "blind", "as run"]
)
def test_promtool_finds_nothing_and_every_sample_is_ours_finite_and_of_this_site(snapshot):
    text = scrape(snapshot)
    promtool("check", "metrics", stdin=text)
    assert len(samples(text)) > 30
    for sample in samples(text):
        assert sample.name.startswith("nonfirm_")
        assert sample.labels["site"] == "north"
        assert np.isfinite(sample.value)


def test_kpis_match_a_case_worked_by_hand():
    # Two half hours at 50 EUR/MWh. A gets all of 4 MW; B asks for 8 MW and gets 2, then 8.
    found = values(scrape(healthy(plan_of([[4, 8], [4, 8]], [[4, 2], [4, 8]], start=START, step_minutes=30))))
    site = {"available_mwh": 12, "curtailed_mwh": 3, "curtailed_ratio": 0.25, "curtailment_cost_eur": 30}
    site |= {"curtailed_ders": 1, "curtailed_intervals": 1, "revenue_eur": 450}
    b = {"curtailed_mwh": 3, "mean_severity_mw": 3, "max_severity_mw": 6, "curtailed_intervals": 1}
    b |= {"mean_severity_ratio": 0.375, "max_severity_ratio": 0.75, "curtailed_seconds": 1800}
    b |= {"temporal_variability_ratio": 0.75, "allocation_consistency_ratio": 0.375}
    b |= {"curtailment_cost_eur": 30, "revenue_eur": 250, "revenue_eur_per_mw": 25}
    assert {name: found[f"nonfirm_{name}"] for name in site} == pytest.approx(site)
    assert {name: found[f"nonfirm_der_{name}", "B"] for name in b} == pytest.approx(b)
    assert found["nonfirm_der_curtailed_mwh", "A"] == 0
    assert found["nonfirm_line_utilisation_ratio", "median"] == 0.5


def test_the_limit_is_the_one_sent_for_the_present_and_the_firm_one_after_the_plan():
    planned = Timetable.of_plan(day_plan())
    sent = replace(planned, limit_mw=planned.limit_mw / 2, secure_mw=planned.limit_mw / 4, firm_mw=np.array([0, 0.5]))
    now, later, after = (values(scrape(healthy(sent=sent, now=NOW + hours * 60 * MINUTE))) for hours in (0, 2, 24))
    assert [each["nonfirm_der_limit_mw", "B"] for each in (now, later, after)] == [3, 4, 0.5]
    assert (now["nonfirm_der_secure_mw", "B"], now["nonfirm_der_allocated_mw", "B"]) == (1.5, 6)


def test_the_present_step_gives_the_loading_of_each_case():
    step = verdict(95, secure=extremes(70), exposure=extremes(150))
    found = values(scrape(healthy(day_plan(verdicts=(step, *[verdict(10)] * 23)))))
    loadings = [found["nonfirm_worst_loading_ratio", case] for case in ("limit", "secure", "exposure")]
    assert loadings == pytest.approx([0.95, 0.7, 1.5])


def test_a_feed_that_never_answered_is_as_old_as_the_daemon():
    feeds = {"prices": FeedState("entsoe", NOW - 90 * MINUTE, 3, None), "load": FeedState("http", None, 8, "HTTP 503")}
    found = values(scrape(healthy(feeds=feeds)))
    for feed, expected in {"prices": [1, 5400, 3], "load": [0, 36_000, 8]}.items():
        assert [found[f"nonfirm_feed_{name}", feed] for name in ("up", "age_seconds", "errors_total")] == expected


def test_telemetry_is_exported_for_a_minute():
    assert values(scrape(healthy()))["nonfirm_der_export_mw", "A"] == 1.25
    assert ("nonfirm_der_export_mw", "A") not in values(scrape(replace(healthy(), now=NOW + MINUTE)))


def test_the_year_so_far_is_in_base_units():
    found = values(scrape(healthy(ders={"B": DerState(exceedances=2, curtailed_hours=1.5, curtailed_mwh=9)})))
    names = ("exceedances_total", "year_curtailed_seconds", "year_curtailed_mwh")
    assert [found[f"nonfirm_der_{name}", "B"] for name in names] == [2, 5400, 9]


def test_what_is_unknown_has_no_sample_and_a_cap_of_zero_has_one():
    starting, blind = values(scrape(STARTING)), values(scrape(BLIND))
    assert starting["nonfirm_last_success_timestamp_seconds"] == starting["nonfirm_ready"] == 0
    assert "nonfirm_curtailment_cost_eur" not in starting
    assert "nonfirm_price_eur_per_mwh" not in blind
    assert blind["nonfirm_plan_fallback_steps", "load"] == blind["nonfirm_plan_failed_steps"] == 1
    assert blind["nonfirm_der_override_mw", "B"] == 0


def test_a_removed_der_leaves_no_series():
    routes = Routes(iter([healthy(), healthy(plan_of([[4]], start=START))]).__next__)
    assert [b'der="B"' in routes.get("/metrics", {}).body for _ in range(2)] == [True, False]


def test_the_manual_lists_exactly_the_metrics_that_are_served():
    served = set(re.findall(r"^# TYPE nonfirm_(?!process_)(\w+)", scrape(as_run()), re.MULTILINE))
    tables = MANUAL.read_text().partition("\n## Metrics")[2].partition("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\| (.+?) \|", tables, re.MULTILINE))
    assert set(re.findall(r"`(\w+)(?:\{[\w,]+\})?`", first_cells)) == served


def test_each_cut_names_its_case_and_the_margins_their_cost():
    found = values(scrape(as_run()))
    case = "if trafo 0 trips, with line 0 out, at the regulators' upper edge"
    # The text format sorts labels by name.
    assert found["nonfirm_der_cut_mw", "limit", "PV", "export", "trafo 1", case, "loading_pct"] == 1
    assert found["nonfirm_margin_ratio", "trafo 1", case, "loading_pct"] == pytest.approx(0.045)
    assert (found["nonfirm_margin_cost_mw"], found["nonfirm_margin_cost_eur"]) == (0.75, 7.5)
    assert (found["nonfirm_grid_cases"], found["nonfirm_worst_loading_limit_ratio", "limit"]) == (6, 1.2)
    assert found["nonfirm_outages_in_force"] == found["nonfirm_outage_info", "line 0 out"] == 1
    assert found["nonfirm_der_unsupplied", "FARM"] == 1


def test_only_importers_have_import_series():
    found = values(scrape(as_run(hour=2)))
    limits = {key[1]: mw for key, mw in found.items() if key[0] == "nonfirm_der_import_limit_mw"}
    assert limits == {"BAT": 1.5, "PUMP": 0.5}
    assert found["nonfirm_der_cut_mw", "limit", "BAT", "import", "bus 0", "if trafo 0 trips", "vm_min_pu"] == 2.5
    assert (found["nonfirm_import_curtailed_mwh"], found["nonfirm_override_mw", "import", "the site"]) == (4, 5)


def test_caps_give_their_use_and_their_price():
    found = values(scrape(troubles()["NonfirmCapSpent"]))
    assert found["nonfirm_der_cap_used_ratio", "B", "export"] == 1.2
    assert found["nonfirm_der_compensation_eur", "B", "export"] == 20 * 50
    assert (found["nonfirm_ders_cap_spent"], found["nonfirm_ders_near_cap"]) == (1, 0)


def test_live_control_gives_its_mode_points_trims_and_leases():
    found = values(scrape(as_run()))
    assert [found["nonfirm_live_mode", mode] for mode in ("shadow", "trim", "release")] == [0, 0, 1]
    assert [found[f"nonfirm_point_{name}", "feeder.p", "p_mw"] for name in ("measured", "planned")] == [-4.2, -3.5]
    assert (found["nonfirm_der_trim_mw", "PV", "export"], found["nonfirm_der_lease_mw", "BAT", "export"]) == (2.5, 1.75)
    assert ("nonfirm_der_trim_mw", "PV", "import") not in found
    assert values(scrape(troubles()["NonfirmLiveBlind"]))["nonfirm_points", "missing"] == 3
    assert "nonfirm_live_" not in scrape(healthy())
