"""A replay at a glance, on a terminal of 80 columns or in a pipe."""

from collections.abc import Sequence

from rich.console import Console
from rich.table import Column

from scheduler.domain import words
from scheduler.domain.caps import Direction
from scheduler.report import terminal
from scheduler.studies.replay.report import actuals, contracts, findings
from scheduler.studies.replay.totals import Replay, percent_of

DERS_SHOWN, ELEMENTS_SHOWN = 15, 5


def print_replay(console: Console, replay: Replay) -> None:
    """Which days count, who is curtailed and by how much, what to reinforce, and how the limits fared."""
    reused = f", reusing {words.count(replay.reused_days, 'day')}" if replay.reused_days else ""
    terminal.paragraph(console, findings.title(replay), "bold")
    terminal.paragraph(console, findings.scope(replay))
    terminal.paragraph(console, f"Replayed in {replay.seconds:,.0f} s{reused}")
    console.print()
    terminal.verdict(console, findings.verdict(replay))
    reasons = findings.first_reasons(replay.failed_days) + findings.first_reasons(replay.degraded_days)
    why = [("" if place else "Why", reason) for place, reason in enumerate(reasons)]
    if facts := [*findings.facts(replay), *why]:
        terminal.table(console, [Column(no_wrap=True), Column(overflow="fold")], facts)
    console.print()
    terminal.paragraph(console, findings.curtailment(replay), "bold")
    terminal.paragraph(console, findings.revenue(replay))
    if findings.curtailed_ders(replay):
        console.print()
        _ders(console, replay)
        console.print()
        _limiters(console, replay, "export")
    if contracts.importers(replay):
        console.print()
        _imports(console, replay)
    if replay.caps.listed():
        console.print()
        _caps(console, replay)
    if replay.steps["compared"]:
        console.print()
        _actuals(console, replay)


def _ders(console: Console, replay: Replay) -> None:
    figures, priced = replay.per_der, findings.is_priced(replay)
    cut_mwh = figures["curtailed_mwh"]
    columns = sorted(cut_mwh.nonzero()[0].tolist(), key=lambda column: -cut_mwh[column])
    # The last to connect is often an applicant, and the one that the replay is about.
    junior = max(columns, key=lambda column: replay.register.ders[column].priority)
    shown = columns[:DERS_SHOWN] + [junior] * (junior not in columns[:DERS_SHOWN])
    rows = [
        (
            words.printable(replay.register.ids[column]),
            str(replay.register.ders[column].priority),
            words.number(cut_mwh[column]),
            words.percent(percent_of(cut_mwh[column], figures["available_mwh"][column])),
            words.number(figures["curtailed_hours"][column]),
            *(f"{figures[eur][column]:z,.0f}" if priced else "-" for eur in ("revenue_eur", "lost_revenue_eur")),
        )
        for column in shown
    ]
    numbers = terminal.numbers(["Rank", "Cut MWh", "Cut", "Hours", "Revenue EUR", "Lost EUR"])
    terminal.table(console, [Column("DER", overflow="fold"), *numbers], rows)
    if rest := [column for column in columns if column not in shown]:
        terminal.paragraph(console, f"  and {len(rest):,} more, by {words.energy(cut_mwh[rest].sum())} together")


def _limiters(console: Console, replay: Replay, direction: Direction) -> None:
    blames = replay.blames(direction)
    rows = [
        (
            ", ".join(filter(None, [findings.limiter_name(replay, blame.limiter), findings.main_case(blame)])),
            words.number(blame.curtailed_mwh),
            words.number(blame.hours),
            f"{len(blame.mwh_by_der):,}",
        )
        for blame in blames[:ELEMENTS_SHOWN]
    ]
    numbers = terminal.numbers(["Cut MWh", "Hours", "DERs"])
    terminal.table(console, [Column("What curtails", overflow="fold"), *numbers], rows)
    if rest := blames[ELEMENTS_SHOWN:]:
        rest_mwh = sum(blame.curtailed_mwh for blame in rest)
        terminal.paragraph(console, f"  and {len(rest):,} more, for {words.energy(rest_mwh)} together")


def _imports(console: Console, replay: Replay) -> None:
    terminal.paragraph(console, contracts.imports(replay), "bold")
    if replay.blames("import"):
        console.print()
        rows = [contracts.import_row(replay, column) for column in contracts.importers(replay)]
        _first_rows(console, contracts.IMPORT_HEADINGS, 1, rows, DERS_SHOWN)
        console.print()
        _limiters(console, replay, "import")


def _caps(console: Console, replay: Replay) -> None:
    terminal.paragraph(console, contracts.caps(replay), "bold")
    years = replay.caps.listed()
    if owed_eur := sum(year.allowance.compensation_eur or 0 for year in years):
        terminal.paragraph(console, f"Compensation beyond the caps: {words.money(owed_eur)}.")
    console.print()
    rows = [row for year in years for row in contracts.cap_rows(year)]
    _first_rows(console, ("DER", "Contract year", "Outcome", "Cap", "Used"), 3, rows, DERS_SHOWN)


def _actuals(console: Console, replay: Replay) -> None:
    terminal.paragraph(console, actuals.delivery(replay), "bold")
    terminal.paragraph(console, actuals.safety(replay))
    if replay.live_mode:
        terminal.paragraph(console, actuals.loop_work(replay))
        console.print()
        _first_rows(console, actuals.LOOP_HEADINGS, 1, actuals.loop_rows(replay), ELEMENTS_SHOWN)
    if breaches := replay.breaches:
        console.print()
        rows = [actuals.breach_row(replay, breach) for breach in breaches]
        _first_rows(console, ("Breached", "Worst at", "Steps", "Worst", "Limit"), 2, rows, ELEMENTS_SHOWN)


def _first_rows(console: Console, headings: Sequence[str], text_columns: int, rows: list[list[str]], most: int) -> None:
    """Only the first column wraps."""
    texts = [Column(heading, no_wrap=True) for heading in headings[1:text_columns]]
    columns = [Column(headings[0], overflow="fold"), *texts, *terminal.numbers(headings[text_columns:])]
    terminal.table(console, columns, rows[:most])
    if rest := rows[most:]:
        terminal.paragraph(console, f"  and {len(rest):,} more")
