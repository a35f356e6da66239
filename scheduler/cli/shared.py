"""What the commands have in common: arguments, exit codes, consoles and safe writing."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer
from rich.console import Console

from config.errors import InputError, Problem

EXIT_FAILED, EXIT_BAD_INPUT, EXIT_DEGRADED = 1, 2, 3

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The path of a site.toml.", show_default=False)]
DayOption = Annotated[
    datetime | None,
    typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="The local day.", show_default="tomorrow"),
]

# Users' text must never be read as Rich markup.
results = Console(markup=False, highlight=False, emoji=False)
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def day_or_tomorrow(day: datetime | None, zone: ZoneInfo) -> date:
    if day and not 1970 < day.year < 2200:
        raise typer.BadParameter("the year must be between 1971 and 2199", param_hint="--day")
    return day.date() if day else datetime.now(zone).date() + timedelta(days=1)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function to call with the work done and its total. Shows nothing unless on a terminal."""
    from rich.progress import Progress

    with Progress(console=messages, transient=True, disable=not messages.is_terminal) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def check_writable(*paths: Path | None) -> None:
    """Refuse an output path before the long work rather than after it."""
    for path in filter(None, paths):
        if path.is_dir():
            raise InputError(Problem(str(path), "is a folder; give the name of a file"))
        if not path.parent.is_dir():
            raise InputError(Problem(str(path), f"cannot be written: the folder {path.parent} does not exist"))


def write_text(path: Path, text: str) -> None:
    """Replace a file in one move, so that a full disk or an interruption leaves the old one whole."""
    try:
        if path.exists() and not path.is_file():  # a pipe or a device
            path.write_text(text, encoding="utf-8", newline="")
            return
        target = path.resolve()
        draft = target.with_name(f".{target.name}.{os.getpid()}")
        try:
            draft.write_text(text, encoding="utf-8", newline="")
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(Problem(str(path), f"cannot be written: {error.strerror}")) from None
