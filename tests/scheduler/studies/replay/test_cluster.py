"""On a real Dask scheduler and worker processes, all on loopback."""

import json
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from datetime import timedelta

import dask
import distributed
import pytest

from config.errors import InputError
from scheduler.studies.replay import cluster
from scheduler.studies.replay.cluster import Cluster, ClusterError
from tests.support.programs import eventually
from tests.support.replays import FIRST, figures, hourly, run, write_capped_site
from tests.support.sites import write_site

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
IMPATIENT = {"distributed.comm.timeouts.connect": "2s"}


class Dask:
    def __init__(self, folder, stack):
        self._folder, self._stack, self.workers = folder, stack, []
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        self.address = eventually(self._address, 300)
        self.observer = stack.enter_context(distributed.Client(self.address, set_as_default=False))

    def add_workers(self, count):
        self.workers = [self._start("worker", self.address, "--no-nanny", "--nthreads", "1") for _ in range(count)]
        self.observer.wait_for_workers(count, timeout=300)

    def doom_one_worker(self):
        """The first worker to take up a second day is killed on the spot, in whatever order the days come."""
        token = self._folder / "doom"
        token.touch()

        class Doom(distributed.WorkerPlugin):  # local, so that it travels by value
            days = 0

            def transition(self, key, start, finish, **_):
                self.days += finish == "executing"
                if self.days > 1:
                    with suppress(FileNotFoundError):
                        token.unlink()
                        signal.raise_signal(signal.SIGKILL)

        self.observer.register_plugin(Doom())

    def connect(self, site):
        return Cluster(site, self.address)

    def _start(self, role, *arguments):
        line = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *LOOPBACK]
        process = self._stack.enter_context(subprocess.Popen(line, cwd=self._folder, stderr=subprocess.DEVNULL))
        self._stack.callback(process.kill)
        return process

    def _address(self):
        with suppress(OSError, ValueError):
            return json.loads((self._folder / "scheduler.json").read_text())["address"]


@pytest.fixture
def real(tmp_path_factory):
    with ExitStack() as stack:
        yield Dask(tmp_path_factory.mktemp("dask"), stack)


def test_totals_equal_the_local_ones_without_a_shared_disk_and_with_a_worker_killed(real, tmp_path):
    real.add_workers(2)
    real.doom_one_worker()
    days = [lambda hour, day=day: f"{4 * (hour == 12)},{1 + day / 7},0.5" for day in range(5)]
    site_file = write_site(tmp_path, generation=hourly("PV,WIND,CHP", *days))
    actual = tmp_path / "actual.csv"
    actual.write_text("time,load.scale\n00:00,0.5\n")
    local = run(site_file, days=5, load=actual)

    class WithoutFiles(Cluster):
        def plan(self, job):
            for file in tmp_path.glob("*.*"):
                file.unlink(missing_ok=True)
            return super().plan(job)

    remote = run(
        site_file,
        days=5,
        load=actual,
        workers=lambda site: WithoutFiles(site, real.address),
        work=tmp_path / "other",
    )

    assert {worker.poll() for worker in real.workers} == {None, -signal.SIGKILL}
    assert (len(remote.days), remote.reused_days) == (5, 0)
    assert local.totals["curtailed_mwh"] > 0
    assert figures(remote) == figures(local)


@pytest.mark.soak
def test_the_command_gives_the_local_totals_on_a_cluster(real, tmp_path, nonfirm):
    real.add_workers(2)
    site_file = write_site(tmp_path)
    for name, where in (("local", []), ("remote", ["--cluster", real.address])):
        period = ["--from", "2026-07-30", "--to", "2026-08-02"]
        outcome = nonfirm(
            "replay", site_file, *period, "--out", tmp_path / f"{name}.json", "--work", tmp_path / name, *where
        )
        assert outcome.code == 0

    local, remote = (json.loads((tmp_path / f"{name}.json").read_text()) for name in ("local", "remote"))
    assert local | {"timing": None} == remote | {"timing": None}


@pytest.mark.soak
def test_a_worker_with_other_code_is_refused(real, tmp_path, monkeypatch):
    real.add_workers(1)
    monkeypatch.setattr(cluster, "code_digest", lambda: "another")

    with pytest.raises(ClusterError, match="another version of nonfirm"):
        run(write_capped_site(tmp_path), workers=real.connect)


@pytest.mark.soak
@pytest.mark.parametrize(("victim", "message"), [("worker", "has had no worker"), ("scheduler", "was lost")])
def test_losing_the_cluster_ends_the_replay_and_keeps_the_finished_days(real, tmp_path, victim, message):
    real.add_workers(1)
    site_file = write_capped_site(tmp_path)
    (process,) = [real.scheduler] if victim == "scheduler" else real.workers
    real.observer.close()
    killed = threading.Event()

    class LastDayWaits(Cluster):
        """Dask takes days in any order, so all could be done before the first is."""

        def plan(self, job):
            if job.inputs.horizon.end.date() == FIRST + timedelta(19):
                assert killed.wait(300)
            return super().plan(job)

    def kill(day):
        process.kill()
        process.wait()
        killed.set()

    with dask.config.set({"distributed.comm.timeouts.connect": "10s"}), pytest.raises(ClusterError, match=message):
        run(site_file, days=20, workers=lambda site: LastDayWaits(site, real.address), on_day=kill)

    assert run(site_file).reused_days == 1


@pytest.mark.soak
def test_so_does_losing_the_last_worker_with_a_day_that_is_done_but_not_fetched(real, tmp_path, monkeypatch):
    real.add_workers(1)

    def done_and_then_lost(task):
        if real.workers[0].poll() is None:
            eventually(lambda: task.status == "finished", 300)
            real.workers[0].kill()
            real.workers[0].wait()
        return True

    monkeypatch.setattr(distributed.Future, "done", done_and_then_lost)
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "10s"}),
        pytest.raises(ClusterError, match="has had no worker"),
    ):
        run(write_site(tmp_path), days=1, workers=real.connect)


def test_a_scheduler_that_does_not_answer_is_named(tmp_path):
    with socket.socket() as closed, dask.config.set(IMPATIENT):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(ClusterError, match=f"No Dask scheduler can be reached at {address}"):
            run(write_capped_site(tmp_path), workers=lambda site: Cluster(site, address))


@pytest.mark.parametrize("address", ["", "tcp://127.0.0.1", "tcp://127.0.0.1:port", "pigeon://127.0.0.1:1"])
def test_a_malformed_address_is_bad_input(address):
    with pytest.raises(InputError, match="is not the address of a Dask scheduler"):
        Cluster(None, address)


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)

    with pytest.raises(ClusterError, match=r"\[cluster\]"):
        Cluster(None, "")
