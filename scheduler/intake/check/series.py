"""Checking a series file whole: what it covers, what it lacks, and values that look like another unit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from config.errors import Problem
from config.findings import Findings, counted, listing
from connectors.register.kinds import UNFORECAST_KINDS
from connectors.register.terms import usual_mw
from connectors.replies import saved_reply
from connectors.series.columns import LOAD_SCALE, LOAD_TABLES, capacity_column, der_columns, load_columns
from connectors.series.reader import Picker, every_column, open_series
from connectors.series.values import DAY_SECONDS, Series, overlapping
from scheduler.domain.arrays import Floats
from scheduler.domain.horizon import Horizon, iso
from scheduler.domain.site import Site
from scheduler.intake.feeds.align import OWN_USE_SHARE
from scheduler.intake.feeds.outages import read_outage_file
from scheduler.intake.feeds.sources import Feed, form_of, path_of, read_file

_MARKET_CAP_EUR_PER_MWH = 10_000


@dataclass(frozen=True)
class _Range:
    low: float
    high: float

    @property
    def size(self) -> float:
        return max(abs(self.low), abs(self.high))


def check_series(site: Site, feed: Feed, tomorrow: Horizon, findings: Findings) -> None:
    path = path_of(site, feed)
    with findings.collecting(str(path)) as found:
        _doubt_coverage(_checked(site, feed, feed, path, found), tomorrow, found)


def check_outages_and_risk(site: Site, tomorrow: Horizon, findings: Findings, notes: Findings) -> None:
    settings = site.settings
    named = {"grid.outages": settings.grid.outages, "risk.actual": settings.risk.actual}
    for key, location in (named | {"risk.forecast": settings.risk.forecast}).items():
        if isinstance(location, Path):
            with findings.collecting(str(location)) as found:
                if key != "grid.outages":
                    _doubt_recency(_checked(site, "load", key, location, found), tomorrow, settings.risk.days, found)
                elif site.net is not None:
                    read_outage_file(site, location)
        elif location:
            notes.warn("its server was not asked; `nonfirm inputs` tries it", field=key)


def _doubt_recency(series: Series, tomorrow: Horizon, days: int, findings: Findings) -> None:
    recent = overlapping(series.starts, series.ends, tomorrow.start - timedelta(days), tomorrow.start)
    if not series.daily and recent.start >= recent.stop:
        findings.warn(f"has no row in the {counted(days, 'day')} before tomorrow, so it gives tomorrow no margins")


def _checked(site: Site, feed: Feed, key: str, path: Path, found: Findings) -> Series:
    """The file's outline, once its blanks and doubtful values are noted."""
    series, blanks = _outline(_blocks(site, feed, key, path))
    # The reader's own warnings are sentences already, each beginning with the file's name.
    found.warnings.extend(Problem(str(path), text.removeprefix(path.name).lstrip(":, ")) for text in series.warnings)
    if blanks.any():
        gappy = [name for name, count in zip(series.columns, blanks, strict=True) if count]
        found.warn(f"has {counted(blanks.sum(), 'blank value')}", field=listing(gappy))
    ranges = {name: _Range(*values) for name, values in zip(series.columns, series.values.T.tolist(), strict=True)}
    doubts = {"prices": _of_prices, "generation": _of_generation, "load": _of_load, "capacity": _of_capacity}[feed]
    for columns, cause in doubts(site, ranges):
        if columns:
            found.warn(cause, field=listing(columns))
    return series


def _outline(blocks: Iterator[Series]) -> tuple[Series, Floats]:
    """Every interval, but only each column's lowest and highest value; and each column's count of blanks."""
    starts, ends, extremes, blanks = [], [], [], []
    for block in blocks:
        starts.append(block.starts)
        ends.append(block.ends)
        extremes += [np.fmin.reduce(block.values, initial=np.nan), np.fmax.reduce(block.values, initial=np.nan)]
        blanks.append(np.isnan(block.values).sum(axis=0))
    values = np.array([np.fmin.reduce(extremes), np.fmax.reduce(extremes)])
    return replace(block, starts=np.concatenate(starts), ends=np.concatenate(ends), values=values), np.sum(blanks, 0)


def _blocks(site: Site, feed: Feed, key: str, path: Path) -> Iterator[Series]:
    if feed == "prices" or (feed == "generation" and saved_reply(path, str(path)) is not None):
        yield read_file(site, feed)
        return
    pick: Picker = every_column  # without a register or a network, the times and numbers can still be checked
    if feed == "capacity":
        pick = capacity_column
    elif feed == "generation" and len(site.register):
        pick = der_columns(site.register.ids)
    elif feed == "load" and site.net is not None:
        pick = load_columns(site.net)
    with open_series(
        path, site.settings.zone, site.settings.files, pick=pick, form=form_of(site.settings, key)
    ) as file:
        yield from file.blocks()


def _doubt_coverage(series: Series, tomorrow: Horizon, findings: Findings) -> None:
    def when(seconds: int) -> str:
        return (
            f"{seconds // 3600:02}:{seconds // 60 % 60:02}"
            if series.daily
            else iso(datetime.fromtimestamp(seconds, UTC))
        )

    starts, ends = series.starts.tolist(), series.ends.tolist()
    pairs = (
        zip([0, *ends], [*starts, DAY_SECONDS], strict=True) if series.daily else zip(ends, starts[1:], strict=False)
    )
    if holes := [f"from {when(end)} to {when(start)}" for end, start in pairs if end < start]:
        findings.warn(f"has no rows {listing(holes, 2)}; a plan for those times is degraded")
    if not starts:
        findings.warn("has no values")
    elif not series.daily and not (starts[0] <= tomorrow.start.timestamp() and tomorrow.end.timestamp() <= ends[-1]):
        findings.warn(f"runs from {when(starts[0])} to {when(ends[-1])}, which does not cover tomorrow")


Doubts = Iterator[tuple[list[str], str]]
"""The columns concerned, if any, and the cause."""


def _of_prices(site: Site, ranges: Mapping[str, _Range]) -> Doubts:
    yield (
        [name for name, values in ranges.items() if 0 < values.size < 1.5],
        "is never above 1.5 EUR/MWh; if it is in EUR/kWh, head the column price_eur_per_kwh",
    )
    yield (
        [name for name, values in ranges.items() if values.size > _MARKET_CAP_EUR_PER_MWH],
        f"goes beyond {_MARKET_CAP_EUR_PER_MWH:,} EUR/MWh; is it in cents, or in another currency?",
    )


def _of_generation(site: Site, ranges: Mapping[str, _Range]) -> Doubts:
    ders = [
        (der.id, der.capacity_mw, ranges[der.id]) for der in site.register if der.id in ranges and der.capacity_mw > 0
    ]
    unforecast = {der.id for der in site.register if der.kind in UNFORECAST_KINDS}
    yield (
        [name for name in site.register.ids if name not in ranges and name not in unforecast],
        "has no column, and so asks for its capacity",
    )
    yield (
        [name for name, capacity_mw, values in ders if values.high > 5 * capacity_mw],
        "goes over 5 times the capacity; if it is in kW, add [kW] to the heading",
    )
    yield (
        [
            name
            for name, capacity_mw, values in ders
            if values.low < -OWN_USE_SHARE * capacity_mw and name not in unforecast
        ],
        "is negative at times; export counts as positive",
    )
    running = [(name, values.high / capacity_mw) for name, capacity_mw, values in ders if values.high > 0]
    if all(share <= 0.002 for _, share in running):
        yield [name for name, _ in running], "stays below 0.2% of the capacity; is the register's capacity in kW?"


def _of_load(site: Site, ranges: Mapping[str, _Range]) -> Doubts:
    if site.net is None:
        return
    scale = ranges.get(LOAD_SCALE, _Range(1, 1))
    yield [LOAD_SCALE] * (scale.low < 0), "is negative at times, which makes every load feed in"
    expected_mw = {}
    for table in LOAD_TABLES:
        units = site.net[table]
        for index, p_mw, q_mvar, vn_kv in zip(
            units.index, units.p_mw, units.q_mvar, site.net.bus.vn_kv.reindex(units.bus), strict=True
        ):
            expected_mw[f"{table}.{index}"] = 50 * abs(complex(p_mw, q_mvar)) or usual_mw(vn_kv)
    elements = {name: name.rpartition(".")[0] for name in ranges if name != LOAD_SCALE}
    yield (
        [name for name, element in elements.items() if ranges[name].size > expected_mw[element]],
        "is far above the network file's value; if it is in kW or kvar, end the heading in p_kw or q_kvar",
    )
    replaced = {f"sgen.{der.sgen}" for der in site.register}
    yield (
        [name for name, element in elements.items() if element in replaced],
        "is not used, because a DER replaces that sgen; a DER's forecast belongs in the generation file",
    )


def _of_capacity(site: Site, ranges: Mapping[str, _Range]) -> Doubts:
    total_mw = site.register.capacity_mw.sum() or np.inf
    yield (
        [name for name, values in ranges.items() if values.high > 100 * total_mw],
        "goes over 100 times the capacity of all DERs; if it is in kW, head the column capacity_kw",
    )
    yield [name for name, values in ranges.items() if values.low < 0], "is negative at times, and counts as zero then"
