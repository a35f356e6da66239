"""Plans and comparisons at a glance, on a terminal of 80 columns or in a pipe."""

import textwrap
from collections.abc import Iterable, Sequence

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from scheduler import words
from scheduler.comparison import Comparison
from scheduler.kpis import Kpis, curtailed_mw, kpis_of, ratio
from scheduler.plan import Plan
from scheduler.report import findings, side_by_side
from scheduler.report.local_time import LocalTime

DERS_SHOWN, BOTTLENECKS_SHOWN, STRIP_WIDTH = 15, 5, 24
STYLES = {"passed": "bold green", "degraded": "bold yellow"}


def print_summary(console: Console, plan: Plan) -> None:
    """The AC verdict, who is curtailed and by how much, and what binds."""
    kpis = kpis_of(plan)
    _heading(console, plan)
    _paragraph(console, f"Planned in {plan.timing['total_seconds']:.1f} s with {findings.method(plan)}")
    console.print()
    _verdict(console, findings.verdict(plan))
    _table(console, [Column(no_wrap=True), Column(overflow="fold")], findings.grid_facts(plan))
    console.print()
    _paragraph(console, findings.curtailment(plan, kpis), "bold")
    cost, penalty = words.money(kpis.curtailment_cost_eur), words.money(kpis.penalty_eur)
    _paragraph(console, f"Curtailment cost {cost}, grid-usage penalty {penalty}.")
    if kpis.curtailed_ders:
        console.print()
        _ders(console, plan, kpis)
        console.print()
        _bottlenecks(console, plan)


def print_comparison(console: Console, comparison: Comparison) -> None:
    _heading(console, next(iter(comparison.plans.values())))
    console.print()
    _verdict(console, side_by_side.verdict(comparison))
    console.print()
    headings, rows = side_by_side.table(comparison)
    policy, *figures = (textwrap.fill(heading, 14) for heading in headings)
    _table(console, [Column(policy, no_wrap=True), *_numbers(figures)], rows)
    for note in side_by_side.notes(comparison):
        console.print()
        _paragraph(console, note)


def _heading(console: Console, plan: Plan) -> None:
    _paragraph(console, f"{words.printable(plan.site)}, {LocalTime.of(plan).period}", "bold")
    _paragraph(console, findings.scope(plan))


def _verdict(console: Console, verdict: findings.Verdict) -> None:
    line = Text(textwrap.fill(f"{verdict.state.upper()}  {verdict.text}", console.width))
    line.stylize(STYLES[verdict.state], 0, len(verdict.state))
    console.print(line)


def _ders(console: Console, plan: Plan, kpis: Kpis) -> None:
    curtailed = sorted(
        (der for der in plan.register if kpis.ders[der.id].curtailed_intervals),
        key=lambda der: -kpis.ders[der.id].curtailed_mwh,
    )
    shown, rest = curtailed[:DERS_SHOWN], curtailed[DERS_SHOWN:]
    starts = np.unique(np.linspace(0, plan.horizon.count, STRIP_WIDTH, endpoint=False).astype(int))
    depth = ratio(np.add.reduceat(curtailed_mw(plan), starts), np.add.reduceat(plan.available_mw, starts))
    bars = ".:-=+*%#@" if console.options.ascii_only else "·▁▂▃▄▅▆▇█"
    local = LocalTime.of(plan)
    ruler = "".join(f"{local.start(int(step)):%H:%M} " for step in starts[::6]).rstrip()
    rows = [
        (
            words.printable(der.id),
            str(der.priority),
            words.number(kpis.ders[der.id].curtailed_mwh),
            words.percent(kpis.ders[der.id].mean_severity_pct),
            f"{round(kpis.ders[der.id].curtailed_hours, 2):g}",
            "".join(bars[int(bar)] for bar in np.ceil(8 * depth[:, plan.register.column[der.id]].clip(0, 1))),
        )
        for der in shown
    ]
    columns = [Column("DER", overflow="fold"), *_numbers(["Rank", "Cut MWh", "Cut", "Hours"])]
    _table(console, [*columns, Column(ruler, no_wrap=True)], rows)
    if rest:
        rest_mwh = sum(kpis.ders[der.id].curtailed_mwh for der in rest)
        _paragraph(console, f"  and {len(rest):,} more, by {words.energy(rest_mwh)} together")


def _bottlenecks(console: Console, plan: Plan) -> None:
    found, local = findings.bottlenecks(plan), LocalTime.of(plan)
    rows = [
        (item.name, words.number(item.curtailed_mwh), local.spans(item.steps, most=2))
        for item in found[:BOTTLENECKS_SHOWN]
    ]
    _table(console, [Column("What binds", overflow="fold"), *_numbers(["Cut MWh"]), Column("When")], rows)
    if rest := found[BOTTLENECKS_SHOWN:]:
        rest_mwh = sum(item.curtailed_mwh for item in rest)
        _paragraph(console, f"  and {len(rest):,} more, for {words.energy(rest_mwh)} together")


def _numbers(headings: Iterable[str]) -> list[Column]:
    return [Column(heading, justify="right", overflow="fold") for heading in headings]


def _table(console: Console, columns: list[Column], rows: Iterable[Sequence[str]]) -> None:
    """Indented, and without the trailing blanks that Rich pads cells with."""
    headed = any(column.header for column in columns)
    table = Table(*columns, box=box.SIMPLE_HEAD if headed else None, show_header=headed, show_edge=False)
    table.pad_edge, table.collapse_padding = False, headed
    for row in rows:
        table.add_row(*map(Text, row))
    for segments in console.render_lines(table, console.options.update_width(console.width - 2), pad=False):
        line = Text.assemble("  ", *((segment.text, segment.style or "") for segment in segments))
        line.rstrip()
        console.print(line)


def _paragraph(console: Console, text: str, style: str = "") -> None:
    console.print(Text(textwrap.fill(text, console.width, break_on_hyphens=False), style))
