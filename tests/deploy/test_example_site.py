"""The Compose stack's daemon and broker without their containers, watched through the status page."""

import json
import shutil
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import pytest

from scheduler.gateway.device import GatewayDevice
from tests.support.browser import chromium, open_tab
from tests.support.commands import Command
from tests.support.mosquitto import ShippedMosquitto
from tests.support.programs import eventually, free_port

EXAMPLE = Path(__file__).parents[2] / "deploy" / "site"
DERS = [line.partition(",")[0] for line in (EXAMPLE / "ders.csv").read_text().splitlines()[1:]]


@pytest.mark.soak
def test_the_example_site_is_seen_healthy_then_degraded_then_stale(tmp_path, monkeypatch):
    site, port = shutil.copytree(EXAMPLE, tmp_path / "site"), free_port()
    url = f"http://127.0.0.1:{port}/"
    with ExitStack() as stack:
        browser = stack.enter_context(chromium())
        broker = stack.enter_context(ShippedMosquitto(tmp_path, *DERS))
        for name, value in {
            "MQTT__HOST": "localhost",
            "MQTT__PORT": broker.port,
            "MQTT__CA_FILE": broker.secrets / "ca.crt",
            "MQTT__PASSWORD_FILE": broker.secrets / "accounts" / "nonfirm.password",
            "HTTP__PORT": port,
            "STORE__PATH": tmp_path / "cigre.db",
            "SCHEDULE__REPLAN_MINUTES": 0.1,
        }.items():
            monkeypatch.setenv(f"NONFIRM_{name}", str(value))
        devices = [
            GatewayDevice(broker.settings(**broker.login(der)), "cigre", der, tmp_path / der, meter=lambda: 0.0)
            for der in DERS
        ]
        gateways = [stack.enter_context(device) for device in devices]
        daemon = stack.enter_context(Command(tmp_path, "serve", site / "site.toml"))

        def until(condition):
            eventually(lambda: [gateway.poll() for gateway in gateways] and condition(), seconds=300)

        def ready():
            assert daemon.process.poll() is None, daemon.err
            with suppress(httpx.TransportError):
                return httpx.get(f"{url}readyz", timeout=60, trust_env=False).is_success

        def shows(*texts):
            page.clock.run_for(200)
            seen = page.inner_text("body")
            return all(text in seen for text in texts)

        until(ready)
        page = stack.enter_context(open_tab(browser, url, fake_clock=True)).page
        until(lambda: shows("All is well", "All 13"))
        (site / "prices.csv").write_text("time,price_eur_per_mwh\n00:00,<dear>\n")
        until(lambda: shows("Degraded", "The prices feed is down", "<dear>"))
        assert daemon.stop() == 0
        until(lambda: shows("This page is stale"))

    events = {json.loads(line)["event"] for line in daemon.err.splitlines()}
    assert events >= {"daemon_started", "revision_sent", "feed_failed", "run_degraded", "daemon_stopped"}
    assert broker.login("nonfirm")["password"] not in daemon.err
