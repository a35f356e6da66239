"""How long a plan takes beside merely checking one, and beside pandapower's OPF: `make bench`.

The floor is one plain `runpp` per step. Each plan is made by the `nonfirm plan` command in a process of its own.
"""

import argparse
import copy
import json
import logging
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandapower as pp
from rich.console import Console
from rich.table import Table

import config
from benchmarks.sites import DAY, write_rural, write_rural_lv, write_simbench_site
from scheduler.domain.plan import Plan
from scheduler.domain.plan_file import read_plan
from scheduler.domain.site import Site
from scheduler.grid.loads import LoadForecast
from scheduler.intake.feeds.gathering import gather_inputs
from scheduler.intake.site_files import load_site

MOST_FLOORS = {"rural": 2, "rural-lv": 6}
MOST_MEMORY_MB, MOST_OVERHEAD_SECONDS, LEAST_SPEEDUP = 2000, 8, 10
OPF_STEPS = 12

SITES: dict[str, Callable[[Path], Path]] = {
    "cigre": lambda _: Path(config.__file__).parent / "example" / "site.toml",
    "rural": write_rural,
    "hv-urban": partial(write_simbench_site, code="1-HV-urban--2-sw", growth=2),
    "hv-mv-urban": partial(write_simbench_site, code="1-HVMV-urban-all-2-sw", growth=2, group_by_grid=True),
    "rural-lv": write_rural_lv,
}

# A child's peak memory starts from its parent's, so the command is started by a small process in between.
_LAUNCHER = """
import json, resource, subprocess, sys, time
started = time.perf_counter()
code = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(json.dumps([code, time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss]))
"""


@dataclass
class Result:
    name: str
    buses: int
    plan: Plan
    command_seconds: float
    peak_mb: float
    floor_seconds: float
    opf_seconds: float | None

    @property
    def plan_seconds(self) -> float:
        return self.plan.timing["total_seconds"]

    def misses(self) -> Iterator[str]:
        if self.plan.degraded:
            yield "the plan is degraded"
        if self.plan_seconds > MOST_FLOORS.get(self.name, np.inf) * self.floor_seconds:
            yield f"more than {MOST_FLOORS[self.name]} floors"
        if self.name in MOST_FLOORS and self.peak_mb > MOST_MEMORY_MB:
            yield f"more than {MOST_MEMORY_MB} MB"
        if self.command_seconds - self.plan_seconds > MOST_OVERHEAD_SECONDS + self.floor_seconds:
            yield f"start-up, reading and writing take more than {MOST_OVERHEAD_SECONDS} s and a floor"
        if self.opf_seconds and self.opf_seconds < LEAST_SPEEDUP * self.plan_seconds:
            yield f"less than {LEAST_SPEEDUP} times as fast as runopp"


def measure(name: str, folder: Path) -> Result:
    site_file, plan_file = SITES[name](folder / name), folder / f"{name}.json"
    command = [sys.executable, "-m", "scheduler.cli", "plan", site_file, "--day", str(DAY), "--out", plan_file]
    launched = subprocess.run([sys.executable, "-c", _LAUNCHER, *map(str, command)], capture_output=True, text=True)
    code, seconds, peak = json.loads(launched.stdout)
    if code not in (0, 3):
        sys.exit(launched.stderr)
    site, plan = load_site(site_file), read_plan(plan_file)
    peak_mb = peak / (1e6 if sys.platform == "darwin" else 1e3)
    opf = opf_seconds(site, plan) if name == "rural" else None
    return Result(name, len(site.net.bus), plan, seconds, peak_mb, floor_seconds(site, plan), opf)


def floor_seconds(site: Site, plan: Plan) -> float:
    """The time inside `runpp` alone, at full use of the secure tier."""
    seconds = 0.0
    for step, net, sgens in _steps(site, plan):
        net.sgen.loc[sgens, "p_mw"] = plan.secure_mw[step]
        if step == 0:
            pp.runpp(net, numba=False)  # warm up
        started = perf_counter()
        pp.runpp(net, numba=False)
        seconds += perf_counter() - started
    return seconds


def opf_seconds(site: Site, plan: Plan) -> float:
    """A day of `runopp` for the least curtailment, from the converged ones of evenly spread steps."""
    limits, seconds = site.settings.grid, []
    for step, net, sgens in _steps(site, plan):
        if step % (plan.horizon.count // OPF_STEPS):
            continue
        if step == 0:
            net.bus[["min_vm_pu", "max_vm_pu"]] = limits.vm_min_pu, limits.vm_max_pu
            net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = limits.max_loading_pct
            for table in ("load", "sgen", "storage", "ext_grid"):
                net[table]["controllable"] = False
            net.sgen[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = 0.0
            net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = -1e3, 1e3, -1e3, 1e3
            net.sgen.loc[sgens, "controllable"] = True
            pp.create_poly_costs(net, sgens, "sgen", cp1_eur_per_mw=-10)
        net.sgen.loc[sgens, "p_mw"] = plan.available_mw[step] / 2
        net.sgen.loc[sgens, "max_p_mw"] = plan.available_mw[step]
        started = perf_counter()
        try:
            pp.runopp(net, numba=False, init="pf", calculate_voltage_angles=False)
        except pp.OPFNotConverged:
            continue
        seconds.append(perf_counter() - started)
    if not seconds:
        sys.exit("runopp converged in no step")
    return float(np.mean(seconds)) * plan.horizon.count


def _steps(site: Site, plan: Plan) -> Iterator[tuple[int, Any, Any]]:
    """One network, set to each step's load in turn, and the static generators that are the DERs."""
    forecast = LoadForecast(site.net, gather_inputs(site, plan.horizon, datetime.now(UTC)).demand)
    net = copy.deepcopy(site.net)
    sgens = [pp.create_sgen(net, der.bus, 0) if der.sgen is None else der.sgen for der in site.register]
    for step in range(plan.horizon.count):
        for table, mva in (forecast.at(step) or {}).items():
            index = site.net[table].index
            net[table].loc[index, ["p_mw", "q_mvar", "scaling"]] = np.column_stack(
                [mva.real, mva.imag, np.ones(len(mva))]
            )
        net.sgen.loc[sgens, "q_mvar"] = 0.0
        yield step, net, sgens


def table_of(results: list[Result]) -> Table:
    phases = dict.fromkeys(key for result in results for key in result.plan.timing if key != "total_seconds")
    rows: dict[str, Callable[[Result], str]] = {
        "Buses / DERs / steps": lambda r: f"{r.buses} / {len(r.plan.register)} / {r.plan.horizon.count}",
        "Steps with curtailment": lambda r: str(r.plan.curtailed.any(axis=1).sum()),
        "Cost, €": lambda r: f"{_cost_eur(r.plan):.0f}",
        "Floor, s": lambda r: f"{r.floor_seconds:.2f}",
        "Plan, s": lambda r: f"{r.plan_seconds:.2f}",
        **{
            f"  {key.removesuffix('_seconds')}": lambda r, key=key: f"{r.plan.timing.get(key, 0):.2f}" for key in phases
        },
        "Plan / floor": lambda r: f"{r.plan_seconds / r.floor_seconds:.2f}",
        "runopp, s": lambda r: f"{r.opf_seconds:.0f}" if r.opf_seconds else "",
        "runopp / plan": lambda r: f"{r.opf_seconds / r.plan_seconds:.0f}" if r.opf_seconds else "",
        "Start-up and files, s": lambda r: f"{r.command_seconds - r.plan_seconds:.2f}",
        "Peak memory, MB": lambda r: f"{r.peak_mb:.0f}",
    }
    table = Table("", *(result.name for result in results))
    for label, cell in rows.items():
        table.add_row(label, *map(cell, results))
    return table


def _cost_eur(plan: Plan) -> float:
    curtailed_mwh = (plan.available_mw - plan.allocated_mw).sum() * plan.horizon.step_hours
    penalty_eur = sum(verdict.penalty_eur for verdict in plan.verdicts)
    return float(curtailed_mwh * plan.rules.allocation.curtailment_cost_eur_per_mwh + penalty_eur)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="add grids of other sizes")
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    names, console = SITES if parser.parse_args().all else MOST_FLOORS, Console(width=120)
    with tempfile.TemporaryDirectory() as folder, console.status("") as status:
        results = []
        for name in names:
            status.update(f"Building, planning and checking {name}")
            results.append(measure(name, Path(folder)))
    console.print(table_of(results))
    misses = [f"{result.name}: {miss}" for result in results for miss in result.misses()]
    console.print("\n".join(misses) or f"Every target is met, on {os.cpu_count()} cores.")
    sys.exit(bool(misses))


if __name__ == "__main__":
    main()
