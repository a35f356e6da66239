"""`nonfirm serve` as a process, against Mosquitto."""

import json
import socket
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import httpx
import pytest

from scheduler.domain.horizon import iso
from tests.support.commands import Command
from tests.support.mosquitto import Mosquitto, Observer
from tests.support.programs import eventually, free_port
from tests.support.sites import DERS, write_site

NAMES = ("PV", "WIND", "CHP")
STATUS = "nonfirm/north/status"
ALWAYS_CHEAP = "time,price_eur_per_mwh\n00:00,20\n"


def topic(name, channel):
    return f"nonfirm/north/der/{name}/{channel}"


def answers(port, path):
    try:
        return httpx.get(f"http://127.0.0.1:{port}{path}", trust_env=False, timeout=60).status_code == 200
    except httpx.ConnectError:
        return False


def events(daemon):
    return [json.loads(line)["event"] for line in daemon.err.split("\n")[:-1]]


def test_from_start_up_through_the_guard_and_an_override_to_sigterm_and_a_restart(tmp_path, nonfirm):
    port, elsewhere = free_port(), tmp_path / "elsewhere"
    (elsewhere / "config").mkdir(parents=True)
    with Mosquitto(tmp_path) as broker:
        settings = {"mqtt": {"port": broker.port}, "http": {"port": port}}
        site = write_site(tmp_path, prices=ALWAYS_CHEAP, generation=None, settings=settings)
        began = datetime.now(UTC)
        with Command(elsewhere, "serve", site) as daemon:
            eventually(lambda: answers(port, "/readyz"), 180)
            assert answers(port, "/healthz")
            with Observer(broker, "nonfirm/#") as late:
                for name in NAMES:
                    limit = eventually(lambda name=name: late.last(topic(name, "limit")))
                    schedule = eventually(lambda name=name: late.last(topic(name, "schedule")))
                    intervals = schedule["intervals"]
                    assert all(one["end"] == next_one["start"] for one, next_one in pairwise(intervals))
                    assert intervals[0]["start"] <= iso(datetime.now(UTC))
                    assert intervals[-1]["end"] >= iso(began + timedelta(hours=24))
                    present = next(one for one in intervals if one["end"] == limit["valid_until"])
                    assert (limit["revision"], limit["limit_mw"]) == (schedule["revision"], present["limit_mw"])
                assert "Another daemon is already running" in nonfirm("serve", site).err

                late.publish(topic("CHP", "telemetry"), {"time": iso(datetime.now(UTC)), "export_mw": 2})
                eventually(lambda: any(one["degraded"] for one in late.payloads(topic("PV", "schedule"))))
                nonfirm("override", site, "PV", "--limit-mw", 0.25, "--until", "3d", "--reason", "Cable work")
                eventually(lambda: late.last(topic("PV", "limit"))["limit_mw"] == 0.25)

                assert daemon.stop() == 0
                eventually(lambda: late.last(STATUS)["state"] == "offline")
                assert events(daemon)[-1] == "daemon_stopped"
                last = late.last(topic("PV", "schedule"))

    (tmp_path / "prices.csv").unlink()
    with broker, Observer(broker, "nonfirm/#") as seen, Command(tmp_path, "serve", site) as daemon:
        assert eventually(lambda: seen.payloads(topic("PV", "schedule")), 180)[0] == last
        eventually(lambda: "run_degraded" in events(daemon), 180)
        children = Path(f"/proc/{daemon.process.pid}/task")
        planners = [pid for task in children.glob("*/children") for pid in task.read_text().split()]
        daemon.process.kill()
        eventually(lambda: seen.last(STATUS)["state"] == "offline")
        eventually(lambda: not any(Path(f"/proc/{pid}/cwd").exists() for pid in planners))


@pytest.mark.parametrize(
    ("files", "place"),
    [({"ders": DERS + "A/B,2,pv,1,1,\n"}, "ders.csv, row 5"), ({"load": "time,load.7.p_mw\n00:00,1\n"}, "load.csv")],
)
def test_a_bad_site_ends_start_up_with_exit_code_2_even_without_a_broker(tmp_path, nonfirm, files, place):
    site = write_site(tmp_path, settings={"mqtt": {"port": free_port()}, "http": {"port": 0}}, **files)
    outcome = nonfirm("serve", site)
    assert outcome.code == 2
    assert place in outcome.err.splitlines()[-1]


def test_a_busy_http_port_is_named(tmp_path, nonfirm):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        outcome = nonfirm("serve", write_site(tmp_path, settings={"mqtt": {"port": port}, "http": {"port": port}}))
    assert outcome.code == 1
    assert f"port {port}" in outcome.err
