"""The files and warnings of a command that plans."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from config.errors import InputError, Problem
from scheduler.cli.shared import EXIT_DEGRADED, check_writable, messages

ReportOption = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained HTML report.", show_default=False)
]


def check_outputs(site_file: Path, settings: Any, *paths: Path | None, given: Path | None = None) -> None:
    """Refuse to write one file twice, or over one of the site's own or a further input that is `given`."""
    check_writable(*paths)
    taken = {path.resolve(): "is one of the site's own files" for path in (site_file, *_paths(settings.model_dump()))}
    taken |= {given.resolve(): "is an input of this command"} if given else {}
    for path in filter(None, paths):
        if path.resolve() in taken:
            raise InputError(Problem(str(path), f"{taken[path.resolve()]}; give another name"))
        taken[path.resolve()] = "is named for two outputs"


def warn(warnings: Iterable[str]) -> None:
    from scheduler.domain.words import printable

    for warning in dict.fromkeys(warnings):
        messages.print(f"Warning: {printable(warning)}", style="yellow")


def conclude(warnings: Iterable[str], written: Iterable[Path | None], degraded: bool) -> None:
    """The last words on standard error, and the exit code."""
    warn(warnings)
    for path in filter(None, written):
        messages.print(f"Wrote {path}")
    if degraded:
        raise typer.Exit(EXIT_DEGRADED)


def _paths(setting: Any) -> Iterator[Path]:
    if isinstance(setting, Path):
        yield setting
    elif isinstance(setting, dict):
        for value in setting.values():
            yield from _paths(value)
