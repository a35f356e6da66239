"""How long a plan takes beside merely checking one, and beside pandapower's own tools: `make bench`.

The floor is one plain `runpp` per step and case, timed in the same run. Exits with 1 if a target is missed.
"""

import argparse
import logging
import math
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from rich.console import Console
from rich.table import Column, Table

from benchmarks import start_up, yardsticks
from benchmarks.live_cycle import cycle_seconds
from benchmarks.planning import inputs_of, plan_apart
from benchmarks.sites import SITES
from scheduler.domain.plan import Plan
from scheduler.intake.site_files import load_site
from scheduler.studies.replay.processes import core_count


class Target(NamedTuple):
    floors: float = math.inf
    cost_eur: float = math.inf
    """0.5% above the cost of version 1.0; where that cannot plan the site, 3% or 4% above the best plan known."""
    memory_mb: float = math.inf
    slow: bool = False


TARGETS = {
    "rural": Target(0.7, 1.005 * 2951.8),
    "rural-lv": Target(2, 1.005 * 3226.3),
    "hv-urban": Target(2.5, 1.005 * 501_366),
    "hv-mv-urban": Target(12, 1.005 * 607_840, memory_mb=1500, slow=True),
    "rural-works": Target(1, 1.03 * 6046),
    "hv-n1": Target(0.3, 1.03 * 177_118),
    "rural-stacks": Target(slow=True),
    "rural-storage": Target(cost_eur=1.04 * 2278, slow=True),
}
MOST_REPLAN_FLOORS, MOST_CYCLE_FLOWS, LEAST_OPF_SPEEDUP = 0.1, 10, 10
MOST_AROUND_SECONDS, MOST_START_SECONDS = 2.5, 1


class Figure(NamedTuple):
    name: str
    value: float
    most: float

    @property
    def missed(self) -> bool:
        return self.value > self.most


@dataclass
class Result:
    name: str
    buses: int
    plan: Plan
    flow_seconds: float
    target: Target
    peak_mb: float | None = None
    opf_seconds: float | None = None
    contingency_seconds: float | None = None

    @property
    def seconds(self) -> float:
        return self.plan.timing["total_seconds"]

    @property
    def cases(self) -> int:
        return sum(verdict.cases for verdict in self.plan.verdicts)

    @property
    def floors(self) -> float:
        return self.seconds / (self.flow_seconds * self.cases)

    @property
    def degraded_steps(self) -> int:
        fell_back = {step for fallback in self.plan.fallbacks for step in fallback.steps}
        return len(fell_back | {step for step, verdict in enumerate(self.plan.verdicts) if verdict.degraded})

    @property
    def cost_eur(self) -> float:
        plan = self.plan
        curtailed_mwh = (plan.available_mw - plan.allocated_mw).sum() * plan.horizon.step_hours
        penalty_eur = sum(verdict.penalty_eur for verdict in plan.verdicts)
        return float(curtailed_mwh * plan.rules.allocation.curtailment_cost_eur_per_mwh + penalty_eur)

    def figures(self) -> Iterator[Figure]:
        yield Figure(f"{self.name}, in floors", self.floors, self.target.floors)
        yield Figure(f"{self.name}, degraded steps", self.degraded_steps, 0)
        yield Figure(f"{self.name}, cost in €", self.cost_eur, self.target.cost_eur)
        yield Figure(f"{self.name}, memory in MB", self.peak_mb or 0, self.target.memory_mb)
        if self.opf_seconds:
            yield Figure(f"{self.name}, as a part of runopp", self.seconds / self.opf_seconds, 1 / LEAST_OPF_SPEEDUP)


def measure(name: str, site_file: Path) -> Iterator[Result]:
    day = SITES[name].day
    plan, replan, peak_mb = plan_apart(site_file, day, replan=name == "rural")
    site = load_site(site_file)
    case = site, inputs_of(site, day), plan
    buses, flow_seconds = len(site.net.bus), yardsticks.flow_seconds(*case)
    opf_seconds = yardsticks.opf_seconds(*case) if name == "rural" else None
    contingency_seconds = yardsticks.contingency_seconds(*case) if site.contingencies else None
    yield Result(name, buses, plan, flow_seconds, TARGETS[name], peak_mb, opf_seconds, contingency_seconds)
    if replan:
        yield Result(f"{name}, replan", buses, replan, flow_seconds, Target(MOST_REPLAN_FLOORS))


def other_figures(site_file: Path, rural: Result) -> Iterator[Figure]:
    site = load_site(site_file)
    for action, seconds in cycle_seconds(site, inputs_of(site, SITES["rural"].day), rural.plan).items():
        name = f"A live cycle on rural that ends in a {action}, in plain power flows"
        yield Figure(name, seconds / rural.flow_seconds, MOST_CYCLE_FLOWS)
    around = start_up.around_a_plan_seconds(site_file, SITES["rural"].day)
    yield Figure("Start-up, reading and writing around a plan of rural, s", around, MOST_AROUND_SECONDS)
    for command, seconds in start_up.command_seconds(site_file.parent).items():
        yield Figure(f"nonfirm {command}, s", seconds, MOST_START_SECONDS)


def table_of(results: list[Result]) -> Table:
    phases = dict.fromkeys(key for result in results for key in result.plan.timing if key != "total_seconds")
    rows: dict[str, Callable[[Result], str]] = {
        "Buses": lambda r: str(r.buses),
        "DERs": lambda r: str(len(r.plan.register)),
        "Steps": lambda r: str(r.plan.horizon.count),
        "  with curtailment": lambda r: str(r.plan.curtailed.any(axis=1).sum()),
        "  degraded": lambda r: str(r.degraded_steps),
        "Cases in all steps": lambda r: str(r.cases),
        "  judged by pandapower": lambda r: str(sum(verdict.judged_cases for verdict in r.plan.verdicts)),
        "Floor, s": lambda r: _shown(r.flow_seconds * r.cases, ".2f"),
        "Plan, s": lambda r: _shown(r.seconds, ".2f"),
        **{f"  {key.removesuffix('_seconds')}": lambda r, k=key: _shown(r.plan.timing.get(k), ".2f") for key in phases},
        "Plan / floor": lambda r: _shown(r.floors, ".2f"),
        "  at most": lambda r: _shown(r.target.floors, "g"),
        "Cost, €": lambda r: _shown(r.cost_eur),
        "  at most ": lambda r: _shown(r.target.cost_eur),
        "Peak memory, all processes, MB": lambda r: _shown(r.peak_mb),
        "  at most  ": lambda r: _shown(r.target.memory_mb),
        "runopp, s": lambda r: _shown(r.opf_seconds),
        "run_contingency, s": lambda r: _shown(r.contingency_seconds, ".1f"),
    }
    table = Table("", *(Column(result.name, justify="right") for result in results))
    for label, cell in rows.items():
        table.add_row(label, *map(cell, results))
    return table


def _shown(value: float | None, form: str = ",.0f") -> str:
    return "" if value is None or math.isinf(value) else format(value, form)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="SITE", help=f"only these, of {', '.join(TARGETS)}")
    parser.add_argument("--all", action="store_true", help="add the slow sites")
    options = parser.parse_args()
    if unknown := set(options.names) - set(TARGETS):
        parser.error(f"there is no site {', '.join(sorted(unknown))}")
    names = options.names or [name for name, target in TARGETS.items() if options.all or not target.slow]
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    console, results, others = Console(width=160), [], []
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            print(f"Building, planning and checking {name}", file=sys.stderr)
            site_file = SITES[name].write(Path(folder, name))
            results += (measured := list(measure(name, site_file)))
            others += other_figures(site_file, measured[0]) if name == "rural" else ()
    console.print(table_of(results))
    for figure in others:
        console.print(f"{figure.name}: {figure.value:.2f} (at most {figure.most:g})", highlight=False)
    misses = [figure for figure in (*(each for r in results for each in r.figures()), *others) if figure.missed]
    for miss in misses:
        console.print(f"Missed: {miss.name}: {miss.value:,.2f} is above {miss.most:,.2f}", style="yellow")
    console.print(f"{'Not every' if misses else 'Every'} target is met, on {core_count()} cores.")
    sys.exit(bool(misses))


if __name__ == "__main__":
    main()
