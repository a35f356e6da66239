import json
import signal
import time

import psutil
import pytest

from scheduler.cli import replay as command
from tests.support.commands import Command
from tests.support.replays import Inline, figures, hourly, run, write_capped_site

TWO_DAYS = ("--from", "2026-07-30", "--to", "2026-07-31")


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(command, "_start_workers", lambda count, address, site: Inline(site))


def test_it_prints_a_summary_writes_both_files_and_leaves_the_site_alone(nonfirm, tmp_path):
    site_file = write_capped_site(tmp_path / "site")
    before = set(site_file.parent.iterdir())

    outcome = nonfirm("replay", site_file, *TWO_DAYS, "--out", tmp_path / "r.json", "--report", tmp_path / "r.html")

    assert outcome.code == 0
    assert "1 of 2 DERs curtailed, by 48.0 MWh of 192.0 MWh available (25%)." in outcome.out
    assert ["B", "2", "48.0", "50%", "48.0", "1,080", "1,080"] in [line.split() for line in outcome.out.splitlines()]
    assert "2026-07-31 planned (2 of 2)" in outcome.err
    assert json.loads((tmp_path / "r.json").read_text())["counted_days"] == 2
    assert "Curtailment by month" in (tmp_path / "r.html").read_text()
    assert set(site_file.parent.iterdir()) == before
    assert "reusing 2 days" in nonfirm("replay", site_file, *TWO_DAYS).out


def test_a_day_left_out_is_named_and_the_exit_code_is_3(nonfirm, tmp_path):
    site_file = write_capped_site(tmp_path, load=hourly("load.scale", 1))

    outcome = nonfirm("replay", site_file, *TWO_DAYS, "--actual-load", tmp_path / "load.csv")

    assert outcome.code == 3
    assert "DEGRADED  The totals cover only 1 of 2 days." in outcome.out
    assert "2026-07-31: No load forecast" in outcome.out
    assert "AC breaches in none of the 24 steps compared" in outcome.out
    assert max(map(len, outcome.out.splitlines())) <= 80


def test_with_no_day_to_count_it_fails_and_writes_no_zeros(nonfirm, tmp_path):
    site_file = write_capped_site(tmp_path, load=hourly("load.scale", 1))

    outcome = nonfirm("replay", site_file, "--from", "2025-01-01", "--to", "2025-01-09", "--out", tmp_path / "r.json")

    assert (outcome.code, outcome.out) == (1, "")
    assert "every day is left out: 2025-01-01 to 2025-01-09" in outcome.err and "No load forecast" in outcome.err
    assert not (tmp_path / "r.json").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--from", "2026-07-31", "--to", "2026-07-30"), "is before --from"),
        (("--from", "2026-07-31", "--to", "9999-12-31"), "the year must be"),
        ((*TWO_DAYS, "--actual-load", "absent.csv"), "absent.csv: does not exist"),
        ((*TWO_DAYS, "--actual-generation", "faulty.csv"), "faulty.csv, row 2"),
        ((*TWO_DAYS, "--actual-load", "faulty.csv", "--out", "faulty.csv"), "holds the actual values"),
        ((*TWO_DAYS, "--out", "load.csv"), "one of the site's own files"),
        ((*TWO_DAYS, "--workers", "2", "--cluster", ""), "--workers"),
        ((*TWO_DAYS, "--live"), "--actual-load"),
        ((*TWO_DAYS, "--live", "--actual-load", "load.csv"), "live.points"),
    ],
)
def test_bad_input_is_refused_before_any_day_is_planned(nonfirm, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "faulty.csv").write_text("time,A,B\n00:00,much,1\n")

    outcome = nonfirm("replay", write_capped_site(tmp_path), *arguments)

    assert outcome.code == 2 and message in outcome.err
    assert not (tmp_path / "cache").exists()


@pytest.mark.soak
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_the_same_command_goes_on_after_an_interruption(tmp_path, how):
    site_file = write_capped_site(tmp_path)
    arguments = ("replay", site_file, "--from", "2026-07-30", "--to", "2026-08-10", "--out", "r.json", "--workers", 2)
    with Command(tmp_path, *arguments) as first:
        while "(2 of 12)" not in first.err:
            assert first.process.poll() is None, first.err
            time.sleep(0.02)
        workers = psutil.Process(first.process.pid).children()
        code = first.stop(how)
        while any(worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE for worker in workers):
            time.sleep(0.1)
    assert not (tmp_path / "r.json").exists() and "Traceback" not in first.err and "leaked" not in first.err
    assert how == signal.SIGKILL or (code == 1 and "Interrupted" in first.err)

    with Command(tmp_path, *arguments) as second:
        assert second.process.wait() == 0, second.err

    result = json.loads((tmp_path / "r.json").read_text())
    assert 2 <= result.pop("timing")["reused_days"] < 12
    assert result == figures(run(site_file, days=12))
