"""A price file of any kind: a saved reply, a market's export or a plain series, told apart by content."""

import re
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import datetime, tzinfo
from functools import partial

import numpy as np

from config.errors import InputError
from config.findings import Findings, listing, quoted
from config.formats import FileSettings
from config.sources import PriceSettings
from config.text import Source
from config.zones import zone_of
from connectors.prices import energy_charts, entsoe
from connectors.prices.market import MARKET_ZONE, rows_by_market_day, whole_market_days, without_zero_days
from connectors.replies import BadReply, saved_reply
from connectors.series.columns import PRICE, price_column
from connectors.series.reader import Column, Form, Picker, read_series
from connectors.series.values import Series
from connectors.tables.headings import plain, split_unit
from connectors.tables.rows import Row, tidy
from connectors.tables.table import Table, open_table
from connectors.tables.time_columns import series_header

_ENTSOE_HEADER = re.compile(r"mtu_.*day_ahead_price")
_SMARD_HEADER = re.compile(r"(datum_von_datum_bis|start_date_end_date|date_time_of_day|datum_uhrzeit)_.*eur_per_mwh")


def read_prices(
    source: Source,
    settings: PriceSettings,
    zone: tzinfo,
    formats: FileSettings,
    *,
    name: str | None = None,
    during: tuple[datetime, datetime] | None = None,
) -> Series:
    """All prices, or at least those `during` a period. `zone` is the site's, for times that state none."""
    name = name or str(source)
    if (text := saved_reply(source, name)) is not None:
        return _parse_reply(text, name, settings)
    with _open(source, name, formats) as table:
        header = plain(" ".join(table.header[:10]))
    form = Form("prices", rate_to_eur=settings.rate_to_eur)
    read = partial(read_series, source, name=name, during=during and whole_market_days(*during), form=form)
    # An export is written the market's way, whatever the site's own files are like.
    market_formats = FileSettings(encoding=formats.encoding, day_first=True)
    if _ENTSOE_HEADER.match(header):
        keep = partial(_is_coupled_auction, _chosen_area(source, name, formats, settings.zone))
        return without_zero_days(read(MARKET_ZONE, market_formats, pick=_subject(_pick_entsoe, settings), keep=keep))
    if _SMARD_HEADER.match(header) and "price_eur" not in header:
        return without_zero_days(_whole_hours(read(MARKET_ZONE, market_formats, pick=_subject(_pick_smard, settings))))
    series = read(
        zone, formats, pick=_subject(_pick, settings), form=form._replace(stamps=settings.stamps, unit=settings.unit)
    )
    return series if settings.source == "file" else without_zero_days(series)  # zeros that a user wrote are meant


def _parse_reply(text: str, name: str, settings: PriceSettings) -> Series:
    try:
        if text.startswith("<"):
            return entsoe.parse_prices(text, name, settings.zone, settings.rate_to_eur)
        return energy_charts.parse_prices(text, name, settings.rate_to_eur)
    except BadReply as error:
        raise Findings(name).fatal(str(error)) from None


def _open(source: Source, name: str, formats: FileSettings) -> AbstractContextManager[Table]:
    return open_table(source, Findings(name), formats, series_header, 'a "time" column and prices beside it')


def _subject(pick: Callable[..., Sequence[Column | None]], settings: PriceSettings) -> Picker:
    """A market's export has its own way to tell zones apart, so only a plain file may have a row for each."""
    prices = replace(price_column(), pick=partial(pick, settings), pick_keys=partial(_pick_zone, settings))
    return prices if pick is _pick else replace(prices, heading_of=None)


def _pick_zone(settings: PriceSettings, keys: Sequence[str], findings: Findings) -> Sequence[Column | None]:
    """In a file with a row for each zone, or for each of several series."""
    wanted = [zone_of(name) for name in (settings.column, settings.zone) if name]
    chosen = [key for zone in wanted for key in keys if zone.is_called(key) or plain(key) == plain(zone.name)]
    if any(map(price_column().knows_key, keys)) and not chosen:
        return price_column()(keys, findings)
    if not chosen and (len(keys) > 1 or settings.zone):
        raise _no_single_zone(findings, keys, settings.zone)
    return [Column(PRICE, measure="price") if key == (chosen or keys)[0] else None for key in keys]


def _pick(settings: PriceSettings, headings: Sequence[str], findings: Findings) -> Sequence[Column | None]:
    return price_column(_heading_of_zone(settings, headings) or settings.column)(headings, findings)


def _pick_smard(settings: PriceSettings, headings: Sequence[str], findings: Findings) -> Sequence[Column | None]:
    if not settings.column and not _heading_of_zone(settings, headings) and (settings.zone or len(headings) > 1):
        raise _no_single_zone(findings, [split_unit(heading).name for heading in headings], settings.zone)
    return _pick(settings, headings, findings)


def _pick_entsoe(settings: PriceSettings, headings: Sequence[str], findings: Findings) -> Sequence[Column | None]:
    day_ahead = next((heading for heading in headings if plain(heading).startswith("day_ahead_price")), None)
    return price_column(settings.column or day_ahead)(headings, findings)


def _heading_of_zone(settings: PriceSettings, headings: Sequence[str]) -> str | None:
    if not (wanted := settings.column or settings.zone):
        return None
    zone = zone_of(wanted)
    return next((heading for heading in headings if zone.is_called(split_unit(heading).name)), None)


def _chosen_area(source: Source, name: str, formats: FileSettings, zone: str | None) -> str:
    """The old site names the bidding zone in its header, and the new one in each row."""
    with _open(source, name, formats) as table:
        areas = {heading for heading in table.header if heading.upper().startswith("BZN|")}
        areas = areas or {_cells(table, row).get("area", "") for row in table.rows()} - {""}
    chosen = sorted(filter(zone_of(zone).is_called, areas) if zone else areas)
    if areas and len(chosen) != 1:
        raise _no_single_zone(table.findings, sorted(areas), zone)
    return chosen[0] if chosen else ""


def _is_coupled_auction(area: str, table: Table, row: Row) -> bool:
    cells = _cells(table, row)
    return cells.get("area", area) == area and re.findall(r"\d+", cells.get("sequence", "")) in ([], ["1"])


def _cells(table: Table, row: Row) -> dict[str, str]:
    return {heading.casefold(): tidy(cell) for heading, cell in zip(table.header, row.cells, strict=True)}


def _no_single_zone(findings: Findings, held: Sequence[str], zone: str | None) -> InputError:
    remedy = f"but prices.zone is {quoted(zone)}" if zone else "so set prices.zone to one of them"
    return findings.fatal(f"holds prices for {listing(held)}, {remedy}")


def _whole_hours(series: Series) -> Series:
    """SMARD's quarter-hour export of an hourly day has each price on the hour and blanks after it."""
    ends, kept = series.ends.copy(), np.ones(len(series.starts), dtype=bool)
    for _, rows in rows_by_market_day(series.starts):
        on_the_hour = series.starts[rows] % 3600 == 0
        if not on_the_hour.all() and np.isnan(series.values[rows][~on_the_hour]).all():
            kept[rows], ends[rows] = on_the_hour, series.starts[rows] + 3600
    return replace(series, starts=series.starts[kept], ends=ends[kept], values=series.values[kept])
