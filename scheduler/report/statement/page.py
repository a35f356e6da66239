"""A statement as one HTML file with no script and nothing to fetch, made to be printed."""

from collections import defaultdict
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from scheduler.domain import words
from scheduler.domain.statement import Account, Statement
from scheduler.report.statement import wording


def to_html(statement: Statement) -> str:
    loader = PackageLoader("scheduler.report")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.get_template("statement.html").render(
        statement=statement, say=wording, words=words, by_cause=_by_cause, version=version("nonfirm")
    )


def _by_cause(account: Account) -> list[tuple[str, float]]:
    """The curtailed energy, the largest part first."""
    mwh: dict[str, float] = defaultdict(float)
    for span, figures in account.rows:
        mwh[wording.CAUSES[span.why.kind]] += figures.curtailed_mwh
    return sorted((part for part in mwh.items() if part[1]), key=lambda part: -part[1])
