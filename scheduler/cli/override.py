import math
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from config.errors import InputError, Problem
from config.findings import did_you_mean, quoted
from scheduler.cli.operating import (
    TIME_FORMS,
    ReasonOption,
    caps_in_words,
    check_der,
    checked_reason,
    local,
    parse_time,
    print_lines,
    reading,
    refuse_older_daemon,
    registered,
    user,
)
from scheduler.cli.shared import SiteArgument, messages

if TYPE_CHECKING:
    from config.settings import Settings
    from scheduler.daemon.limits.overrides import Scope
    from scheduler.daemon.store.database import Database


def override(
    site: SiteArgument,
    der: Annotated[str | None, typer.Argument(metavar="[DER]", help="Its id.", show_default=False)] = None,
    group: Annotated[str | None, typer.Option(metavar="NAME", help="Cap the sum of this group's limits.")] = None,
    whole_site: Annotated[bool, typer.Option("--all", help="Cap the sum of the whole site's limits.")] = False,
    limit_mw: Annotated[float | None, typer.Option(metavar="MW", help="The cap. It never raises a limit.")] = None,
    import_limit_mw: Annotated[float | None, typer.Option(metavar="MW", help="The same for imports.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help=f"When it ends: {TIME_FORMS}.")] = None,
    reason: ReasonOption = "",
    clear: Annotated[bool, typer.Option("--clear", help="Lift its caps, in both directions.")] = False,
) -> None:
    """Cap a DER, a group or the whole site, below the floors if need be, or lift that cap."""
    from config.load import load_settings
    from scheduler.daemon.limits.overrides import Override
    from scheduler.daemon.store.database import daemon_is_running
    from scheduler.daemon.store.overrides import add_override, clear_override, overrides_in_force
    from scheduler.domain.words import listed, printable, sentence

    settings, now, reason = load_settings(site), datetime.now(UTC), checked_reason(reason)
    scope, name = _target(der, group, whole_site)
    _check_options({"--limit-mw": limit_mw, "--import-limit-mw": import_limit_mw}, until, reason, clear)
    end = parse_time(until, "--until", settings.zone, now, ahead=True) if until else now
    if until and end <= now:
        raise InputError(Problem("--until", f"{local(end, settings.zone)} in {settings.timezone} has passed"))
    export_mw, import_mw = (None if mw is None else abs(mw) for mw in (limit_mw, import_limit_mw))
    new = Override(name, export_mw, end, reason, now, user(), import_mw, scope)
    subject = name if scope == "der" else sentence(new.target).removesuffix(".")
    with reading(settings, write=True) as database:
        capped = any((cap.scope, cap.der) == (scope, name) for cap in overrides_in_force(database, now))
        if not capped:
            _check_target(database, settings, scope, name)
        if scope != "der" or import_mw is not None:
            refuse_older_daemon(database, "cap imports, groups or the site")
        if clear and not capped:
            lines = [f"{subject} has no cap to lift."]
        elif clear:
            clear_override(database, name, reason, now, new.user, scope)
            lines = [f"The cap on {new.target} is lifted."]
        else:
            with database.transaction():
                add_override(database, new)
            lines = [f"{subject} is capped at {caps_in_words(vars(new))} until {local(end, settings.zone)}."]
        others = [cap for cap in overrides_in_force(database, now) if (cap.scope, scope) != ("der", "der")]
        broker_error = database.json_state("control").get("report", {}).get("broker_error")
    if clear and others:
        lines.append(f"Other caps stay in force: {listed(list(dict.fromkeys(cap.target for cap in others)))}.")
    print_lines(lines, ())
    if clear and not capped:
        return
    if not daemon_is_running(settings.store.path):
        messages.print("Warning: the daemon is not running. The gateway hears of this once it starts.", style="yellow")
    elif broker_error:
        messages.print(f"Warning: the gateway may not hear of this yet. {printable(broker_error)}", style="yellow")


def _target(der: str | None, group: str | None, whole_site: bool) -> tuple["Scope", str]:
    if (der is not None) + (group is not None) + whole_site != 1:
        raise InputError(Problem("override", "needs exactly one of a DER's id, --group NAME and --all"))
    if group is not None and not group.strip():
        raise InputError(Problem("--group", "needs a name; --all caps the whole site"))
    return ("der", der) if der is not None else ("group", group.strip()) if group else ("site", "")


def _check_target(database: "Database", settings: "Settings", scope: "Scope", name: str) -> None:
    """A group that the daemon knows will do even while the register is broken."""
    known = database.json_state("control").get("accounts", {})
    if scope == "der":
        check_der(name, settings, known)
    elif scope == "group":
        from scheduler.daemon.store.counts import stored_contracts

        groups = {der.group for der in stored_contracts(database).values() if der.id in known}
        if name not in groups and name not in (groups := {der.group for der in registered(settings).values()}):
            cause = f"has no group {quoted(name)}{did_you_mean(name, groups - {''})}"
            raise InputError(Problem(str(settings.grid.ders), cause))


def _check_options(caps_mw: dict[str, float | None], until: str | None, reason: str, clear: bool) -> None:
    given = {option: mw for option, mw in caps_mw.items() if mw is not None}
    if clear and (given or until is not None):
        option = next(iter(given), "--limit-mw")
        raise InputError(Problem("--clear", f"lifts the cap, so it takes neither {option} nor --until"))
    missing = {"--limit-mw": not given, "--until": not until, "--reason": not reason}
    if not clear and any(missing.values()):
        raise InputError(*(Problem(name, "is needed for a cap") for name, absent in missing.items() if absent))
    for option, mw in given.items():
        if not (math.isfinite(mw) and mw >= 0):
            raise InputError(Problem(option, "must be a number, zero or more"))
