"""Against a server that counts as Open-Meteo's free one does, on a clock that only pauses move."""

import json
from collections import Counter
from contextlib import ExitStack
from datetime import date, timedelta

import pytest

from connectors.weather import open_meteo
from scheduler.domain.horizon import Horizon
from scheduler.intake.feeds.align import align
from scheduler.intake.feeds.gathering import Feeds, gather_inputs
from scheduler.studies.replay.sources import Sources
from tests.scheduler.intake.feeds.test_align import START, marked
from tests.support.replies import open_meteo_place, utc
from tests.support.tables import ZONE

HORIZON = Horizon(utc(START), 4, 60)
WINDOWS = {"Minutely": (60, 600), "Hourly": (3600, 5000), "Daily": (86_400, 10_000)}


class Limiter:
    """A place is a call, or more past 14 days. Stricter than the real one, which lets a last request overshoot."""

    def __init__(self, server):
        self.now, self.refused, self.served, self.failing = utc(START), 0, [], ()
        self.used, self._server = Counter(), server
        server.serve(self._answer)

    def sleep(self, seconds):
        self.now += timedelta(seconds=seconds)

    def use(self, calls):
        self.used.update(dict.fromkeys(self._windows(), calls))

    def _windows(self):
        return [(name, self.now.timestamp() // seconds) for name, (seconds, _) in WINDOWS.items()]

    def _answer(self, handler):
        query = self._server.asked[-1].query
        places = query["latitude"].count(",") + 1
        days = (date.fromisoformat(query["end_date"]) - date.fromisoformat(query["start_date"])).days + 1
        calls = places * max(1, days / 14)
        if full := [name for name, window in self._windows() if self.used[name, window] + calls > WINDOWS[name][1]]:
            self.refused += 1
            status, body = 429, {"error": True, "reason": f"{full[-1]} API request limit exceeded."}
        elif query["latitude"].startswith(self.failing):
            status, body = 400, {"error": True, "reason": "No data"}
        else:
            self.use(calls)
            self.served.append(places)
            status, body = 200, [open_meteo_place(query["start_date"], wind_speed_100m=[15] * days * 24)] * places
        handler.wfile.write(f"HTTP/1.0 {status} -\r\n\r\n{json.dumps(body)}".encode())


@pytest.fixture
def limiter(server, monkeypatch):
    limiter = Limiter(server)
    monkeypatch.setattr("connectors.http.client.time", type("Clock", (), {"sleep": limiter.sleep}))
    return limiter


@pytest.fixture
def wind_farms(site_with, server):
    """A kilometre apart, each with 1 MW of its 2 MW installed, so that a forecast differs from the fallback."""

    def build(count):
        rows = "".join(f"W{n},2,wind,2,1,1,{40 + n / 100},5\n" for n in range(count))
        ders = f"id,bus,kind,capacity_mw,installed_mw,priority,lat,lon\n{rows}"
        generation = {"source": "open-meteo", "url": server.url}
        return site_with(ders=ders, prices=None, generation=None, load=None, settings={"generation": generation})

    return build


def is_forecast(inputs):
    return (inputs.forecast_mw == 1).all() and not inputs.fallbacks


@pytest.mark.parametrize(("is_free", "refusals"), [(True, 0), (False, 1)])
def test_a_thousand_places_get_their_forecast_and_then_a_rest(wind_farms, limiter, monkeypatch, is_free, refusals):
    monkeypatch.setattr(open_meteo, "_is_free", lambda _: is_free)
    site, feeds = wind_farms(1000), Feeds(limiter.sleep)
    assert is_forecast(feeds.gather(site, HORIZON, limiter.now))
    assert (limiter.now - utc(START), limiter.refused) == (timedelta(seconds=61), refusals)
    assert is_forecast(feeds.gather(site, HORIZON, utc(START) + timedelta(hours=2)))
    assert sum(limiter.served) == 1000


def test_a_command_waits_out_a_minute_that_others_have_used_but_not_a_day(wind_farms, limiter):
    site = wind_farms(10)
    limiter.use(600)
    assert is_forecast(gather_inputs(site, HORIZON, limiter.now))
    limiter.use(10_000)
    assert "Daily API request limit exceeded" in gather_inputs(site, HORIZON, limiter.now).fallbacks[0].message
    assert limiter.now - utc(START) == timedelta(seconds=61)


def test_the_daemon_keeps_what_has_arrived_and_asks_only_for_the_rest(wind_farms, limiter):
    site, feeds = wind_farms(450), Feeds(pytest.fail)
    limiter.use(300)
    part = feeds.gather(site, HORIZON, limiter.now)
    assert (part.forecast_mw[0].tolist(), marked(part)) == ([1] * 200 + [2] * 250, [("generation", (0, 1, 2, 3))])
    assert "HTTP 429" in feeds.states["generation"].last_error
    limiter.sleep(62)
    assert is_forecast(feeds.gather(site, HORIZON, limiter.now))
    assert (limiter.served, limiter.refused) == ([200, 200, 50], 1)


def test_one_bad_batch_costs_no_other(wind_farms, limiter):
    limiter.failing = "40.0,"
    assert gather_inputs(wind_farms(210), HORIZON, limiter.now).forecast_mw[0].tolist() == [2] * 200 + [1] * 10


@pytest.mark.parametrize("count", [80, pytest.param(620, marks=pytest.mark.soak)])
def test_a_replay_of_a_hundred_places_loses_no_day(wind_farms, limiter, count):
    site = wind_farms(100)
    days = [Horizon.of_day(date(2025, 8, 1) + timedelta(day), ZONE, 60) for day in range(count)]
    with ExitStack() as stack:
        supply = Sources(site, (days[0].start, days[-1].end), stack).series["generation"]
        assert all(is_forecast(align(site, day, {"generation": supply(day)})) for day in days)
    assert sum(limiter.served) > (600 if count == 80 else 5000)
