"""Plan a day on all cores in a new process, and watch the memory of that process and of its workers."""

import subprocess
import sys
import time
from contextlib import closing, suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import psutil

from scheduler.allocation.planner import PlanMaker
from scheduler.domain.inputs import Inputs
from scheduler.domain.plan import Plan
from scheduler.domain.plan_file import read_plan, to_json
from scheduler.domain.site import Site
from scheduler.domain.terms import Limits, Terms
from scheduler.intake.feeds.gathering import gather_inputs
from scheduler.intake.site_files import load_site
from scheduler.studies.day_plans import horizon_of

CHANGED_STEPS, CHANGED_BY = slice(48, 52), 0.95
"""Before the replan, the forecast for the hour from noon falls by a twentieth."""
_POLL_SECONDS = 0.2


class Planned(NamedTuple):
    plan: Plan
    replan: Plan | None
    peak_mb: float
    """The highest sum of resident sizes, in which pages that processes share count once for each."""


def plan_apart(site_file: Path, day: date, *, replan: bool) -> Planned:
    files = [site_file.with_name(name) for name in ("plan.json", "replan.json")[: 1 + replan]]
    command = psutil.Popen([sys.executable, "-m", __name__, site_file, str(day), *files], stdin=subprocess.DEVNULL)
    peak_bytes = 0
    while command.poll() is None:
        with suppress(psutil.Error):
            family = command, *command.children(recursive=True)
            peak_bytes = max(peak_bytes, sum(process.memory_info().rss for process in family))
        time.sleep(_POLL_SECONDS)
    if not all(file.exists() for file in files):
        sys.exit(f"{site_file} could not be planned.")
    return Planned(read_plan(files[0]), read_plan(files[1]) if replan else None, peak_bytes / 1e6)


def inputs_of(site: Site, day: date) -> Inputs:
    horizon = horizon_of(site, day)
    return gather_inputs(site, horizon, horizon.start)


def _plan(site_file: str, day: str, plan_file: str, replan_file: str | None = None) -> None:
    site = load_site(Path(site_file))
    inputs = inputs_of(site, date.fromisoformat(day))
    with closing(PlanMaker(site, workers=None)) as maker:
        plan = maker.plan(inputs, created=inputs.horizon.start)
        Path(plan_file).write_text(to_json(plan), encoding="utf-8")
        if replan_file:
            forecast_mw = inputs.forecast_mw.copy()
            forecast_mw[CHANGED_STEPS] *= CHANGED_BY
            terms = Terms(promised=Limits(plan.limit_mw, plan.secure_mw, plan.import_limit_mw))
            replan = maker.plan(replace(inputs, forecast_mw=forecast_mw), created=inputs.horizon.start, terms=terms)
            Path(replan_file).write_text(to_json(replan), encoding="utf-8")


if __name__ == "__main__":
    _plan(*sys.argv[1:])
