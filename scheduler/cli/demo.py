"""`nonfirm demo`."""

import tempfile
from datetime import timedelta
from pathlib import Path
from typing import Annotated

import typer

from config.errors import InputError
from scheduler.cli.shared import (
    EXIT_DEGRADED,
    EXIT_FAILED,
    check_writable,
    messages,
    progress_bar,
    results,
    write_text,
)
from scheduler.cli.signals import until_stopped
from scheduler.grid.start_up import quick_imports

REPORT_NAME = "nonfirm-demo.html"
DWELL, DWELL_ONCE = timedelta(seconds=15), timedelta(seconds=3)
"""How long each state of the live demo stays to be looked at."""


def demo(
    once: Annotated[bool, typer.Option("--once", help="End when every gateway holds its limits.")] = False,
    live: Annotated[
        bool, typer.Option("--live", help="Show a trim and a release on a simulated grid; --once ends after them.")
    ] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Where to write the report.", show_default=REPORT_NAME)
    ] = None,
    http_port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            metavar="PORT",
            envvar="NONFIRM_HTTP__PORT",
            show_envvar=False,
            help="The port of the status page and the metrics.",
            show_default="9464, or a free one",
        ),
    ] = None,
) -> None:
    """Run the bundled CIGRE site with a broker and 13 gateways of its own. Needs no network."""
    check_writable(report)
    with until_stopped():
        with quick_imports():
            from scheduler.cli.demo_story import Story
            from scheduler.cli.demo_table import print_received
            from scheduler.daemon.demo import LiveDemo, running_demo

        with running_demo(0 if once else http_port, live=live) as running:
            with progress_bar("Planning and publishing"):
                from scheduler.report.page import plan_report

                plan, received = running.wait_for_limits()
            print_received(results, plan, received)
            with progress_bar("Drawing the report"):
                path = _write_report(report, plan_report(running.site, plan))
            results.print(f"\nReport       {path.absolute()}", soft_wrap=True)
            if not once:
                results.print(f"Status page  {running.daemon.web.url}")
                results.print(f"Metrics      {running.daemon.web.url}metrics")
                results.print(f"Broker       127.0.0.1:{running.site.settings.mqtt.port}, MQTT 3.1.1")
                messages.print("\nRunning until Ctrl-C.")
            if isinstance(running, LiveDemo):
                story = Story(results, running.site)
                for moment in running.play(DWELL_ONCE if once else DWELL, once=once):
                    story.tell(moment)
            if once:
                raise typer.Exit(EXIT_DEGRADED if plan.degraded else 0)
            while True:
                running.turn()
    if once:
        messages.print("Stopped before the demo was through.")
        raise typer.Exit(EXIT_FAILED)


def _write_report(chosen: Path | None, page: str) -> Path:
    path = chosen or Path(REPORT_NAME)
    try:
        write_text(path, page)
    except InputError:
        if chosen:
            raise
        path = Path(tempfile.mkdtemp(prefix="nonfirm-")) / REPORT_NAME  # the working folder is read-only
        write_text(path, page)
    return path
