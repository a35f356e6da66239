from pathlib import Path
from typing import Annotated

import typer

from scheduler.cli.outputs import ReportOption, check_outputs, conclude
from scheduler.cli.shared import DayOption, SiteArgument, day_or_tomorrow, progress_bar, results, write_text
from scheduler.grid.start_up import quick_imports


def compare(
    site_file: SiteArgument,
    day: DayOption = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.json", help="Write each policy's name and plan.")] = None,
    report: ReportOption = None,
) -> None:
    """Plan one day under the policies bilevel, opf-only and lifo-only, and set them side by side.

    Exits with 3 if any of the plans is degraded.
    """
    with progress_bar("Planning under three policies") as progress:
        with quick_imports():
            from scheduler.domain.plan_file import comparison_to_json
            from scheduler.intake.site_files import load_site
            from scheduler.report.summary import print_comparison
            from scheduler.studies.day_plans import compare_day

        site = load_site(site_file)
        check_outputs(site_file, site.settings, out, report)
        comparison = compare_day(site, day_or_tomorrow(day, site.settings.zone), progress, workers=None)
    if out:
        write_text(out, comparison_to_json(comparison))
    if report:
        from scheduler.report.page import comparison_report

        write_text(report, comparison_report(site, comparison))
    print_comparison(results, comparison)
    conclude(comparison.warnings, [out, report], comparison.degraded)
