import getpass
import math
from datetime import UTC, datetime
from typing import Annotated

import typer

from config.errors import InputError, Problem
from scheduler.cli.operating import TIME_FORMS, check_der, local, parse_time
from scheduler.cli.shared import SiteArgument, messages, results

MAX_REASON = 500


def override(
    site: SiteArgument,
    der: Annotated[str, typer.Argument(metavar="DER", help="Its id.", show_default=False)],
    limit_mw: Annotated[float | None, typer.Option(metavar="MW", help="The cap. It never raises a limit.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help=f"When it ends: {TIME_FORMS}.")] = None,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the record.", show_default=False)] = "",
    clear: Annotated[bool, typer.Option("--clear", help="Lift the DER's cap.")] = False,
) -> None:
    """Cap a DER's export, below its floor if need be, or lift that cap."""
    from config.load import load_settings
    from scheduler.daemon.store.database import Database, daemon_is_running
    from scheduler.daemon.store.overrides import Override, add_override, clear_override, overrides_in_force
    from scheduler.daemon.store.review import known_ders, last_report
    from scheduler.domain.words import printable

    settings, now, reason = load_settings(site), datetime.now(UTC), printable(reason).strip()
    _check_options(limit_mw, until, reason, clear)
    end = parse_time(until, "--until", settings.zone, now, ahead=True) if until else now
    if until and end <= now:
        raise InputError(Problem("--until", f"{local(end, settings.zone)} in {settings.timezone} has passed"))
    running = daemon_is_running(settings.store.path)
    with Database(settings.store.path, settings.name, write=True, thorough=not running) as database:
        capped = {cap.der for cap in overrides_in_force(database, now)}
        check_der(der, settings, known_ders(database) | capped)
        if limit_mw is not None:
            add_override(database, Override(der, abs(limit_mw), end, reason, now, _user()))
            results.print(f"{der} is capped at {abs(limit_mw):g} MW until {local(end, settings.zone)}.", soft_wrap=True)
        elif der in capped:
            clear_override(database, der, reason, now, _user())
            results.print(f"The cap on {der} is lifted.", soft_wrap=True)
        else:
            results.print(f"{der} has no cap to lift.", soft_wrap=True)
            return
        broker_error = last_report(database).broker_error
    if not running:
        messages.print("Warning: the daemon is not running. The gateway hears of this once it starts.", style="yellow")
    elif broker_error:
        messages.print(f"Warning: the gateway may not hear of this yet. {printable(broker_error)}", style="yellow")


def _check_options(limit_mw: float | None, until: str | None, reason: str, clear: bool) -> None:
    missing = {"--limit-mw": limit_mw is None, "--until": not until, "--reason": not reason}
    if clear and (limit_mw is not None or until is not None):
        raise InputError(Problem("--clear", "lifts the cap, so it takes neither --limit-mw nor --until"))
    if not clear and any(missing.values()):
        raise InputError(*(Problem(name, "is needed for a cap") for name, absent in missing.items() if absent))
    if limit_mw is not None and not (math.isfinite(limit_mw) and limit_mw >= 0):
        raise InputError(Problem("--limit-mw", "must be a number, zero or more"))
    if len(reason) > MAX_REASON:
        raise InputError(Problem("--reason", f"is longer than {MAX_REASON} characters"))


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"
