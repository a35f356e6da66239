from pathlib import Path
from typing import Annotated

import typer

from scheduler.cli.shared import results


def explain(
    plan_file: Annotated[Path, typer.Argument(metavar="PLAN.json", help="As `nonfirm plan --out` writes it.")],
    der: Annotated[str, typer.Argument(metavar="DER", help="Its id.")],
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="One step only: 14:30 on the site's clocks, or an ISO time.")
    ] = None,
) -> None:
    """Say why a DER was curtailed, from the plan file alone."""
    from scheduler.domain.plan_file import read_plan
    from scheduler.report.explanation import explanation

    text = explanation(read_plan(plan_file), der, at, name=str(plan_file), width=min(results.width, 100))
    results.print(text, soft_wrap=True)
