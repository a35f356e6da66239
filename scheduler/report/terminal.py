"""Paragraphs and tables that fit the terminal's width and leave no trailing blanks in a pipe."""

import textwrap
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from scheduler.report.findings import Verdict

STYLES = {"passed": "bold green", "degraded": "bold yellow", "breached": "bold red"}
INDENT = "  "


def paragraph(console: Console, text: str, style: str = "") -> None:
    console.print(Text(_wrapped(console, text), style))


def verdict(console: Console, found: Verdict) -> None:
    line = Text(_wrapped(console, f"{found.state.upper()}  {found.text}"))
    line.stylize(STYLES[found.state], 0, len(found.state))
    console.print(line)


def numbers(headings: Iterable[str]) -> list[Column]:
    """Columns that keep their width while others wrap."""
    return [Column(heading, justify="right", no_wrap=True, overflow="fold") for heading in headings]


def table(console: Console, columns: list[Column], rows: Iterable[Sequence[str]]) -> None:
    grid = Table(*columns, box=None, pad_edge=False, show_header=any(column.header for column in columns))
    for row in rows:
        grid.add_row(*map(Text, row))
    for segments in console.render_lines(grid, console.options.update_width(console.width - len(INDENT)), pad=False):
        line = Text.assemble(INDENT, *((segment.text, segment.style or "") for segment in segments))
        line.rstrip()
        console.print(line)


def _wrapped(console: Console, text: str) -> str:
    return textwrap.fill(text, console.width, break_on_hyphens=False)
