"""The frame of every report: one HTML file with no script and nothing to fetch."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from scheduler.report.findings import Fact, Verdict

OPEN_ROWS = 30
"""A longer table shows only its first rows until it is unfolded."""


@dataclass(frozen=True)
class Tile:
    """One of the few numbers that lead a report."""

    label: str
    value: str
    note: str


@dataclass(frozen=True)
class Chart:
    id: str
    title: str
    aid: str
    """One line on how to read it."""
    svg: Markup


@dataclass(frozen=True)
class Table:
    id: str
    title: str
    aid: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    """How many columns hold words; the rest hold numbers."""


@dataclass(frozen=True)
class Section:
    id: str
    title: str
    parts: Sequence[Chart | Table]


@dataclass(frozen=True)
class Page:
    kind: str
    """What the report is, such as `Export limits`."""
    title: str
    subtitle: str
    verdict: Verdict
    tiles: Sequence[Tile]
    sections: Sequence[Section]
    facts: Sequence[Fact] = ()
    warnings: Sequence[str] = ()
    footer: str = ""


def render(page: Page) -> str:
    """All text is escaped; only a chart's SVG is taken as markup."""
    environment = Environment(
        loader=PackageLoader("scheduler.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(page=page, open_rows=OPEN_ROWS, version=version("nonfirm"))
