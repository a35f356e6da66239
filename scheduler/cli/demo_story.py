"""What happens in the live demo, a line for each change, on a terminal of 80 columns."""

from collections.abc import Mapping
from textwrap import wrap

from rich.console import Console
from rich.text import Text

from scheduler.daemon.demo_grid import Moment
from scheduler.domain import words
from scheduler.domain.site import Site

NOTABLE_MW = 0.1
_HEADING = "  Time      Cable  Export  "


class Story:
    def __init__(self, console: Console, site: Site) -> None:
        self._console, self._zone = console, site.settings.zone
        self._told: Moment | None = None
        console.print(f"\nLive control: {words.count(len(site.points), 'point')}, a cycle a second", style="bold")
        console.print("A simulated grid, which the daemon cannot see, now departs from the forecast.")
        console.print("The figures are the feeder's derated first cable, and all exports in MW.\n")
        console.print(_HEADING.rstrip(), style="bold")

    def tell(self, moment: Moment) -> None:
        told = self._told
        if told and _gist(told) == _gist(moment) and abs(_export_mw(moment) - _export_mw(told)) < NOTABLE_MW:
            return
        self._told = moment
        if not told or told.act != moment.act:
            self._console.print(Text(" " * len(_HEADING) + _load(moment), "bold"))
        text, style = _state(moment)
        clock = f"{moment.time.astimezone(self._zone):%H:%M:%S}"
        figures = f"  {clock}  {moment.head_loading_pct:4.0f}%  {_export_mw(moment):6.2f}  "
        lines = wrap(text, max(self._console.width - len(_HEADING), 20))
        self._console.print(Text.assemble(figures, (f"\n{' ' * len(_HEADING)}".join(lines), style)), soft_wrap=True)


def _gist(moment: Moment) -> object:
    return moment.act, bool(moment.breaches), list(moment.trimmed_mw), list(moment.released_mw)


def _export_mw(moment: Moment) -> float:
    return float(moment.truth.export_mw.sum())


def _load(moment: Moment) -> str:
    if not (departure_mw := moment.act.departure_mw):
        return "Demand is as forecast."
    return f"Net demand is {abs(departure_mw):g} MW {'below' if departure_mw < 0 else 'above'} the forecast."


def _state(moment: Moment) -> tuple[str, str]:
    if moment.breaches:
        return f"Breach: {moment.breaches[0]}", "red"
    if moment.trimmed_mw:
        return f"Trim: {_limits(moment.trimmed_mw)}", "yellow"
    if moment.released_mw:
        return f"Release, as a lease: {_limits(moment.released_mw)}", "green"
    return "The plan's limits are in force.", ""


def _limits(limit_mw: Mapping[str, float]) -> str:
    largest_first = sorted(limit_mw, key=lambda der: -limit_mw[der])
    return words.listed([f"{der} to {limit_mw[der]:.2f} MW" for der in largest_first], most=2)
