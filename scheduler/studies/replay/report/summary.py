"""A replay at a glance, on a terminal of 80 columns or in a pipe."""

from rich.console import Console
from rich.table import Column

from scheduler.domain import words
from scheduler.report import terminal
from scheduler.studies.replay.report import findings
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
        _limiters(console, replay)
    if replay.with_actuals:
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


def _limiters(console: Console, replay: Replay) -> None:
    blames = replay.blames
    rows = [
        (
            findings.limiter_name(replay, blame.limiter),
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


def _actuals(console: Console, replay: Replay) -> None:
    terminal.paragraph(console, findings.delivery(replay), "bold")
    if replay.steps["compared"]:
        terminal.paragraph(console, findings.safety(replay))
    if breaches := replay.breaches:
        console.print()
        columns = [Column("Breached", overflow="fold"), Column("Worst at", no_wrap=True)]
        rows = [findings.breach_row(replay, breach) for breach in breaches[:ELEMENTS_SHOWN]]
        terminal.table(console, [*columns, *terminal.numbers(["Steps", "Worst", "Limit"])], rows)
        if rest := breaches[ELEMENTS_SHOWN:]:
            terminal.paragraph(console, f"  and {len(rest):,} more")
