"""`nonfirm inputs`: the aligned prices and forecasts as CSV."""

import csv
import math
import sys
from datetime import UTC, datetime
from typing import Annotated

import typer

from scheduler.cli.outputs import warn
from scheduler.cli.shared import EXIT_DEGRADED, DayOption, SiteArgument, day_or_tomorrow, messages
from scheduler.domain.horizon import Horizon, iso


def inputs(
    site_path: SiteArgument,
    day: DayOption = None,
    peak: Annotated[
        bool, typer.Option("--peak", help="Add each step's highest price, which decides who is idle.")
    ] = False,
) -> None:
    """Print the prices and forecasts that a plan would use, as CSV."""
    from scheduler.domain.plan_file.writing import spreadsheet_text
    from scheduler.intake.feeds.gathering import gather_inputs
    from scheduler.intake.feeds.table import columns_of
    from scheduler.intake.site_files import load_site

    site = load_site(site_path)
    zone = site.settings.zone
    horizon = Horizon.of_day(day_or_tomorrow(day, zone), zone, site.settings.step_minutes)
    gathered = gather_inputs(site, horizon, datetime.now(UTC))
    names, values = columns_of(site, gathered, peak=peak)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["time", *map(spreadsheet_text, names)])
    for step, row in zip(horizon.steps, values.tolist(), strict=True):
        writer.writerow([iso(step), *map(_cell, row)])
    sys.stdout.flush()
    if margin_pct := site.settings.load.margin_pct:
        messages.print(f"Note: a plan takes demand to be {margin_pct:g}% lower than this (load.margin_pct).")
    warn((*site.warnings, *gathered.warnings))
    for fallback in gathered.fallbacks:
        messages.print(f"Degraded: {fallback.message}")
    if gathered.fallbacks:
        raise typer.Exit(EXIT_DEGRADED)


def _cell(value: float) -> str:
    """Twelve digits leave out what averaging and a change of unit add in the last places."""
    return "" if math.isnan(value) else f"{value + 0.0:.12g}"
