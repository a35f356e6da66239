from contextlib import ExitStack
from datetime import date, timedelta

import numpy as np
import pytest

from config.findings import Findings
from scheduler.domain.horizon import Horizon
from scheduler.domain.inputs import Demand, LoadColumn
from scheduler.intake.check.series import check_outages_and_risk
from scheduler.intake.feeds import history, sources
from scheduler.intake.feeds.align import align
from scheduler.intake.feeds.gathering import Feeds, gather_inputs
from scheduler.studies.replay.sources import Sources
from tests.scheduler.intake.feeds.test_align import marked
from tests.support.replies import utc
from tests.support.tables import ZONE

DAY = Horizon.of_day(date(2026, 10, 26), ZONE, 60)
FIRST = utc("2026-10-23T22:00")
HOURS = 49
"""In the two days before DAY, the second of which has 25."""


def hourly(values, first=FIRST):
    rows = (f"{(first + timedelta(hours=hour)).isoformat()},{value}\n" for hour, value in enumerate(values))
    return "time,load.0.p_mw\n" + "".join(rows)


FORECAST = hourly([1] * HOURS + [777] * 48)
ACTUAL = hourly([*range(HOURS), *[888] * 48])


@pytest.fixture
def at_risk(site_with, tmp_path):
    def build(load=FORECAST, settings=None, **risk):
        (tmp_path / "actual.csv").write_text(ACTUAL)
        risk = {"pct": 2, "actual": "actual.csv", "days": 2} | risk
        return site_with(load=load, settings={"risk": risk} | (settings or {}))

    return build


@pytest.fixture
def parsed(monkeypatch):
    names, open_series = [], sources.open_series

    def noting(*arguments, name, **options):
        names.append(name.rpartition("/")[2])
        return open_series(*arguments, name=name, **options)

    monkeypatch.setattr(sources, "open_series", noting)
    return names


def of_command(site, horizon):
    return gather_inputs(site, horizon, horizon.start)


def of_daemon_at_noon(site, horizon):
    noon = horizon.start + timedelta(hours=12)
    return Feeds().gather(site, Horizon(noon, 24, 60), noon)


def of_replay(site, horizon):
    with ExitStack() as stack:
        opened = Sources(site, (horizon.start, horizon.end), stack)
        return opened.completed(align(site, horizon, {feed: one(horizon) for feed, one in opened.series.items()}))


@pytest.mark.parametrize("inputs_of", [of_command, of_daemon_at_noon, of_replay])
@pytest.mark.parametrize("at_urls", [False, True])
def test_no_row_of_the_planned_day_or_later_gets_in(at_risk, server, inputs_of, at_urls):
    def either(handler):
        body = (ACTUAL if "actual" in handler.path else FORECAST).encode()
        handler.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + body)

    server.serve(either)
    remote = {
        "load": None,
        "settings": {"load": {"source": "http", "url": server.url}},
        "actual": f"{server.url}/actual",
    }
    inputs = inputs_of(at_risk(**remote if at_urls else {}), DAY)
    past = inputs.history
    assert (past.horizon, inputs.fallbacks) == (Horizon(FIRST, HOURS, 60), ())
    assert (past.forecast.values[:, 0].tolist(), past.actual.values[:, 0].tolist()) == ([1] * HOURS, [*range(HOURS)])


def test_a_named_forecast_outranks_the_loads_own_and_its_holes_are_unknown(at_risk, tmp_path):
    (tmp_path / "past.csv").write_text(hourly([5, 6]))
    forecast = of_command(at_risk(forecast="past.csv"), DAY).history.forecast
    assert (forecast.values[forecast.known, 0].tolist(), forecast.known[:2].all()) == ([5, 6], True)


def test_the_network_files_own_load_is_a_forecast_too(at_risk):
    forecast = of_command(at_risk(load=None), DAY).history.forecast
    assert (forecast.columns, forecast.known.all(), set(forecast.scale)) == ((), True, {1})


@pytest.mark.parametrize("hours_kept", [0, 9])
def test_the_store_has_the_past_that_the_load_file_has_lost(at_risk, hours_kept):
    def stored(past):
        ones = np.ones(past.count)
        return Demand((LoadColumn("load", 0, "p_mw"),), 3 * ones[:, None], ones, np.arange(past.count) > 0)

    site = at_risk(load=hourly([1] * 40, DAY.start - timedelta(hours=hours_kept)))
    forecast = Feeds(past_forecast=stored).gather(site, DAY, DAY.start).history.forecast
    assert forecast.known.tolist() == [False] + [True] * 48
    assert forecast.values[1:, 0].tolist() == [3] * (48 - hours_kept) + [1] * hours_kept


def test_an_unreadable_past_is_marked_and_the_daemon_keeps_the_last_good_one(at_risk, tmp_path):
    site, feeds = at_risk(), Feeds()
    good = feeds.gather(site, DAY, DAY.start).history
    (tmp_path / "actual.csv").write_text(hourly(["lots"]))
    command, daemon = of_command(site, DAY), feeds.gather(site, DAY, DAY.start)
    assert (command.history, daemon.history) == (None, good)
    assert marked(command) == marked(daemon) == [("risk", tuple(range(24)))]
    assert "actual.csv, row 2" in feeds.states["risk"].last_error


def test_the_daemon_parses_only_what_has_changed(at_risk, tmp_path, parsed):
    site, feeds = at_risk(), Feeds()
    first, second = (feeds.gather(site, DAY, DAY.start).history for _ in range(2))
    (tmp_path / "load.csv").write_text(FORECAST.replace("777", "555"))
    assert first is second is feeds.gather(site, DAY, DAY.start).history
    (tmp_path / "actual.csv").write_text(ACTUAL.replace(",0\n", ",9\n"))
    assert feeds.gather(site, DAY, DAY.start).history.actual.values[0, 0] == 9
    assert parsed == ["generation.csv", "load.csv", "actual.csv", "load.csv", "actual.csv"]


def test_a_past_too_wide_for_memory_is_shortened_and_says_so(at_risk, monkeypatch):
    monkeypatch.setattr(history, "MAX_VALUES", 30)
    inputs = of_command(at_risk(), DAY)
    assert inputs.history.actual.values[:, 0].tolist() == [*range(24, HOURS)]
    assert "only 1 of risk.days" in inputs.warnings[0]


def test_check_reads_the_past_whole_and_asks_no_server(at_risk, tmp_path, server):
    site, errors, notes = at_risk(forecast=server.url), Findings("site.toml"), Findings("site.toml")
    check_outages_and_risk(site, Horizon.of_day(date(2027, 1, 1), ZONE, 60), errors, notes)
    assert "has no row in the 2 days before tomorrow" in errors.warnings[-1].cause
    (tmp_path / "actual.csv").write_text(hourly([1, "lots"]))
    check_outages_and_risk(site, DAY, errors, notes)
    assert ([error.row for error in errors.errors], notes.warnings[0].field, server.asked) == ([3], "risk.forecast", [])
