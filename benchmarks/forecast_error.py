"""Three answers to forecast error on the two weeks of `rural-errors`: none, margins, and live control on top.

python -m benchmarks.forecast_error [--days N] [--keep FOLDER]
"""

import argparse
import json
import subprocess
import sys
import tempfile
from datetime import timedelta
from pathlib import Path
from typing import Any

from benchmarks.sites import ERRORS_DAY, ERRORS_DAYS, RISK, write_rural_errors
from scheduler.cli.shared import EXIT_DEGRADED
from scheduler.intake.site_files import load_site
from scheduler.live.meters import usual_points

_LIVE = '[live]\npoints = "points.csv"\nmode = "release"\n'


def write_variants(folder: Path) -> dict[str, Path]:
    with_risk = write_rural_errors(folder)
    points = usual_points(load_site(with_risk))
    rows = (f"{point.id},{point.element.replace(' ', '.')},{point.quantity},{point.side}\n" for point in points)
    (folder / "points.csv").write_text("id,element,quantity,side\n" + "".join(rows), encoding="utf-8")
    settings = with_risk.read_text("utf-8")
    variants = {
        "No margin": ("no-margin", settings.replace(RISK, "")),
        "`[risk]` at 2%": ("site", settings),
        "`[risk]` at 2%, live control": ("live", f"{settings}\n{_LIVE}"),
    }
    for stem, text in variants.values():
        (folder / f"{stem}.toml").write_text(text, encoding="utf-8")
    return {name: folder / f"{stem}.toml" for name, (stem, _) in variants.items()}


def replay(site_file: Path, days: int) -> dict[str, Any]:
    out, last = site_file.with_suffix(".json"), ERRORS_DAY + timedelta(days - 1)
    options = ["--from", ERRORS_DAY, "--to", last, "--actual-load", site_file.with_name("actual.csv")]
    options += ["--out", out, "--report", out.with_suffix(".html"), "--work", site_file.with_name("work")]
    options += ["--live"] * site_file.stem.endswith("live")
    command = [sys.executable, "-m", "scheduler.cli", "replay", site_file, *map(str, options)]
    if (code := subprocess.run(command, stdout=subprocess.DEVNULL).returncode) not in (0, EXIT_DEGRADED):
        sys.exit(f"The replay ended with exit code {code}.")
    return json.loads(out.read_text("utf-8"))


def row(name: str, result: dict[str, Any]) -> str:
    totals, steps, live = result["totals"], result["steps"], result["live"]
    cells = (
        name,
        f"{totals['delivered_mwh']:,.0f}",
        f"{totals['delivered_mwh'] / totals['foresight_mwh']:.1%}",
        f"{live['breached_before_steps'] / steps['compared']:.1%}" if live else "",
        f"{steps['breached'] / steps['compared']:.1%}",
        str(len(result["degraded_days"]) + len(result["failed_days"])),
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--days", type=int, choices=range(1, ERRORS_DAYS + 1), default=ERRORS_DAYS, metavar="N")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the site, results and reports here")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        variants = write_variants((options.keep or Path(scratch)) / "rural-errors")
        rows = [row(name, replay(site_file, options.days)) for name, site_file in variants.items()]
    headings = (
        "Exported (MWh) | Of perfect foresight | Breach before the loop acts | Steps with a breach | Degraded days"
    )
    print(f"| | {headings} |", "|---|--:|--:|--:|--:|--:|", *rows, sep="\n")


if __name__ == "__main__":
    main()
