"""Replay a year of `rural` on SimBench's profiles, and a month beside it: the result, the time and the peak memory.

    python -m benchmarks.year [--days N] [--keep FOLDER]

The month is replayed from files of its own and from the year's, which tells the cost of a longer file from that of
more days. Needs Linux, which records each process's peak.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks.simbench_grids import PROFILE_YEAR
from benchmarks.sites import write_rural
from scheduler.cli.shared import EXIT_DEGRADED
from scheduler.domain.words import count
from scheduler.studies.replay.processes import core_count

FIRST_DAY, YEAR_DAYS = date(PROFILE_YEAR, 1, 1), 366
_POLL_SECONDS = 0.2


class Measured(NamedTuple):
    days: int
    result: dict[str, Any]
    seconds: float
    client_mb: float
    worker_mb: float
    """Of the largest."""


def measure(site: Path, days: int) -> Measured:
    out = site.with_name(f"replay-{days}-days.json")
    period = ["--from", FIRST_DAY, "--to", FIRST_DAY + timedelta(days - 1)]
    with tempfile.TemporaryDirectory() as work:  # so that no day is reused
        arguments = ["replay", site, *period, "--out", out, "--report", out.with_suffix(".html"), "--work", work]
        started = time.perf_counter()
        command = psutil.Popen([sys.executable, "-m", "scheduler.cli", *map(str, arguments)], stdin=subprocess.DEVNULL)
        peak_mb: dict[int, float] = {}
        while command.poll() is None:
            with suppress(psutil.Error, OSError):
                for process in (command, *command.children()):
                    # The latest reading, not the highest: until a new process is under way it shows its parent's.
                    peak_mb[process.pid] = _peak_mb(process.pid) or peak_mb.get(process.pid, 0)
            time.sleep(_POLL_SECONDS)
        seconds = time.perf_counter() - started
    if command.returncode not in (0, EXIT_DEGRADED):
        sys.exit(f"The replay ended with exit code {command.returncode}.")
    client_mb = peak_mb.pop(command.pid)
    return Measured(days, json.loads(out.read_text()), seconds, client_mb, max(peak_mb.values()))


def _peak_mb(pid: int) -> float | None:
    """None once the process has ended."""
    found = re.search(r"VmHWM:\s+(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else None


def _column(run: Measured, file_days: int) -> dict[str, str]:
    totals = run.result["totals"]
    return {
        "": count(run.days, "day"),
        "Days in the files": str(file_days),
        "Days left out": str(len(run.result["failed_days"])),
        "Available (MWh)": f"{totals['available_mwh']:,.0f}",
        "Curtailed (MWh)": f"{totals['curtailed_mwh']:,.0f}",
        "Curtailed (%)": f"{totals['curtailed_pct']:.1f}",
        "Lost revenue (EUR)": f"{totals['lost_revenue_eur']:,.0f}",
        f"Time on {core_count()} cores (s)": f"{run.seconds:,.0f}",
        "Time per day (s)": f"{run.seconds / run.days:.2f}",
        "Peak memory of the command (MB)": f"{run.client_mb:.0f}",
        "Peak memory of the largest worker (MB)": f"{run.worker_mb:.0f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--days", type=int, default=YEAR_DAYS, help="the longer period; the shorter is a twelfth of it")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the sites, results and reports here")
    options = parser.parse_args()
    if not 2 <= options.days <= YEAR_DAYS:
        parser.error(f"--days must be between 2 and {YEAR_DAYS}")
    with tempfile.TemporaryDirectory() as scratch:
        folder, short, long = options.keep or Path(scratch), -(-options.days // 12), options.days
        sites = {
            days: write_rural(folder / f"{days}-days" / "rural", day=FIRST_DAY, profile_day=0, days=days)
            for days in (short, long)
        }
        runs = (short, short), (short, long), (long, long)
        columns = [_column(measure(sites[file_days], days), file_days) for days, file_days in runs]
    rows = [f"| {name} | {' | '.join(column[name] for column in columns)} |" for name in columns[0]]
    print("", rows[0], "|---|--:|--:|--:|", *rows[1:], sep="\n")


if __name__ == "__main__":
    main()
