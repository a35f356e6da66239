"""`nonfirm check`."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import typer
from rich.text import Text

from config.errors import Problem
from config.findings import counted
from scheduler.cli.shared import EXIT_BAD_INPUT, SiteArgument, results
from scheduler.grid.start_up import quick_imports


def check(site_path: SiteArgument) -> None:
    """List every problem in a site's files. Errors exit with 2; warnings alone do not. Asks no server."""
    with quick_imports():
        from scheduler.intake.check.site import check_site

    site, errors, warnings, notes = check_site(site_path, datetime.now(UTC))
    for label, style, problems in (
        ("error", "bold red", errors),
        ("warning", "yellow", warnings),
        ("note", "cyan", notes),
    ):
        for problem in problems:
            results.print(Text.assemble((label, style), f": {_from_here(problem)}"), soft_wrap=True)
    tally = f"{counted(len(errors), 'error')}, {counted(len(warnings), 'warning')}."
    if site is None:
        results.print(f"{tally} This site cannot be planned yet.", soft_wrap=True)
        raise typer.Exit(EXIT_BAD_INPUT)
    size = f"{counted(len(site.register), 'DER')} on {counted(len(site.net.bus), 'bus', 'buses')}"
    results.print(f"{tally} Site {site.settings.name} can be planned: {size}.", soft_wrap=True)


def _from_here(problem: Problem) -> Problem:
    path = Path(problem.file)
    return replace(problem, file=str(path.relative_to(Path.cwd()))) if path.is_relative_to(Path.cwd()) else problem
