"""Plans and comparisons at a glance, on a terminal of 80 columns or in a pipe."""

import textwrap

import numpy as np
from rich.console import Console
from rich.table import Column

from scheduler.domain import words
from scheduler.domain.comparison import Comparison
from scheduler.domain.kpis import kpis_of, ratio
from scheduler.domain.plan import Plan
from scheduler.domain.sides import Side, has_imports
from scheduler.domain.works_trial import WorksTrial
from scheduler.report import findings, side_by_side, terminal, works_cost
from scheduler.report.bottlenecks import bottlenecks
from scheduler.report.local_time import LocalTime

DERS_SHOWN, BOTTLENECKS_SHOWN, STRIP_WIDTH = 15, 5, 24


def print_summary(console: Console, plan: Plan) -> None:
    """The AC verdict, who is curtailed and by how much, and what binds."""
    kpis = kpis_of(plan)
    _heading(console, plan)
    terminal.paragraph(console, f"Planned in {plan.timing['total_seconds']:.1f} s with {findings.method(plan)}")
    console.print()
    terminal.verdict(console, findings.verdict(plan))
    terminal.table(console, [Column(no_wrap=True), Column(overflow="fold")], findings.grid_facts(plan))
    console.print()
    terminal.paragraph(console, findings.curtailment(plan, kpis), "bold")
    cost, penalty = words.money(kpis.curtailment_cost_eur), words.money(kpis.penalty_eur)
    terminal.paragraph(console, f"Curtailment cost {cost}, grid-usage penalty {penalty}.")
    _tables(console, plan, Side.exports(plan))
    if has_imports(plan):
        console.print()
        terminal.paragraph(console, findings.import_curtailment(plan, kpis), "bold")
        _tables(console, plan, Side.imports(plan))


def print_trial(console: Console, trial: WorksTrial) -> None:
    """The plan with the works, and what they cost each DER."""
    print_summary(console, trial.after)
    console.print()
    terminal.paragraph(console, works_cost.headline(trial), "bold")
    if trial.outages:
        terminal.paragraph(console, f"Tried: {'; '.join(works_cost.tried(trial))}.")
    (der, *figures), rows = works_cost.table(trial)
    if rows:
        console.print()
        terminal.table(console, [Column(der, overflow="fold"), *terminal.numbers(figures)], rows)


def print_comparison(console: Console, comparison: Comparison) -> None:
    _heading(console, next(iter(comparison.plans.values())))
    console.print()
    terminal.verdict(console, side_by_side.verdict(comparison))
    console.print()
    headings, rows = side_by_side.table(comparison)
    policy, *figures = (textwrap.fill(heading, 14 if len(headings) < 7 else 11) for heading in headings)
    terminal.table(console, [Column(policy, no_wrap=True), *terminal.numbers(figures)], rows)
    for note in side_by_side.notes(comparison):
        console.print()
        terminal.paragraph(console, note)


def _heading(console: Console, plan: Plan) -> None:
    terminal.paragraph(console, f"{words.printable(plan.site)}, {LocalTime.of(plan).period}", "bold")
    terminal.paragraph(console, findings.scope(plan))


def _tables(console: Console, plan: Plan, side: Side) -> None:
    if side.curtailed.any():
        for table in (_ders, _bottlenecks):
            console.print()
            table(console, plan, side)


def _ders(console: Console, plan: Plan, side: Side) -> None:
    cut_mwh = side.curtailed_mw.sum(axis=0) * plan.horizon.step_hours
    cut_pct = 100 * ratio(side.curtailed_mw.sum(axis=0), side.asked_mw.sum(axis=0))
    curtailed = sorted(np.flatnonzero(side.curtailed.any(axis=0)).tolist(), key=lambda column: -cut_mwh[column])
    shown, rest = curtailed[:DERS_SHOWN], curtailed[DERS_SHOWN:]
    starts = np.unique(np.linspace(0, plan.horizon.count, STRIP_WIDTH, endpoint=False).astype(int))
    depth = ratio(np.add.reduceat(side.curtailed_mw, starts), np.add.reduceat(side.asked_mw, starts))
    bars = ".:-=+*%#@" if console.options.ascii_only else "·▁▂▃▄▅▆▇█"
    local = LocalTime.of(plan)
    ruler = "".join(f"{local.start(int(step)):%H:%M} " for step in starts[::6]).rstrip()
    rows = [
        (
            words.printable(plan.register.ids[column]),
            str(plan.register.ders[column].priority),
            words.number(cut_mwh[column]),
            words.percent(cut_pct[column]),
            _hours(plan, side.curtailed[:, column].sum()),
            "".join(bars[int(bar)] for bar in np.ceil(8 * depth[:, column].clip(0, 1))),
        )
        for column in shown
    ]
    columns = [Column("DER", overflow="fold"), *terminal.numbers(["Rank", "Cut MWh", "Cut", "Hours"])]
    terminal.table(console, [*columns, Column(ruler, no_wrap=True)], rows)
    if rest:
        terminal.paragraph(console, f"  and {len(rest):,} more, by {words.energy(cut_mwh[rest].sum())} together")


def _bottlenecks(console: Console, plan: Plan, side: Side) -> None:
    found, local = bottlenecks(plan, side, per_state=False), LocalTime.of(plan)
    rows = [
        (
            item.name(plan),
            words.number(item.curtailed_mwh),
            _hours(plan, len(item.steps)),
            local.span(min(item.steps), max(item.steps)),
        )
        for item in found[:BOTTLENECKS_SHOWN]
    ]
    terminal.table(
        console,
        [
            Column("What binds", overflow="fold"),
            *terminal.numbers(["Cut MWh", "Hours"]),
            Column("Within", no_wrap=True),
        ],
        rows,
    )
    if rest := found[BOTTLENECKS_SHOWN:]:
        rest_mwh = sum(item.curtailed_mwh for item in rest)
        terminal.paragraph(console, f"  and {len(rest):,} more, for {words.energy(rest_mwh)} together")


def _hours(plan: Plan, steps: int) -> str:
    return f"{steps * plan.horizon.step_hours:.{0 if plan.horizon.step_minutes == 60 else 2}f}"
