"""The HTML report of a replay."""

from collections.abc import Iterator

from scheduler.domain import words
from scheduler.domain.caps import Direction
from scheduler.report import tables
from scheduler.report.frame import Chart, Page, Section, Table, Tile, render
from scheduler.studies.replay.report import actuals, contracts, figures, findings
from scheduler.studies.replay.totals import Replay, percent_of

_MEASURES = {
    "available_mwh": "Available (MWh)",
    "curtailed_mwh": "Curtailed (MWh)",
    "curtailed_pct": "Curtailed (%)",
    "curtailed_hours": "Curtailed (hours)",
    "revenue_eur": "Revenue (EUR)",
    "lost_revenue_eur": "Lost revenue (EUR)",
    "delivered_mwh": "Really delivered (MWh)",
    "withheld_mwh": "Really withheld (MWh)",
    "unsupplied_hours": "Without supply (hours)",
}


def replay_report(replay: Replay) -> str:
    """Of a replay in which at least one day counts."""
    sections = [
        Section("when", "When", [figures.by_month(replay), figures.by_hour(replay), figures.by_day(replay)]),
        Section("where", "What to reinforce", [figures.limiters(replay), _limiters(replay, "export")]),
    ]
    if replay.register:
        sections.append(Section("who", "Who is curtailed", [figures.by_rank(replay), _ders(replay)]))
    if contracts.importers(replay):
        sections.append(Section("imports", "Imports", [_importers(replay), _limiters(replay, "import")]))
    if replay.caps.listed():
        sections.append(Section("caps", "Caps on curtailment", [_caps(replay)]))
    if replay.steps["compared"]:
        parts: list[Chart | Table] = [*_loop(replay), figures.breaches_by_day(replay), _breaches(replay)]
        sections.append(Section("actuals", "Forecast error", parts))
    sections.append(Section("basis", "Basis", [*_doubtful_days(replay), tables.settings(replay.rules)]))
    return render(
        Page(
            kind="Replay",
            title=findings.title(replay),
            subtitle=findings.scope(replay),
            verdict=findings.verdict(replay),
            facts=list(findings.facts(replay)),
            warnings=replay.warnings,
            tiles=list(_tiles(replay)),
            sections=sections,
        )
    )


def _tiles(replay: Replay) -> Iterator[Tile]:
    totals, steps = replay.totals, replay.steps
    share = words.percent(percent_of(totals["curtailed_mwh"], totals["available_mwh"]))
    yield Tile(
        "Curtailed", words.energy(totals["curtailed_mwh"]), f"{share} of {words.energy(totals['available_mwh'])}"
    )
    days = words.count(sum(day.curtailed_mwh > 0 for day in replay.days.values()), "day")
    yield Tile("DERs curtailed", f"{findings.curtailed_ders(replay):,} of {len(replay.register):,}", f"on {days}")
    if findings.is_priced(replay):
        unpriced = f"; no price in {words.count(steps['unpriced'], 'step')}" if steps["unpriced"] else ""
        earned = f"{totals['revenue_eur']:z,.0f} earned{unpriced}"
        yield Tile("Lost revenue (EUR)", f"{totals['lost_revenue_eur']:z,.0f}", earned)
    else:
        yield Tile("Lost revenue", "unknown", "there are no prices")
    if steps["compared"]:
        foresight = f"{actuals.of_foresight(replay, totals['delivered_mwh'])} of perfect foresight"
        yield Tile("Really delivered", words.energy(totals["delivered_mwh"]), foresight)
        unsolved = f"; {steps['unsolved']:,} without a solution" if steps["unsolved"] else ""
        rate = f"{replay.breached_pct:.1f}% of {steps['compared']:,}{unsolved}"
        rate += ", after the loop has acted" if replay.live_mode else ""
        yield Tile("AC breaches", words.count(steps["breached"], "step"), rate)


def _limiters(replay: Replay, direction: Direction) -> Table:
    blames = replay.blames(direction)
    columns = {
        "Cause": [findings.limiter_name(replay, blame.limiter) for blame in blames],
        "Main case": [findings.main_case(blame) for blame in blames],
        "Curtailed (MWh)": [words.number(blame.curtailed_mwh) for blame in blames],
        "Hours": [words.number(blame.hours) for blame in blames],
        "DERs": [f"{len(blame.mwh_by_der):,}" for blame in blames],
        "Lost revenue (EUR)": [_cell(replay, "lost_revenue_eur", blame.lost_revenue_eur) for blame in blames],
    }
    if not (has_cases := any(columns["Main case"])):
        del columns["Main case"]
    if direction == "import":
        del columns["Lost revenue (EUR)"]
    rows = [*zip(*columns.values(), strict=True)] or [("Nothing", *"0" * (len(columns) - 1))]
    aid = (
        "A DER that priority caps counts towards what holds its senior back. "
        "Loading curtails through its limit, or before that through the grid-usage penalty."
    )
    id, title = ("causes", "All causes") if direction == "export" else ("import-causes", "What limits imports")
    return Table(id, title, aid, list(columns), rows, text_columns=1 + has_cases)


def _ders(replay: Replay) -> Table:
    blames, rows = replay.blames_by_der(), []
    measures = [measure for measure in _MEASURES if measure in replay.per_der or measure == "curtailed_pct"]
    if not replay.totals["unsupplied_hours"]:
        measures.remove("unsupplied_hours")
    for column, der in sorted(enumerate(replay.register), key=lambda pair: -pair[1].priority):
        own = {name: values[column] for name, values in replay.per_der.items()}
        own["curtailed_pct"] = percent_of(own["curtailed_mwh"], own["available_mwh"])
        rank = f"{der.priority} in {der.group}" if der.group else str(der.priority)
        cause = next((limiter.element or findings.limiter_name(replay, limiter) for limiter, _ in blames[der.id]), "")
        rows.append([der.id, rank, cause, *(_cell(replay, measure, own[measure]) for measure in measures)])
    aid = (
        f"Over the {words.count(len(replay.days), 'day')} in the totals, the last to connect first. "
        "Revenue is lost only where the owner would have run."
    )
    headings = ["DER", "Rank", "Main cause", *(_MEASURES[measure] for measure in measures)]
    return Table("ders", "Totals per DER", aid, headings, rows, text_columns=3)


def _cell(replay: Replay, measure: str, value: float) -> str:
    if measure.endswith("_eur"):
        return f"{value:z,.0f}" if findings.is_priced(replay) else "unknown"
    if measure in ("delivered_mwh", "withheld_mwh") and not replay.steps["compared"]:
        return "unknown"
    return f"{value:.1f}" if measure.endswith("_pct") else words.number(value)


def _importers(replay: Replay) -> Table:
    rows = [contracts.import_row(replay, column) for column in contracts.importers(replay)]
    aid = f"{contracts.imports(replay)} Each asks for its import capacity whenever it has supply."
    return Table("importers", "Imports per DER", aid, contracts.IMPORT_HEADINGS, rows, text_columns=2)


def _caps(replay: Replay) -> Table:
    rows = [
        [*row, *(("", "", "") if place else contracts.beyond(year))]
        for year in replay.caps.listed()
        for place, row in enumerate(contracts.cap_rows(year))
    ]
    rules = replay.settings.allocation
    aid = f"{contracts.caps(replay)} Hours count as {rules.hours_counter}."
    if rules.spent_allowance == "senior":
        aid += " A DER whose cap is spent moves to the front of its order on the next day."
    headings = ["DER", "Contract year", "Outcome", "Cap", "Used", "Spent on", "Beyond (MWh)", "Compensation (EUR)"]
    return Table("cap-years", "Would the caps be kept?", aid, headings, rows, text_columns=3)


def _loop(replay: Replay) -> Iterator[Table]:
    if replay.live_mode:
        yield Table("live", "Live control", actuals.loop_work(replay), actuals.LOOP_HEADINGS, actuals.loop_rows(replay))


def _breaches(replay: Replay) -> Table:
    rows = [actuals.breach_row(replay, breach) for breach in replay.breaches] or [["Nothing", "", "0", "", ""]]
    aid = f"{actuals.delivery(replay)} {actuals.advice(replay)}"
    headings = ["Element", "Worst at", "Steps", "Worst", "Limit"]
    title = "What would have been breached" + (" after the loop has acted" if replay.live_mode else "")
    return Table("breaches", title, aid, headings, rows, text_columns=2)


def _doubtful_days(replay: Replay) -> Iterator[Table]:
    for id, title, aid, days in (
        ("failed-days", "Days left out", "They are in no total or figure.", replay.failed_days),
        ("degraded-days", "Degraded days", "They count, although something was missing.", replay.degraded_days),
    ):
        if days:
            rows = [
                [findings.spans(shared), reason, f"{len(shared):,}"]
                for reason, shared in findings.by_reason(days).items()
            ]
            yield Table(id, title, aid, ["When", "Reason", "Days"], rows, text_columns=2)
