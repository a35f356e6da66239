import time
from datetime import UTC, datetime
from typing import Annotated

import typer

from config.errors import NonfirmError
from scheduler.cli.operating import ReasonOption, checked_reason, reading, refuse_older_daemon, user
from scheduler.cli.shared import EXIT_DEGRADED, SiteArgument, messages, results

POLL_SECONDS = 0.5
PATIENCE_MINUTES = 60


def replan(
    site: SiteArgument,
    reason: ReasonOption = "",
    wait: Annotated[bool, typer.Option("--wait", help="Wait for the run, and exit as `plan` would.")] = False,
) -> None:
    """Have the daemon read its inputs and plan again now."""
    from config.load import load_settings
    from scheduler.daemon.store.database import daemon_is_running
    from scheduler.daemon.store.requests import Request, add_request, run_after
    from scheduler.domain.words import printable

    settings, now, reason = load_settings(site), datetime.now(UTC), checked_reason(reason)
    if not daemon_is_running(settings.store.path):
        raise NonfirmError("The daemon is not running. It plans when it starts; `nonfirm plan` plans without it.")
    with reading(settings, write=True) as database:
        refuse_older_daemon(database, "be asked for a run")
        with database.transaction():
            [(last_run,)] = database.rows("SELECT coalesce(max(id), 0) FROM runs")
            add_request(database, Request("replan", "", reason, now, user()))
        if not wait:
            results.print("The daemon has been asked for a run; `nonfirm history` will show it.", soft_wrap=True)
            return
        deadline = time.monotonic() + 60 * PATIENCE_MINUTES
        while not (run := run_after(database, last_run, now)):
            if not daemon_is_running(settings.store.path):
                raise NonfirmError("The daemon stopped before the run ended.")
            if time.monotonic() > deadline:
                raise NonfirmError(f"No run has been stored within {PATIENCE_MINUTES} minutes.")
            time.sleep(POLL_SECONDS)
    outcome, plan, notes = run
    for note in notes:
        messages.print(printable(note), style="yellow")
    if plan is None:
        raise NonfirmError("The run failed, and the last plan stays in force.")
    results.print(f"Plan {plan} is stored{', and is degraded' * (outcome == 'degraded')}.", soft_wrap=True)
    if outcome == "degraded":
        raise typer.Exit(EXIT_DEGRADED)
