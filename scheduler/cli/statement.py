from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from config.errors import InputError, Problem
from config.findings import did_you_mean, quoted
from scheduler.cli.operating import JsonOption, print_json, print_table, reading, registered
from scheduler.cli.outputs import ReportOption, check_outputs, conclude
from scheduler.cli.shared import SiteArgument, results, write_text

if TYPE_CHECKING:
    from zoneinfo import ZoneInfo

    from scheduler.domain.statement import Account, Statement


def _day(name: str, text: str) -> Any:
    return typer.Option(name, formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help=text, show_default=False)


def statement(
    site: SiteArgument,
    first: Annotated[datetime, _day("--from", "The first local day.")],
    last: Annotated[datetime, _day("--to", "The last local day, which is included.")],
    der: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="The owner's DER; may be repeated.", show_default="all")
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write the rows for a spreadsheet.")] = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Account to an owner for each curtailment, the use of the contract's caps and any compensation."""
    from config.load import load_settings
    from scheduler.daemon.store.backfill import backfill
    from scheduler.daemon.store.counts import stored_contracts
    from scheduler.daemon.store.statements import statement_of
    from scheduler.report.statement.files import to_csv, to_document

    _check_period(first, last)
    settings, warnings = load_settings(site), []
    check_outputs(site, settings, csv, report)
    try:
        present = registered(settings)
    except InputError as error:
        present = {}
        warnings.append(f"The register cannot be read, so the contracts are those last stored. {error.problems[0]}")
    with reading(settings) as database:
        backfill(database, settings.zone)
        contracts = present | {name: one for name, one in stored_contracts(database).items() if name not in present}
        if unknown := [name for name in der or () if name not in contracts]:
            causes = (f"has no DER {quoted(name)}{did_you_mean(name, contracts)}" for name in unknown)
            raise InputError(*(Problem(str(settings.grid.ders), cause) for cause in causes))
        ders = [contracts[name] for name in dict.fromkeys(der or contracts)]
        drawn = statement_of(database, settings, ders, first.date(), last.date())
    if csv:
        write_text(csv, to_csv(drawn))
    if report:
        from scheduler.report.statement.page import to_html

        write_text(report, to_html(drawn))
    if as_json:
        print_json(to_document(drawn))
    else:
        _print(drawn)
    if not der and len(ders) > 1 and (csv or report):
        warnings.append("This statement covers every DER. Give --der for one that goes to an owner.")
    conclude(warnings, (csv, report), degraded=False)


def _check_period(first: datetime, last: datetime) -> None:
    for option, day in (("--from", first), ("--to", last)):
        if not 1971 < day.year < 2200:
            raise InputError(Problem(option, "the year must be between 1972 and 2199"))
    if last < first:
        raise InputError(Problem("--to", f"{last.date()} is before --from {first.date()}"))


def _print(drawn: "Statement") -> None:
    from scheduler.report.statement.wording import gaps

    title = f"Curtailment statement of {drawn.site}, {drawn.first} to {drawn.last}, {drawn.zone.key}"
    results.print(title, style="bold", soft_wrap=True)
    for gap in gaps(drawn):
        results.print(f"! {gap}", style="yellow", soft_wrap=True)
    for account in drawn.accounts:
        _print_account(account, drawn.zone)


def _print_account(account: "Account", zone: "ZoneInfo") -> None:
    from scheduler.domain.words import percent
    from scheduler.report.statement import wording

    results.print(f"\n{wording.title(account)}. {wording.contract(account)}", style="bold", soft_wrap=True)
    columns = [wording.HEADINGS[column] for column in wording.shown_columns(account)]
    rows = [
        [
            *wording.times(span, zone),
            wording.limits(span, account.der),
            *wording.cells(figures, account),
            wording.cause(span.why),
        ]
        for span, figures in account.rows
    ]
    total = ["Total", "", "", *wording.cells(account.total, account), ""]
    print_table(("From", "To", "Limit MW", *columns, "Cause"), [*rows, total], numbers=range(2, 3 + len(columns)))
    for year in account.years:
        uses = (
            f"{wording.cap_use(cap, year)} ({percent(100 * cap.share)}, {cap.state})." for cap in year.allowance.caps
        )
        results.print("\n  ".join([f"{wording.year_title(year)}:", *uses, *wording.year_notes(year)]), soft_wrap=True)
