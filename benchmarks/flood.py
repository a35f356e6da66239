"""How long cuts take while the measurement topic is flooded: `python -m benchmarks.flood`.

`nonfirm serve` runs behind Mosquitto, with 13 gateways and a true grid. The broker and the flood share its cores.
"""

import argparse
import json
import logging
import random
import statistics
import tempfile
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

from config.load import load_settings
from scheduler.daemon.store.database import Database
from scheduler.daemon.store.overrides import Override, add_override, clear_override
from tests.support.flood import SERIAL, flood
from tests.support.programs import eventually
from tests.support.served import TOPICS, Served
from tests.support.true_cigre import FORECAST_SCALE, LESS, POINTS

LATE = json.dumps({"time": "2020-01-01T00:00:00Z", "values": dict.fromkeys(POINTS, 0.5)}).encode()
FLOODS = {
    "none": (b"", 0, 0),
    "50,000 of text": (SERIAL * 10, 50_000, 0),
    "15,000 of text at QoS 1": (SERIAL * 10, 15_000, 1),
    "50,000 copies of one": (LATE, 50_000, 0),
    "15,000 of broken JSON": (b"{" + SERIAL * 10, 15_000, 0),
    "15,000 late ones": (LATE.replace(b".5", b"." + SERIAL, 1), 15_000, 0),
    "100 of 250 kB": (b"{" * 250_000 + SERIAL, 100, 0),
    "100 of 1 MB": (b"x" * 10**6, 100, 0),
}
"""The payload, messages a second, and their QoS."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        site = Served(Path(scratch), stack, mode="trim", hold_minutes=0.02)
        planned_mw = site.trace[-1][3]
        print(
            f"{'Messages a second':<28}{'override, s':>16}{'trim, s':>16}{'sent':>12}{'counted':>12}   (median, worst)"
        )
        for name, (payload, per_second, qos) in FLOODS.items():
            before = site.metric("nonfirm_dropped_measurements_total")
            with flood(site.broker, TOPICS.measurements, payload, per_second, qos) as sent:
                time.sleep(2)
                seconds = [(override(site, planned_mw), trim(site, planned_mw)) for _ in range(rounds)]
            time.sleep(2)
            counted = site.metric("nonfirm_dropped_measurements_total") - before
            shown = "".join(f"{statistics.median(each):>10.2f}{max(each):>6.2f}" for each in zip(*seconds, strict=True))
            print(f"{name:<28}{shown}{sent.value:>12,}{counted:>12,.0f}", flush=True)


def override(site: Served, planned_mw: float) -> float:
    """From a cap on the site in the store until the last gateway's schedule has arrived."""
    rest(site, planned_mw)
    with Database(load_settings(site.site).store.path, "north", write=True) as database:
        now, heard = datetime.now(UTC), len(site.wire.messages)
        add_override(database, Override("", 0, now + timedelta(minutes=5), "benchmark", now, "bench", scope="site"))
        began = time.monotonic()
        eventually(lambda: site.trace[-1][3] == 0)
        first = {message.topic: message.timestamp for message in reversed(site.wire.messages[heard:])}
        clear_override(database, "", "", datetime.now(UTC), "bench", scope="site")
    return max(arrived for topic, arrived in first.items() if topic != TOPICS.status) - began


def trim(site: Served, planned_mw: float) -> float:
    """From a fall of the load until the grid is safe. A cycle runs every second."""
    rest(site, planned_mw)
    began = time.monotonic()
    site.settles(LESS, 0)
    return time.monotonic() - began


def rest(site: Served, planned_mw: float) -> None:
    site.settles(FORECAST_SCALE + 0.1, 0.99 * planned_mw)
    time.sleep(random.uniform(1, 2))


if __name__ == "__main__":
    main()
