import json
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from config.load import load_settings
from scheduler.daemon.shell import Daemon
from tests.support.feed_server import Answer, FeedServer
from tests.support.mosquitto import Mosquitto, Observer
from tests.support.programs import eventually
from tests.support.replies import energy_charts_prices, entsoe_prices, open_meteo_place
from tests.support.sites import LOAD, write_site

WIND_FARM = "id,bus,kind,capacity_mw,priority,latitude,longitude\nWIND,2,wind,3,1,52,5\n"
TOKEN = "the-secret-token"


def replies(market):
    yesterday, hours = f"{datetime.now(UTC) - timedelta(days=1):%Y-%m-%d}T00:00", 5 * 24
    return {
        "prices": {"entsoe": entsoe_prices, "energy-charts": energy_charts_prices}[market](yesterday, [42] * hours),
        "generation": json.dumps(open_meteo_place(yesterday, wind_speed_100m=[0] * hours)),
        "load": LOAD,
    }


@pytest.mark.parametrize(
    ("market", "poll_gap_seconds"), [("entsoe", 0), pytest.param("energy-charts", 30, marks=pytest.mark.soak)]
)
def test_each_feed_goes_away_and_comes_back(tmp_path, market, poll_gap_seconds):
    good, capacity = replies(market), tmp_path / "capacity.csv"
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(tmp_path))
        gateway = stack.enter_context(Observer(broker, "nonfirm/#"))
        servers = {feed: stack.enter_context(FeedServer(reply)) for feed, reply in good.items()}
        settings = {
            "prices": {"source": market, "zone": "NL", "url": servers["prices"].url, "token": TOKEN},
            "generation": {"source": "open-meteo", "url": servers["generation"].url, "token": TOKEN},
            "load": {"source": "http", "url": f"{servers['load'].url}/load.csv?key={TOKEN}"},
            "grid": {"capacity_mw": capacity.name},
            "mqtt": {"port": broker.port},
            "http": {"port": 0},
            "store": {"path": tmp_path / "nonfirm.db"},
        }
        site = write_site(tmp_path, ders=WIND_FARM, prices=None, generation=None, load=None, settings=settings)
        capacity.write_text(pattern := "time,capacity_mw\n00:00,9\n")
        daemon = stack.enter_context(Daemon(load_settings(site)))
        web = stack.enter_context(httpx.Client(base_url=daemon.web.url, trust_env=False, timeout=60))

        def plan_once(*, degraded):
            eventually(lambda: (gateway.last("nonfirm/north/der/WIND/schedule") or {}).get("degraded") is degraded)
            return eventually(lambda: (plan := web.get("/plan.json").json()).get("degraded") is degraded and plan)

        def by_feed(name):
            samples = (
                one for family in text_string_to_metric_families(web.get("/metrics").text) for one in family.samples
            )
            return {sample.labels["feed"]: sample.value for sample in samples if sample.name == name}

        plan_once(degraded=False)
        time.sleep(poll_gap_seconds)
        for feed in ["prices"] if poll_gap_seconds else [*servers, "capacity"]:
            if feed == "capacity":
                capacity.write_text("time,capacity_mw\n00:00,plenty\n")
            else:
                servers[feed].serve(Answer(f"no access for {TOKEN}", 403))
            daemon.replan()
            plan = plan_once(degraded=True)
            assert ("plenty" if feed == "capacity" else f"{servers[feed].address}: HTTP 403") in json.dumps(plan)
            assert TOKEN not in json.dumps(plan)
            assert plan["ders"]["WIND"]["available_mw"][0] == (3 if feed == "generation" else 0)
            assert [name for name, up in by_feed("nonfirm_feed_up").items() if not up] == [feed]
            assert by_feed("nonfirm_feed_errors_total")[feed] >= 1

            if feed == "capacity":
                capacity.write_text(pattern)
            else:
                servers[feed].serve(good[feed])
            plan_once(degraded=False)  # by the daemon's own retry
            assert all(by_feed("nonfirm_feed_up").values())
