"""A price file of any kind: a saved reply, a market's export or a plain series, told apart by content."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, tzinfo
from functools import partial

import numpy as np

from config.findings import Findings, listing, quoted
from config.formats import FileSettings
from config.sources import PriceSettings
from config.text import Source
from config.zones import zone_of
from connectors.prices import energy_charts, entsoe
from connectors.prices.market import MARKET_ZONE, rows_by_market_day, whole_market_days, without_zero_days
from connectors.replies import BadReply, saved_reply
from connectors.series import Series
from connectors.series_columns import price_column
from connectors.series_reader import Column, read_series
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
        return _parse_reply(text, name, settings.zone)
    header = _header(source, name, formats)
    read = partial(read_series, source, name=name, during=during and whole_market_days(*during))
    # An export is written the market's way, whatever the site's own files are like.
    market_formats = FileSettings(encoding=formats.encoding, day_first=True)
    if _ENTSOE_HEADER.match(header):
        pick = partial(_pick_entsoe, settings)
        return without_zero_days(read(MARKET_ZONE, market_formats, pick=pick, keep=_EntsoeRows(settings.zone)))
    if _SMARD_HEADER.match(header) and "price_eur" not in header:
        return without_zero_days(_whole_hours(read(MARKET_ZONE, market_formats, pick=partial(_pick_smard, settings))))
    series = read(zone, formats, pick=partial(_pick, settings))
    return series if settings.source == "file" else without_zero_days(series)  # zeros that a user wrote are meant


def _parse_reply(text: str, name: str, zone: str | None) -> Series:
    try:
        return entsoe.parse_prices(text, name, zone) if text.startswith("<") else energy_charts.parse_prices(text, name)
    except BadReply as error:
        raise Findings(name).fatal(str(error)) from None


def _header(source: Source, name: str, formats: FileSettings) -> str:
    with open_table(source, Findings(name), formats, series_header, 'a "time" column and prices beside it') as table:
        return plain(" ".join(table.header[:10]))


def _pick(settings: PriceSettings, headings: Sequence[str], findings: Findings) -> Sequence[Column | None]:
    return price_column(_heading_of_zone(settings, headings) or settings.column)(headings, findings)


def _pick_smard(settings: PriceSettings, headings: Sequence[str], findings: Findings) -> Sequence[Column | None]:
    if not settings.column and not _heading_of_zone(settings, headings) and (settings.zone or len(headings) > 1):
        zones = listing(split_unit(heading).name for heading in headings)
        remedy = f"none for {quoted(settings.zone)}" if settings.zone else "zone under [prices] picks one"
        raise findings.fatal(f"has prices for {zones}; {remedy}")
    return _pick(settings, headings, findings)


def _pick_entsoe(settings: PriceSettings, headings: Sequence[str], findings: Findings) -> Sequence[Column | None]:
    for area in (heading for heading in headings if heading.upper().startswith("BZN|")):  # the old site
        if settings.zone and not zone_of(settings.zone).is_called(area):
            raise findings.fatal(f"holds prices for {quoted(area)}, but prices.zone is {quoted(settings.zone)}")
    day_ahead = next((heading for heading in headings if plain(heading).startswith("day_ahead_price")), None)
    return price_column(settings.column or day_ahead)(headings, findings)


def _heading_of_zone(settings: PriceSettings, headings: Sequence[str]) -> str | None:
    if not (wanted := settings.column or settings.zone):
        return None
    zone = zone_of(wanted)
    return next((heading for heading in headings if zone.is_called(split_unit(heading).name)), None)


class _EntsoeRows:
    """Passes the rows of one zone's coupled auction, and refuses any currency but the euro."""

    def __init__(self, zone: str | None) -> None:
        self._zone = zone_of(zone) if zone else None
        self._first_area = ""

    def __call__(self, table: Table, row: Row) -> bool:
        cells = {heading.casefold(): tidy(cell) for heading, cell in zip(table.header, row.cells, strict=True)}
        if (currency := cells.get("currency", "")).upper() not in ("EUR", ""):
            raise table.findings.fatal(f"prices are in {quoted(currency)}, not EUR", row.number)
        if area := cells.get("area"):
            self._first_area = self._first_area or area
            if self._zone and not self._zone.is_called(area):
                return False
            if not self._zone and area != self._first_area:
                raise table.findings.fatal("holds several zones; zone under [prices] picks one", row.number)
        return re.findall(r"\d+", cells.get("sequence", "")) in ([], ["1"])


def _whole_hours(series: Series) -> Series:
    """SMARD's quarter-hour export of an hourly day has each price on the hour and blanks after it."""
    ends, kept = series.ends.copy(), np.ones(len(series.starts), dtype=bool)
    for _, rows in rows_by_market_day(series.starts):
        on_the_hour = series.starts[rows] % 3600 == 0
        if not on_the_hour.all() and np.isnan(series.values[rows][~on_the_hour]).all():
            kept[rows], ends[rows] = on_the_hour, series.starts[rows] + 3600
    return replace(series, starts=series.starts[kept], ends=ends[kept], values=series.values[kept])
