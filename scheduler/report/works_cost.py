"""What a reader must know of a trial of works, for the terminal and the page."""

from collections.abc import Iterator

import numpy as np

from scheduler.domain import words
from scheduler.domain.sides import has_imports
from scheduler.domain.works_trial import WorksTrial
from scheduler.report import standing


def tried(trial: WorksTrial) -> Iterator[str]:
    for row in trial.outages:
        yield standing.change(trial.after, str(row.change)) + (f": {words.printable(row.reason)}" if row.reason else "")


def headline(trial: WorksTrial) -> str:
    if not trial.outages:
        return "None of the tried works falls on this day."
    if not (costs := [trial.costs[der] for der in trial.affected]):
        return "The tried works cost nobody anything."
    losers = [cost for cost in costs if cost.lost_mwh + cost.lost_import_mwh > 0 or cost.unsupplied_hours > 0]
    parts = [f"{words.energy(sum(cost.lost_mwh for cost in costs))} of allocation"]
    if _priced(trial):
        parts.append(f"{words.money(sum(cost.lost_revenue_eur for cost in costs))} of owners' revenue")
    if has_imports(trial.after):
        parts.append(f"{words.energy(sum(cost.lost_import_mwh for cost in costs))} of import limits")
    who = f"They leave {words.count(len(losers), 'DER')} worse off"
    who += f" and {len(costs) - len(losers):,} better off, with a loss below zero" if len(losers) < len(costs) else ""
    return f"The tried works cost {words.listed(parts)}. {who}."


def table(trial: WorksTrial) -> tuple[list[str], list[list[str]]]:
    """Headings, and a row for each DER that is affected."""
    columns = {"lost_mwh": "Lost (MWh)", "lost_revenue_eur": "Lost revenue (EUR)"}
    if not _priced(trial):
        del columns["lost_revenue_eur"]
    if has_imports(trial.after):
        columns["lost_import_mwh"] = "Lost import (MWh)"
    columns["unsupplied_hours"] = "Hours without supply"

    def cell(der: str, name: str) -> str:
        value = getattr(trial.costs[der], name)
        return words.number(value) if name.endswith("mwh") else f"{value:z,.2f}"

    rows = [[words.printable(der), *(cell(der, name) for name in columns)] for der in trial.affected]
    return ["DER", *columns.values()], rows


def _priced(trial: WorksTrial) -> bool:
    return not np.isnan(trial.after.price_eur_per_mwh).all()
