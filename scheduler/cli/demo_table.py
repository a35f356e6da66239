"""The limits that the demo's gateways received, on a terminal of 80 columns."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Column, Table
from rich.text import Text

from scheduler.daemon.demo import Received
from scheduler.domain.kpis import kpis_of
from scheduler.domain.plan import Plan
from scheduler.report import findings
from scheduler.report.local_time import LocalTime

HOURS_SHOWN, HOURS_PER_LABEL = 24, 6


def print_received(console: Console, plan: Plan, received: Mapping[str, Received]) -> None:
    present = plan.horizon.index_of(datetime.now(UTC)) or 0
    steps = range(present, plan.horizon.count)[:HOURS_SHOWN]
    local, verdict = LocalTime.of(plan), findings.verdict(plan)
    console.print(f"The CIGRE grid: {findings.scope(plan)}", style="bold")
    console.print(f"{len(received)} gateways hold and have acknowledged their limits.\n")

    table = Table(
        "DER",
        "Kind",
        *map(_megawatts, ("Forecast", "Limit", "Secure")),
        "Limit by the hour\n" + " ".join(f"{local.start(step):%H:%M}" for step in steps[::HOURS_PER_LABEL]),
        _megawatts("Peak"),
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
    )
    bars = ".:-=+*%#@" if console.options.ascii_only else "·▁▂▃▄▅▆▇█"
    for column, der in enumerate(plan.register):
        intervals = {interval.start: interval for interval in received[der.id].schedule.intervals}
        held = [intervals[plan.horizon.steps[step]] for step in steps]
        strip, peak_mw = Text(), max(interval.limit_mw for interval in held)
        for step, interval in zip(steps, held, strict=True):
            height = math.ceil(8 * (interval.limit_mw / peak_mw)) if peak_mw else 0
            strip.append(bars[height], "yellow" if plan.curtailed[step, column] else "cyan")
        now_mw = plan.available_mw[present, column], held[0].limit_mw, held[0].secure_mw
        table.add_row(der.id, der.kind, *(f"{mw:.2f}" for mw in now_mw), strip, f"{peak_mw:.2f}")
    console.print(Padding.indent(table, 2))
    legend = ("; in ", ("yellow", "yellow"), " hours a DER is curtailed") if console.color_system else ()
    console.print(Text.assemble(f"\n  Figures are for {local.span(present, present)}", *legend, "."))
    console.print("  A gateway that loses the daemon falls back to the secure limit.\n")

    style = "bold green" if verdict.state == "passed" else "bold yellow"
    console.print(Text.assemble((verdict.state.upper(), style), "  ", verdict.text))
    facts = Table.grid(Column(no_wrap=True), padding=(0, 2))
    for fact in findings.grid_facts(plan):
        facts.add_row(*fact)
    console.print(Padding.indent(facts, 2))
    console.print(f"\n{findings.curtailment(plan, kpis_of(plan))}")


def _megawatts(heading: str) -> Column:
    return Column(f"{heading}\nMW", justify="right")
