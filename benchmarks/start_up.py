"""How long commands take around their work. Each figure is the median of a few runs."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from datetime import date
from pathlib import Path
from statistics import median
from time import perf_counter

from scheduler.daemon.demo import EXAMPLE, running_demo

RUNS = 3
_NONFIRM = sys.executable, "-m", "scheduler.cli"


def around_a_plan_seconds(site_file: Path, day: date) -> float:
    """All of `nonfirm plan --out` but the plan's own time."""
    out = site_file.with_name("command.json")

    def once() -> float:
        seconds = _seconds("plan", site_file, "--day", day, "--out", out)
        return seconds - json.loads(out.read_text("utf-8"))["timing"]["total_seconds"]

    return _median(once)


def command_seconds(folder: Path) -> dict[str, float]:
    """Beside the demo's daemon: `status` and `override` to their end, and `gateway` to its first limit."""
    with running_demo(0) as demo:
        demo.wait_for_limits()
        settings, der = demo.site.settings, demo.site.register.ids[0]
        store = {"NONFIRM_STORE__PATH": str(settings.store.path)}
        cap = "--limit-mw", 1000, "--until", "1m", "--reason", "benchmark"
        gateway = "--site", settings.name, "--der", "bench", "--state", folder / "gateway.json"
        broker = "--port", settings.mqtt.port, "--protocol", settings.mqtt.protocol
        return {
            "status": _median(lambda: _seconds("status", EXAMPLE, **store)),
            "override": _median(lambda: _seconds("override", EXAMPLE, der, *cap, **store)),
            "gateway": _median(lambda: _first_line_seconds("gateway", *gateway, *broker)),
        }


def _median(measure: Callable[[], float]) -> float:
    return median(measure() for _ in range(RUNS))


def _seconds(*arguments: object, **environment: str) -> float:
    started = perf_counter()
    run = subprocess.run([*_NONFIRM, *map(str, arguments)], capture_output=True, env=os.environ | environment)
    if run.returncode:
        sys.exit(f"nonfirm {arguments[0]} ended with {run.returncode}: {run.stderr.decode()}")
    return perf_counter() - started


def _first_line_seconds(*arguments: object) -> float:
    started = perf_counter()
    with subprocess.Popen([*_NONFIRM, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        line, seconds = run.stdout.readline(), perf_counter() - started
        run.kill()
        if not line:
            sys.exit(f"nonfirm {arguments[0]} printed nothing: {run.stderr.read().decode()}")
    return seconds
