from pathlib import Path
from typing import Annotated

import typer

from scheduler.cli.outputs import ReportOption, check_outputs, conclude
from scheduler.cli.shared import DayOption, SiteArgument, day_or_tomorrow, progress_bar, results, write_text
from scheduler.grid.start_up import quick_imports


def plan(
    site_file: SiteArgument,
    day: DayOption = None,
    out: Annotated[Path | None, typer.Option(metavar="PLAN.json", help="Write the whole plan as JSON.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write one row per step and DER.")] = None,
    report: ReportOption = None,
    outages: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Try these works on top of the site's own; show what each DER loses."),
    ] = None,
) -> None:
    """Plan one local day and check it in AC. Publishes and stores nothing.

    Exits with 3 if the plan is degraded: made without an input, or with a step that fell back to the floors.
    """
    with progress_bar("Planning") as progress:
        with quick_imports():
            from scheduler.domain.plan_file import to_csv, to_json, trial_to_json
            from scheduler.intake.site_files import load_site
            from scheduler.report.summary import print_summary, print_trial
            from scheduler.studies.day_plans import plan_day, try_works

        site = load_site(site_file)
        check_outputs(site_file, site.settings, out, csv, report, given=outages)
        local_day = day_or_tomorrow(day, site.settings.zone)
        trial = try_works(site, local_day, outages, progress, workers=None) if outages else None
        made = trial.after if trial else plan_day(site, local_day, progress, workers=None)
    if out:
        write_text(out, trial_to_json(trial) if trial else to_json(made))
    if csv:
        write_text(csv, to_csv(made))
    if report:
        from scheduler.report.page import plan_report

        write_text(report, plan_report(site, made, trial))
    if trial:
        print_trial(results, trial)
    else:
        print_summary(results, made)
    conclude((trial or made).warnings, [out, csv, report], (trial or made).degraded)
