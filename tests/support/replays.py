"""Replays of the small site, with the days planned in the test's own process."""

import io
import json
from datetime import date, timedelta

from rich.console import Console

from scheduler.intake.site_files import load_site
from scheduler.studies.replay.day import DayReplayer
from scheduler.studies.replay.document import to_json
from scheduler.studies.replay.report.summary import print_replay
from scheduler.studies.replay.run import replay_period
from tests.support.sites import write_site

FIRST = date(2026, 7, 30)


def write_capped_site(folder, **files):
    """A site to work out by hand: A and B ask for 2 MW each under a site capacity of 3, so B loses 1 MW throughout.

    The price is 20 from 10:00 to 16:00, when B is idle, and otherwise 80.
    """
    defaults = {
        "ders": "id,bus,kind,capacity_mw,priority,marginal_cost_eur_per_mwh\nA,2,wind,2,1,\nB,2,chp,2,2,50\n",
        "generation": "time,A,B\n00:00,2,2\n",
        "settings": {"grid": {"capacity_mw": 3}},
    }
    return write_site(folder, **defaults | files)


def hourly(heading, *days):
    """A series from FIRST on. A day is its cells as text, or a function from the hour to that; None leaves a hole."""
    rows = [f"time,{heading}"]
    for offset, day in enumerate(days):
        for hour in range(24):
            if (cells := day(hour) if callable(day) else day) is not None:
                rows.append(f"{FIRST + timedelta(offset)} {hour:02}:00,{cells}")
    return "\n".join(rows) + "\n"


class Inline:
    slots = 1

    def __init__(self, site):
        self.site, self._replayer = site, DayReplayer(site)

    def plan(self, job):
        return self._replayer.replay(job)

    def close(self):
        pass


class Refusing:
    """Plans nothing, so every day that is not reused is left out."""

    slots = 1

    def __init__(self, site):
        pass

    def plan(self, job):
        return "asked for"

    def close(self):
        pass


def run(
    site_file, days=1, *, first=FIRST, workers=Inline, work=None, on_day=lambda day: None, live=False, **actual_files
):
    """`generation` and `load` are the paths of actual series."""
    return replay_period(
        load_site(site_file),
        first,
        first + timedelta(days - 1),
        start_workers=workers,
        work_folder=work or site_file.parent / "work",
        actual_files=actual_files,
        on_day=on_day,
        live=live,
    )


def summary(replay):
    """What the command prints, with single blanks between the words."""
    console = Console(file=io.StringIO(), width=80)
    print_replay(console, replay)
    return " ".join(console.file.getvalue().split())


def figures(replay):
    """Its JSON, without what differs from run to run."""
    document = json.loads(to_json(replay))
    del document["timing"]
    return document
