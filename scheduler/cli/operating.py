"""What the commands on the daemon's store have in common: opening it, times, DER ids and tables."""

import getpass
import json
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, time, timedelta
from textwrap import wrap
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer

from config.errors import InputError, NonfirmError, Problem
from config.findings import Findings, did_you_mean, quoted
from scheduler.cli.shared import results

if TYPE_CHECKING:
    from config.settings import Settings
    from scheduler.daemon.store.database import Database
    from scheduler.domain.register import Der

JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, with times in UTC.")]
ReasonOption = Annotated[str, typer.Option(metavar="TEXT", help="Why, for the record.", show_default=False)]
MAX_REASON = 500
CAPS = {"limit_mw": "", "import_limit_mw": " of imports"}
TIME_FORMS = "14:30 on the site's clocks, an ISO time such as 2026-07-25T14:30, or a span such as 90m, 2h or 3d"
UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days"}


@contextmanager
def reading(settings: "Settings", *, write: bool = False) -> Iterator["Database"]:
    """With `write` the store is created if need be, and checked whole unless a daemon has done that."""
    from scheduler.daemon.store.database import UNREADABLE, Database, daemon_is_running, damaged

    thorough = write and not daemon_is_running(settings.store.path)
    with Database(settings.store.path, settings.name, write=write, thorough=thorough) as database:
        try:
            yield database
        except UNREADABLE as error:
            raise damaged(database.path, f"a record cannot be read: {error}") from None


def refuse_older_daemon(database: "Database", what: str) -> None:
    """One of schema 1 would overlook a request, or misread a cap."""
    from scheduler.daemon.store.database import daemon_is_running
    from scheduler.daemon.store.upgrade import last_written_by_schema_1

    if last_written_by_schema_1(database) and daemon_is_running(database.path):
        raise NonfirmError(f"The running daemon is of an earlier release, which cannot {what}. Restart it first.")


def parse_time(text: str, option: str, zone: ZoneInfo, now: datetime, *, ahead: bool) -> datetime:
    """A span or a time of day counts forwards from now, or backwards. A repeated hour is read to cover more."""
    sign, text = 1 if ahead else -1, text.strip()
    try:
        if span := re.fullmatch(r"\+?(\d+(?:\.\d+)?)([smhd])", text):
            moment = now + sign * timedelta(**{UNITS[span[2]]: float(span[1])})
        elif ":" in text[:3]:
            today, clock = now.astimezone(zone).date(), time.fromisoformat(text.zfill(5))
            days = (_in_utc(datetime.combine(today + timedelta(sign * day), clock), zone, ahead) for day in range(3))
            moment = next(moment for moment in days if (moment > now) == ahead)
        else:
            moment = _in_utc(datetime.fromisoformat(text), zone, ahead)
        if 1970 < moment.year < 3000:
            return moment.replace(microsecond=0)
    except (ValueError, OverflowError):
        pass
    raise InputError(Problem(option, f"{quoted(text)} is not a time; give {TIME_FORMS}"))


def check_der(der: str, settings: "Settings", stored: Collection[str]) -> None:
    """A DER that the store knows will do even while the register is broken."""
    if der in stored:
        return
    known = set(stored)
    with suppress(InputError):
        known |= {contract["id"] for contract in _contracts(settings, Findings("register"))}
    if der not in known:
        raise InputError(Problem(str(settings.grid.ders), f"has no DER {quoted(der)}{did_you_mean(der, known)}"))


def registered(settings: "Settings") -> dict[str, "Der"]:
    """The register as its file is now, without a look at the network. Raises InputError."""
    from scheduler.domain.register import Der

    findings = Findings(str(settings.grid.ders))
    contracts = _contracts(settings, findings)
    findings.raise_errors()
    return {contract["id"]: Der(**contract) for contract in contracts}


def checked_reason(text: str) -> str:
    from scheduler.domain.words import printable

    if len(reason := printable(text).strip()) > MAX_REASON:
        raise InputError(Problem("--reason", f"is longer than {MAX_REASON} characters"))
    return reason


def user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"


def caps_in_words(cap: Mapping[str, Any]) -> str:
    """An override's: `1.5 MW`, or `4 MW and 2 MW of imports in all`."""
    parts = (f"{cap[name]:g} MW{what}" for name, what in CAPS.items() if cap[name] is not None)
    return " and ".join(parts) + ("" if cap["scope"] == "der" else " in all")


def local(stamp: str | datetime, zone: ZoneInfo) -> str:
    moment = datetime.fromisoformat(stamp) if isinstance(stamp, str) else stamp
    return f"{moment.astimezone(zone):%Y-%m-%d %H:%M:%S}"


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2))


def print_lines(facts: Iterable[str], troubles: Iterable[str]) -> None:
    from scheduler.domain.words import printable

    for line in facts:
        results.print(printable(line), soft_wrap=True)
    for line in troubles:
        results.print(f"! {printable(line)}", style="yellow", soft_wrap=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], numbers: Collection[int] = ()) -> None:
    """Only the last column wraps, and only on a terminal, so that a pipe gets one line a row."""
    from scheduler.domain.words import printable

    lines = [list(headings), *([printable(cell) for cell in row] for row in rows)]
    widths = [max(len(line[column]) for line in lines) for column in range(len(headings) - 1)]
    indent = sum(widths) + 2 * len(widths)
    for line in lines:
        cells = (f"{line[at]:{'>' if at in numbers else '<'}{width}}" for at, width in enumerate(widths))
        text = "  ".join([*cells, line[-1]]).rstrip()
        if results.is_terminal and len(text) > results.width > indent + 20:
            text = text[:indent] + f"\n{' ' * indent}".join(wrap(line[-1], results.width - indent))
        if line is lines[0]:
            results.print(text, style="bold", soft_wrap=True)
        else:
            print(text)  # through Rich, a thousand rows would take longer than the rest of the command


def _contracts(settings: "Settings", findings: Findings) -> list[Any]:
    from connectors.register.reader import read_register

    return read_register(settings.grid.ders, None, settings.files, findings)


def _in_utc(moment: datetime, zone: ZoneInfo, later: bool) -> datetime:
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone, fold=int(later))).astimezone(UTC)
