"""The shell in this process, with its planner in another and no broker."""

import os
import signal

import pytest

from config.load import load_settings
from scheduler.daemon.shell import Daemon
from tests.support.programs import eventually, free_port
from tests.support.sites import write_site


@pytest.mark.soak
def test_apscheduler_replans_and_a_planner_that_dies_costs_one_run(tmp_path):
    settings = {"mqtt": {"port": free_port()}, "http": {"port": 0}, "schedule": {"replan_minutes": 0.01}}
    with Daemon(load_settings(write_site(tmp_path, settings=settings))) as daemon:

        def runs():
            return daemon.snapshot().runs

        eventually(lambda: runs().counts["ok"] >= 2, 300)

        def kill_in_mid_run():
            if (process := daemon._worker._process) and runs().running_since and process.poll() is None:
                os.kill(process.pid, signal.SIGKILL)
            return runs().counts["failed"]

        eventually(kill_in_mid_run, 300)
        assert daemon.snapshot().plan is not None
        done = runs().counts["ok"]
        eventually(lambda: runs().counts["ok"] > done, 300)
        snapshot = daemon.snapshot()
        assert snapshot.alive and not snapshot.ready and "refused" in snapshot.unready.lower()
    assert not daemon.snapshot().alive
