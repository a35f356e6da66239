import multiprocessing
import os
import signal
from pathlib import Path

import pytest

from scheduler.studies.replay.processes import Processes
from tests.support.replays import FIRST, figures, run, write_capped_site


class Fatal:
    """Kills the worker that unpacks it, as the kernel does when memory runs out."""

    def __reduce__(self):
        return signal.raise_signal, (signal.SIGKILL,)


@pytest.mark.soak
def test_a_day_that_kills_its_workers_fails_alone(tmp_path):
    class Unlucky(Processes):
        def plan(self, job):
            return super().plan(Fatal() if job.inputs.horizon.end.date() == FIRST else job)

    replay = run(write_capped_site(tmp_path), days=4, workers=lambda site: Unlucky(site, 2))

    assert list(replay.failed_days) == [FIRST] and "signal 9" in replay.failed_days[FIRST]
    assert len(replay.days) == 3


def test_a_killed_worker_changes_no_total_and_none_is_left_behind(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    site_file, others, environments = write_capped_site(tmp_path), set(multiprocessing.active_children()), []

    def kill_the_worker(day):
        if day.day == FIRST:
            (worker,) = set(multiprocessing.active_children()) - others
            environments.append(Path(f"/proc/{worker.pid}/environ").read_bytes())
            os.kill(worker.pid, signal.SIGKILL)

    replay = run(site_file, days=2, workers=lambda site: Processes(site, 1), on_day=kill_the_worker)

    assert figures(replay) == figures(run(site_file, days=2, work=tmp_path / "other"))
    assert set(multiprocessing.active_children()) <= others
    assert b"OPENBLAS_NUM_THREADS=1\0" in environments[0]
