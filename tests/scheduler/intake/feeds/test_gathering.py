import json
import subprocess
import sys
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from config.errors import InputError
from scheduler.domain.horizon import Horizon
from scheduler.intake.feeds.gathering import Feeds, FeedState, gather_inputs
from tests.scheduler.intake.feeds.test_align import START, marked, table
from tests.support.feed_server import Answer
from tests.support.replies import energy_charts_prices, entsoe_acknowledgement, entsoe_prices, open_meteo_place, utc
from tests.support.sites import GENERATION, LOAD, PRICES, feeder, write_site

NOW = utc(START)
HORIZON = Horizon(NOW, 4, 60)
ALL = (0, 1, 2, 3)
DOWN = Answer(status=503)
WIND_FARM = "id,bus,kind,capacity_mw,priority,latitude,longitude,hub_height\nWIND,2,wind,3,1,52,5,80\n"


@pytest.fixture
def feeds():
    return Feeds(sleep=lambda _: None)


@pytest.fixture
def site_on(site_with, server):
    def build(feed, source, **options):
        keys = {"source": source, "url": server.url, "token": "the-token", "zone": "NL" if feed == "prices" else None}
        return site_with(**{feed: None}, settings={feed: keys}, **options)

    return build


def later(**offset):
    return NOW + timedelta(**offset)


@pytest.mark.parametrize(("feed", "text"), [("prices", PRICES), ("generation", GENERATION), ("load", LOAD)])
def test_a_series_at_a_url_is_asked_for_with_its_token(site_on, server, feed, text):
    server.serve(text)
    inputs = gather_inputs(site_on(feed, "http"), HORIZON, NOW)
    assert server.asked[0].headers["Authorization"] == "Bearer the-token"
    assert (inputs.fallbacks, inputs.price_eur_per_mwh[0], inputs.forecast_mw[0].tolist()) == ((), 80, [0, 3, 2])


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (Answer(status=401), "check load.token"),
        ("<html>Sign in</html>", "has no header"),
        (table("load.9.p_mw", 1), "9"),
    ],
)
def test_a_servers_bad_answer_degrades_a_command_and_does_not_stop_it(site_on, server, answer, cause):
    server.serve(answer)
    inputs = gather_inputs(site_on("load", "http"), HORIZON, NOW)
    assert (marked(inputs), inputs.demand.known.any()) == ([("load", ALL)], False)
    assert cause in inputs.fallbacks[0].message.partition(f"Cause: {server.address}: ")[2]


@pytest.mark.parametrize("source", ["open-meteo", "http", "file"])
def test_weather_becomes_generation_from_the_service_or_a_saved_reply(site_on, site_with, server, source):
    reply = json.dumps(open_meteo_place(START, wind_speed_80m=[0, 0, 15, 15, None]))
    server.serve(reply)
    site = (
        site_with(generation=reply, ders=WIND_FARM)
        if source == "file"
        else site_on("generation", source, ders=WIND_FARM)
    )
    inputs = gather_inputs(site, HORIZON, NOW)
    assert (inputs.forecast_mw[:, 0].tolist(), marked(inputs)) == ([0, 1.5, 3, 3], [("generation", (3,))])


def test_open_meteo_without_any_coordinates_is_a_fault_of_the_register(site_on):
    with pytest.raises(InputError, match=r"ders\.csv: Open-Meteo needs"):
        gather_inputs(site_on("generation", "open-meteo"), HORIZON, NOW)


def test_a_malformed_file_stops_a_start_but_is_an_outage_afterwards(site_with, feeds, tmp_path):
    site = site_with()
    feeds.gather(site, HORIZON, NOW, strict=True)
    (tmp_path / "generation.csv").write_text("time,PV,WIND,CHP\n00:00,lots,1,1\n")
    with pytest.raises(InputError, match="lots"):
        feeds.gather(site, HORIZON, NOW, strict=True)
    inputs = feeds.gather(site, HORIZON, NOW)
    assert (marked(inputs), inputs.forecast_mw[0].tolist()) == ([("generation", ALL)], [4, 3, 2])
    assert "row 2" in feeds.states["generation"].last_error


def test_states_follow_an_outage_and_its_end(site_on, server, feeds):
    site = site_on("prices", "http", generation=None, load=None)
    server.serve(PRICES)
    feeds.gather(site, HORIZON, NOW)
    assert feeds.states == {"prices": FeedState("http", NOW)}
    server.serve(DOWN)
    assert np.isnan(feeds.gather(site, HORIZON, later(minutes=1)).price_eur_per_mwh).all()
    assert feeds.states == {"prices": FeedState("http", NOW, 1, f"{server.address}: HTTP 503 Service Unavailable")}
    server.serve(PRICES)
    assert feeds.gather(site, HORIZON, later(minutes=2)).fallbacks == ()
    assert feeds.states == {"prices": FeedState("http", later(minutes=2), 1)}


def test_no_data_is_a_success_until_prices_are_due(site_on, server, feeds):
    site, morning = site_on("prices", "entsoe"), utc("2026-07-24T08:00")
    server.serve(entsoe_acknowledgement())
    assert feeds.gather(site, HORIZON, morning).fallbacks == ()
    assert marked(feeds.gather(site, HORIZON, NOW)) == [("prices", ALL)]
    assert (feeds.states["prices"].last_success, feeds.states["prices"].errors) == (morning, 1)


def test_an_outage_before_prices_are_due_is_told_but_degrades_nothing(site_on, server, feeds):
    server.serve(DOWN)
    inputs = feeds.gather(site_on("prices", "entsoe"), HORIZON, utc("2026-07-24T08:00"))
    assert (inputs.fallbacks, feeds.states["prices"].errors) == ((), 1)
    assert "HTTP 503" in inputs.warnings[0]


def test_an_auctions_prices_outlast_an_outage_and_give_way_to_a_correction(site_on, server, feeds):
    site = site_on("prices", "entsoe")
    server.serve(entsoe_prices(START, [10, 20, 30, 100] * 4, 15))
    feeds.gather(site, HORIZON, NOW)
    server.serve(DOWN)
    held = feeds.gather(site, HORIZON, later(minutes=1))
    assert (held.price_eur_per_mwh[0], held.peak_price_eur_per_mwh[0], marked(held)) == (40, 100, [("prices", ALL)])
    server.serve(entsoe_prices(START, [1, 2, 3, 4]), DOWN)
    for minutes in (2, 3):
        assert feeds.gather(site, HORIZON, later(minutes=minutes)).price_eur_per_mwh.tolist() == [1, 2, 3, 4]
    assert np.isnan(feeds.gather(site, Horizon(later(days=1), 4, 60), later(days=1)).price_eur_per_mwh).all()


def test_energy_charts_is_asked_twice_a_minute_at_most(site_on, server, feeds):
    site = site_on("prices", "energy-charts")
    server.serve(energy_charts_prices(START, [1, 2, 3, 4]))
    for seconds in range(0, 120, 5):
        inputs = feeds.gather(site, HORIZON, later(seconds=seconds))
        assert (inputs.price_eur_per_mwh.tolist(), inputs.fallbacks) == ([1, 2, 3, 4], ())
    assert (len(server.asked), feeds.states["prices"].last_success) == (4, later(seconds=90))


def test_a_long_retry_after_is_kept_without_waiting_for_it(site_on, server):
    site, feeds = site_on("load", "http"), Feeds(sleep=pytest.fail)
    server.serve(Answer(status=429, headers={"Retry-After": 600}), LOAD)
    for seconds in (0, 599):
        assert "wait 600 s" in feeds.gather(site, HORIZON, later(seconds=seconds)).fallbacks[0].message
    assert feeds.gather(site, HORIZON, later(seconds=600)).fallbacks == ()
    assert (len(server.asked), feeds.states["load"].errors) == (2, 1)


def test_the_last_load_forecast_received_for_a_step_stands_in_and_then_the_floors(site_with, feeds, tmp_path):
    site = site_with(load=table("load.0.p_mw", 1, 2, 3, 4, 5, 6))
    feeds.gather(site, HORIZON, NOW)
    (tmp_path / "load.csv").write_text(table("load.0.p_mw", 10, 20, 30))
    shorter = feeds.gather(site, HORIZON, NOW)
    assert (shorter.demand.values[:, 0].tolist(), marked(shorter)) == ([10, 20, 30, 4], [("load", (3,))])
    (tmp_path / "load.csv").unlink()
    gone = feeds.gather(site, Horizon(later(hours=2), 5, 60), later(hours=2))
    assert (gone.demand.values[:4, 0].tolist(), gone.demand.known.tolist()) == ([30, 4, 5, 6], [True] * 4 + [False])
    assert marked(gone) == [("load", ALL), ("load", (4,))]


def test_a_daily_pattern_stands_in_for_days(site_with, feeds, tmp_path):
    site = site_with(load="time,load.scale\n00:00,0.5\n02:00,0.7\n")
    feeds.gather(site, HORIZON, NOW)
    (tmp_path / "load.csv").unlink()
    assert feeds.gather(site, Horizon(later(days=5), 4, 60), later(days=5)).demand.scale.tolist() == [
        0.5,
        0.5,
        0.7,
        0.7,
    ]


def test_a_stored_runs_load_forecast_survives_a_restart(site_with, feeds, tmp_path):
    site = site_with(load=table("load.0.p_mw,load.scale", "1,0.5", "2,0.5", "3,0.5"))
    feeds.remember(gather_inputs(site, HORIZON, NOW))
    (tmp_path / "load.csv").unlink()
    demand = feeds.gather(site, Horizon(later(hours=1), 3, 60), later(hours=1)).demand
    assert demand.known.tolist() == [True, True, False]
    assert (demand.values[:2].tolist(), demand.scale[:2].tolist()) == ([[2], [3]], [0.5, 0.5])


@pytest.mark.parametrize(("header", "row"), [("load.0.p_mw", "1"), ("load.0.p_mw,load.scale", "1,1")])
def test_a_forecast_that_no_longer_fits_the_network_does_not_stand_in(site_with, feeds, header, row):
    site, renumbered = site_with(load=table(header, *[row] * 4)), feeder()
    feeds.gather(site, HORIZON, NOW)
    renumbered.load.index = [5]
    demand = feeds.gather(replace(site, net=renumbered), HORIZON, NOW).demand
    assert (demand.columns, demand.known.any()) == ((), False)


_ON_FILES = """
import sys
import scheduler.intake.feeds.locations
print(*sys.modules)
from datetime import UTC, datetime
from pathlib import Path
from scheduler.domain.horizon import Horizon
from scheduler.grid.start_up import quick_imports
with quick_imports():
    from scheduler.intake.feeds.gathering import gather_inputs
    from scheduler.intake.site_files import load_site
now = datetime(2026, 7, 25, tzinfo=UTC)
assert not gather_inputs(load_site(Path(sys.argv[1])), Horizon(now, 4, 60), now).fallbacks
print(*sys.modules)
"""


def test_a_site_of_text_files_loads_no_library_for_other_sources_and_a_watch_none_at_all(tmp_path):
    command = [sys.executable, "-c", _ON_FILES, write_site(tmp_path)]
    watching, gathering = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert not {"pandapower", "pandas", "httpx"} & set(watching.split())
    assert not {"pvlib", "httpx", "openpyxl"} & set(gathering.split())
