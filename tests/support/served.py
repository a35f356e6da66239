"""`nonfirm serve` behind a real Mosquitto, with a true grid that it cannot see."""

import json
import threading
import time
from datetime import UTC, datetime

import httpx
from prometheus_client.parser import text_string_to_metric_families

from scheduler.gateway.contract import Topics
from scheduler.gateway.rules import Gateway
from tests.support.commands import Command
from tests.support.mosquitto import Mosquitto, Observer
from tests.support.programs import eventually, free_port
from tests.support.sites import write_site
from tests.support.true_cigre import AVAILABLE_MW, TrueCigre, cigre_files

TOPICS = Topics("nonfirm", "north")
NO_WORKS = "start,end,element,state,reason\n"
LIVE = {"mode": "release", "cycle_seconds": 1, "stale_seconds": 30, "lease_seconds": 20, "hold_minutes": 0.05}


class Served:
    """Thirteen gateways and SCADA share one client, and one thread runs them and the true grid."""

    def __init__(self, folder, stack, outages=NO_WORKS, grid=None, **live):
        self.folder, self.grid, self.http_port = folder, grid or TrueCigre(), free_port()
        self.broker = stack.enter_context(Mosquitto(folder))
        ports = {"mqtt": {"port": self.broker.port}, "http": {"port": self.http_port}}
        self.site = write_site(folder, **cigre_files(folder, outages=outages, live=LIVE | live, **ports))
        self.wire = stack.enter_context(Observer(self.broker, TOPICS.status, TOPICS.of("+", "schedule")))
        parts = {"now": lambda: datetime.now(UTC), "publish": self.wire._client.publish, "save": lambda _: None}
        self.gateways = {der: Gateway(TOPICS, der, **parts) for der in AVAILABLE_MW}
        self.measuring, self.trace = True, []
        """Per tick: the time, the load's scale, whether the grid is safe, and the export."""
        self._over, thread = threading.Event(), threading.Thread(target=self._run)
        thread.start()
        stack.callback(thread.join)
        stack.callback(self._over.set)
        self.daemon = stack.enter_context(Command(folder, "serve", self.site))
        eventually(lambda: self.trace and self.trace[-1][3] > 1, 300)

    def settles(self, scale, least_mw, most_mw=float("inf"), seconds=120):
        self.grid.scale = scale
        eventually(lambda: (last := self.trace[-1])[1:3] == (scale, True) and least_mw <= last[3] <= most_mw, seconds)

    def metric(self, name, **labels):
        text = httpx.get(f"http://127.0.0.1:{self.http_port}/metrics", trust_env=False, timeout=30).text
        samples = (one for family in text_string_to_metric_families(text) for one in family.samples)
        return sum(one.value for one in samples if one.name == name and one.labels.items() >= labels.items())

    def _run(self):
        heard, ticks = 0, 0
        while not self._over.wait(0.1):
            for message in self.wire.messages[heard:]:
                heard += 1
                for gateway in self.gateways.values():
                    gateway.receive(message.topic, message.payload, message.retain)
            scale = self.grid.scale
            self.grid.follow({der: gateway.setpoint().mw for der, gateway in self.gateways.items()})
            if scale == self.grid.scale:
                self.trace.append((time.monotonic(), scale, self.grid.safe, self.grid.total_mw))
            ticks += 1
            if self.measuring and ticks % 4 == 0:
                for der, mw in self.grid.telemetry().items():
                    self.gateways[der].report(mw)
                values = {"time": datetime.now(UTC).isoformat(), "values": self.grid.readings()}
                self.wire._client.publish(TOPICS.measurements, json.dumps(values))
