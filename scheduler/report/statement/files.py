"""A statement for programs and spreadsheets. Times are UTC."""

import csv
import io
from typing import Any

from scheduler.domain.caps import Allowance
from scheduler.domain.horizon import iso
from scheduler.domain.plan_file import spreadsheet_text
from scheduler.domain.statement import Account, Figures, Row, Statement, Year, decimals
from scheduler.report.statement import wording

FORMAT = 1
FACTS = "start", "end", "cause", "element", "explanation", "lowest_limit_mw", "highest_limit_mw", "available_from"


def to_csv(statement: Statement) -> str:
    """Rows only, so that each column's sum is the statement's total."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["der", "direction", *FACTS, *Figures._fields])
    for account in statement.accounts:
        places = decimals(account.der)
        for row in account.rows:
            facts = map(_cell, (account.der.id, account.direction, *_facts(row)))
            writer.writerow(
                [*facts, *(f"{value:z.{digits}f}" for value, digits in zip(row.figures, places, strict=True))]
            )
    return text.getvalue()


def to_document(statement: Statement) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "site": statement.site,
        "from": str(statement.first),
        "to": str(statement.last),
        "hours_counter": statement.hours_counter,
        "complete_from": statement.complete_from and iso(statement.complete_from),
        "counted_until": statement.counted_until and iso(statement.counted_until),
        "accounts": list(map(_account, statement.accounts)),
    }


def allowance_document(allowance: Allowance) -> dict[str, Any]:
    return {
        "year_start": str(allowance.year[0]),
        "next_year_start": str(allowance.year[1]),
        "caps": {cap.name: {"cap": cap.cap, "used": cap.used, "share": cap.share} for cap in allowance.caps},
        "share": allowance.share,
        "near": allowance.near,
        "spent": allowance.spent,
        "excess_mwh": allowance.excess_mwh,
        "compensation_eur": allowance.compensation_eur,
    }


def _account(account: Account) -> dict[str, Any]:
    return {
        "der": account.der.id,
        "direction": account.direction,
        "available_mwh": round(account.available_mwh, 6),
        "total": account.total._asdict(),
        "years": list(map(_year, account.years)),
        "rows": [dict(zip(FACTS, _facts(row), strict=True)) | row.figures._asdict() for row in account.rows],
    }


def _year(year: Year) -> dict[str, Any]:
    totals = {"before": year.before._asdict(), "to_date": year.to_date._asdict(), "left_out_mwh": year.left_out_mwh}
    return allowance_document(year.allowance) | totals


def _facts(row: Row) -> tuple[str | float | None, ...]:
    span, why = row.span, row.span.why
    cause = why.kind, why.element, wording.cause(why)
    return iso(span.start), iso(span.end), *cause, span.lowest_mw, span.highest_mw, wording.basis(span)


def _cell(value: str | float | None) -> str:
    return spreadsheet_text(value) if isinstance(value, str) else "" if value is None else f"{value:z.6f}"
