from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from config.errors import InputError, NonfirmError, Problem
from scheduler.cli.outputs import ReportOption, check_outputs, conclude, warn
from scheduler.cli.shared import SiteArgument, messages, progress_bar, results, write_text
from scheduler.cli.signals import until_stopped
from scheduler.grid.start_up import quick_imports

if TYPE_CHECKING:
    from scheduler.domain.site import Site
    from scheduler.intake.feeds.sources import Feed
    from scheduler.studies.replay.results import Day
    from scheduler.studies.replay.run import Workers


def _day_option(name: str, help: str) -> Any:
    return typer.Option(name, formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help=help, show_default=False)


def replay(
    site_file: SiteArgument,
    first: Annotated[datetime, _day_option("--from", "The first local day.")],
    last: Annotated[datetime, _day_option("--to", "The last local day, which is included.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE.json", help="Write all totals as JSON.")] = None,
    report: ReportOption = None,
    actual_generation: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A series of what each DER could really have produced.")
    ] = None,
    actual_load: Annotated[Path | None, typer.Option(metavar="FILE", help="A series of the load that came.")] = None,
    live: Annotated[bool, typer.Option("--live", help="Play live control against the actual load.")] = False,
    workers: Annotated[
        int | None, typer.Option(min=1, max=1024, metavar="N", help="Worker processes.", show_default="one per core")
    ] = None,
    cluster: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Plan on this Dask scheduler.")] = None,
    work: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Where finished days are kept.", show_default="~/.cache/nonfirm/replay"),
    ] = None,
) -> None:
    """Plan every day of a period and total the curtailment per DER. Publishes nothing.

    After an interruption, the same command goes on where it stopped.

    Breaches at the actual load change the verdict, but not the exit code.

    Exits with 3 if a day is left out of the totals or is degraded, and with 1 if no day counts.
    """
    with quick_imports():
        from scheduler.intake.site_files import load_site
        from scheduler.studies.replay.document import to_json
        from scheduler.studies.replay.report.findings import why_no_day_counts
        from scheduler.studies.replay.report.summary import print_replay
        from scheduler.studies.replay.run import replay_period
        from scheduler.studies.replay.work_folder import default_folder

    if workers and cluster is not None:
        raise typer.BadParameter("it counts local processes, so it cannot go with --cluster", param_hint="--workers")
    if live and not actual_load:
        raise typer.BadParameter("it plays against the load that came, so give --actual-load", param_hint="--live")
    given: dict[Feed, Path | None] = {"generation": actual_generation, "load": actual_load}
    actual_files = {feed: path for feed, path in given.items() if path}
    site, work, done = load_site(site_file), work or default_folder(), None
    check_outputs(site_file, site.settings, out, report)
    for path in filter(None, (out, report)):
        if path.resolve() in map(Path.resolve, actual_files.values()):
            raise InputError(Problem(str(path), "holds the actual values; give another name"))
    with until_stopped(), _progress((last - first).days + 1) as on_day:
        done = replay_period(
            site,
            first.date(),
            last.date(),
            start_workers=partial(_start_workers, workers, cluster),
            work_folder=work,
            actual_files=actual_files,
            on_day=on_day,
            live=live,
        )
    if done is None:
        raise NonfirmError(f"Interrupted. The same command goes on from the days that are kept in {work}.")
    if not done.days:
        warn(done.warnings)
        raise NonfirmError(why_no_day_counts(done))
    if out:
        write_text(out, to_json(done))
    if report:
        from scheduler.studies.replay.report.page import replay_report

        write_text(report, replay_report(done))
    print_replay(results, done)
    conclude(done.warnings, (out, report), done.degraded)


def _start_workers(processes: int | None, address: str | None, site: "Site") -> "Workers":
    from scheduler.studies.replay.cluster import Cluster
    from scheduler.studies.replay.processes import Processes, core_count

    return Processes(site, processes or core_count()) if address is None else Cluster(site, address)


@contextmanager
def _progress(total: int) -> Iterator[Callable[["Day"], None]]:
    """A bar on a terminal; in a log, a line a day."""
    numbers = count(1)

    def on_day(day: "Day") -> None:
        advance(number := next(numbers), total)
        if not messages.is_terminal:
            state = "left out" if day.result is None else "reused" if day.reused else "planned"
            messages.print(f"{day.day} {state} ({number} of {total})")

    with progress_bar("Replaying") as advance:
        yield on_day
