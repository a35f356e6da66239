"""`nonfirm serve` behind a real Mosquitto, with a true grid and an outage list that change under it."""

import os
import signal
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from tests.support.flood import SERIAL, flood
from tests.support.programs import eventually
from tests.support.served import NO_WORKS, TOPICS, Served
from tests.support.true_cigre import FORECAST_SCALE, LESS, MORE, foresight_mw

pytestmark = pytest.mark.soak


def running():
    """Each process's parent."""
    parents = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            state, parent = (folder / "stat").read_text().rpartition(")")[2].split()[:2]
            if state != "Z":
                parents[int(folder.name)] = int(parent)
    return parents


def descendants(pid):
    children = {child for child, parent in running().items() if parent == pid}
    return children.union(*map(descendants, children))


def test_a_trim_a_release_new_works_a_damaged_list_and_a_kill(tmp_path):
    less_mw, planned_mw, more_mw = (foresight_mw(tmp_path / "true", scale) for scale in (LESS, FORECAST_SCALE, MORE))
    with ExitStack() as stack:
        site = Served(tmp_path, stack)
        site.wire.publish(TOPICS.measurements, b"x" * 300_000)
        with flood(site.broker, TOPICS.measurements, b"{" + SERIAL, 5000):
            eventually(lambda: site.metric("nonfirm_dropped_measurements_total", reason="malformed") > 1000)
            site.settles(LESS, 0.95 * less_mw)
        site.settles(MORE, 0.95 * more_mw)
        assert all(safe for _, scale, safe, _ in site.trace if scale == MORE)
        assert site.metric("nonfirm_dropped_measurements_total", reason="oversized") == 1

        def later_mw():
            at = datetime.now(UTC) + timedelta(minutes=2)
            return round(sum(one.schedule.interval_at(at).secure_mw for one in site.gateways.values()), 4)

        since = (datetime.now(UTC) - timedelta(minutes=1)).isoformat(timespec="seconds")
        (tmp_path / "outages.csv").write_text(f"{NO_WORKS}{since},,line.1,50%,joint\n")
        eventually(lambda: later_mw() < planned_mw - 2, 300)
        site.measuring = False
        eventually(lambda: site.metric("nonfirm_plan_degraded") == 0)
        (tmp_path / "outages.csv").write_text("<html>Bad gateway</html>")
        eventually(lambda: site.metric("nonfirm_plan_degraded") == 1, 300)
        assert later_mw() < planned_mw - 2

        assert "highs" not in Path(f"/proc/{site.daemon.process.pid}/maps").read_text()  # only its children solve
        children = descendants(site.daemon.process.pid)
        assert len(children) >= 2
        os.kill(site.daemon.process.pid, signal.SIGKILL)
        eventually(lambda: not children & running().keys())
