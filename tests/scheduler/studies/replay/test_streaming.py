"""Inputs are read once, and only a few days are in memory. One planned day stands in for all."""

import json
import pickle
import threading
import tracemalloc
from datetime import UTC, datetime, timedelta

import pytest

from scheduler.studies.replay.run import DAYS_IN_FLIGHT_PER_SLOT
from tests.support.feed_server import Answer, FeedServer
from tests.support.replays import FIRST, Inline, hourly, run, write_capped_site


@pytest.fixture
def canned():
    class Canned(Inline):
        result = None

        def plan(self, job):
            Canned.result = Canned.result or super().plan(job)
            return Canned.result

    return Canned


def test_a_url_is_fetched_once_and_no_secret_reaches_a_worker_or_the_work_folder(tmp_path, canned):
    sent = []

    class Watched(canned):
        def plan(self, job):
            sent.append(pickle.dumps((self.site, job)))
            return super().plan(job)

    with FeedServer(hourly("load.scale", 1, 0.9, 0.8)) as server:
        load = {"source": "http", "path": None, "url": f"{server.url}/load.csv?key=hush-1", "token": "hush-2"}
        settings = {"load": load, "mqtt": {"username": "daemon", "password": "hush-3"}}
        replay = run(write_capped_site(tmp_path, settings=settings), days=3, workers=Watched)

    assert (len(server.asked), len(replay.days), len(sent)) == (1, 3, 3)
    everything = b"".join([*sent, *(file.read_bytes() for file in (tmp_path / "work").iterdir())])
    assert b"hush" not in everything and str(tmp_path).encode() not in everything


def test_a_market_is_asked_for_a_year_at_a_time_and_an_outage_marks_its_days(tmp_path, canned):
    start = int(datetime(2026, 7, 29, 22, tzinfo=UTC).timestamp())
    stamps = list(range(start, start + 366 * 86_400, 3600))
    year = json.dumps({"unix_seconds": stamps, "price": [60] * len(stamps), "unit": "EUR / MWh"})

    with FeedServer(year, Answer("bad zone", 400)) as server:
        prices = {"source": "energy-charts", "path": None, "zone": "NL", "url": server.url}
        replay = run(write_capped_site(tmp_path, settings={"prices": prices}), days=368, workers=canned)

    assert [asked.query["start"] for asked in server.asked] == ["2026-07-29T22:00Z", "2027-07-30T22:00Z"]
    assert list(replay.degraded_days) == [FIRST + timedelta(366), FIRST + timedelta(367)]


def test_files_are_not_opened_again_once_the_days_have_begun(tmp_path, canned):
    (tmp_path / "cap.csv").write_text("time,capacity_mw\n00:00,3\n")
    site_file = write_capped_site(tmp_path, settings={"grid": {"capacity_mw": "cap.csv"}})

    def remove_the_site(day):
        for file in tmp_path.glob("*.*"):
            file.unlink()

    replay = run(site_file, days=20, workers=canned, on_day=remove_the_site, load=tmp_path / "load.csv")

    assert (len(replay.days), replay.degraded) == (20, False)


def test_a_slow_day_holds_up_neither_the_next_ones_nor_the_order_and_few_get_ahead(tmp_path, canned):
    ahead, overtaken, order, ahead_of_first = [], threading.Event(), [], []

    class FirstIsSlow(canned):
        slots = 2

        def plan(self, job):
            if job.inputs.horizon.end.date() == FIRST:
                assert overtaken.wait(300)
                threading.Event().wait(0.3)  # room for any day that should not have been sent
                ahead_of_first.extend(ahead)
                return super().plan(job)
            result = super().plan(job)
            ahead.append(job)
            if len(ahead) == 2 * DAYS_IN_FLIGHT_PER_SLOT - 1:
                overtaken.set()
            return result

    run(write_capped_site(tmp_path), days=30, workers=FirstIsSlow, on_day=lambda day: order.append(day.day))

    assert len(ahead_of_first) == 2 * DAYS_IN_FLIGHT_PER_SLOT - 1
    assert order == [FIRST + timedelta(offset) for offset in range(30)]


def test_memory_does_not_follow_the_days(tmp_path, canned):
    ders = "id,bus,kind,capacity_mw,priority\n" + "".join(f"G{n},2,pv,0.01,{n}\n" for n in range(300))
    site_file = write_capped_site(tmp_path, ders=ders, generation=None)
    held = []

    def note_memory(day):
        if not tracemalloc.is_tracing():
            tracemalloc.start()
        held.append(tracemalloc.get_traced_memory()[0])

    try:
        run(site_file, days=100, workers=canned, on_day=note_memory)
    finally:
        tracemalloc.stop()

    day_of_forecasts_bytes = 24 * 300 * 8
    assert min(held[-20:]) - max(held[:20]) < 3 * day_of_forecasts_bytes
