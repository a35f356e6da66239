from collections.abc import Iterator
from datetime import UTC, datetime
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer

from config.errors import InputError, Problem
from scheduler.cli.operating import (
    JsonOption,
    ReasonOption,
    checked_reason,
    local,
    print_json,
    print_lines,
    reading,
    refuse_older_daemon,
    user,
)
from scheduler.cli.shared import SiteArgument, messages

if TYPE_CHECKING:
    from config.settings import Settings

DOES = {
    "shadow": "it shows what it would do, and sends nothing",
    "trim": "it cuts on measurements",
    "release": "it cuts on measurements, and lends out room",
}
ModeChoice = StrEnum("ModeChoice", list(DOES))  # type: ignore[misc]


def live(
    site: SiteArgument,
    mode: Annotated[ModeChoice | None, typer.Option(help="Change to this mode.", show_default=False)] = None,
    reason: ReasonOption = "",
    as_json: JsonOption = False,
) -> None:
    """Show the state of live control, or change its mode without a restart."""
    from config.load import load_settings
    from scheduler.daemon.store.database import daemon_is_running
    from scheduler.daemon.store.present import live_state
    from scheduler.daemon.store.requests import Request, add_request

    settings, reason = load_settings(site), checked_reason(reason)
    _check_options(settings, str(site), mode, reason)
    running, state = daemon_is_running(settings.store.path), None
    if settings.live.points:
        with reading(settings, write=mode is not None) as database:
            if mode:
                refuse_older_daemon(database, "act on measurements")
                add_request(
                    database, Request("mode", mode.value, reason, datetime.now(UTC), user(), settings.live.mode)
                )
            state = live_state(database, settings, running)
    if as_json:
        print_json(state)
    elif state:
        facts = list(live_facts(state, settings.zone))
        print_lines(facts[:1] if mode else facts, () if mode else live_troubles(state))
    else:
        print_lines(["There is no live control: `points` is not set under [live]."], ())
    if state and not running:
        messages.print("Warning: the daemon is not running. The mode holds once it starts.", style="yellow")
    elif state and "trims" not in state:
        messages.print("Warning: the daemon reports no live control yet. New `points` need a restart.", style="yellow")


def live_facts(state: dict[str, Any], zone: ZoneInfo) -> Iterator[str]:
    from scheduler.domain.words import listed

    change = state["changed"]
    by = (
        f" Set by {change['user']} at {local(change['time'], zone)}: {change['reason']}".removesuffix(": ")
        if change
        else ""
    )
    yield f"Live control is in mode {state['mode']}: {DOES[state['mode']]}.{by}"
    labels = {
        "trims": "Trimmed",
        "import_trims": "Imports trimmed",
        "leases": "Leased",
        "import_leases": "Imports leased",
    }
    for name, label in labels.items():
        if limits := state.get(name):
            yield f"{label}: {listed([f'{der} to {mw:g} MW' for der, mw in limits.items()], 8)}."


def live_troubles(state: dict[str, Any]) -> Iterator[str]:
    from scheduler.domain.words import listed

    if problem := state.get("problem"):
        yield f"Live control: {problem}"
    if points := state.get("set_aside"):
        yield f"Points set aside: {listed([f'{point} ({why})' for point, why in points.items()], 8)}."
    if ders := state.get("ignoring"):
        yield f"Ignoring a cut: {listed(ders, 8)}."


def _check_options(settings: "Settings", site: str, mode: str | None, reason: str) -> None:
    if mode and not settings.live.points:
        raise InputError(Problem(site, "has no live control; give `points` under [live], and restart the daemon"))
    if reason and not mode:
        raise InputError(Problem("--reason", "goes with --mode"))
