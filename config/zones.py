"""Bidding zones, by name and by EIC code."""

import re
from typing import NamedTuple

from config.findings import did_you_mean, quoted


class Zone(NamedTuple):
    name: str
    """As Energy-Charts spells it."""
    eic: str
    titles: tuple[str, ...] = ()
    """What exports call it."""

    def is_called(self, text: str) -> bool:
        return _key(text) in map(_key, (self.name, self.eic, *self.titles))


ZONES = (
    Zone("AT", "10YAT-APG------L", ("Österreich", "Austria")),
    Zone("BE", "10YBE----------2", ("Belgien", "Belgium")),
    Zone("BG", "10YCA-BULGARIA-R"),
    Zone("CH", "10YCH-SWISSGRIDZ", ("Schweiz", "Switzerland")),
    Zone("CZ", "10YCZ-CEPS-----N", ("Tschechien", "Czech Republic")),
    Zone("DE-AT-LU", "10Y1001A1001A63L", ("Germany/Austria/Luxembourg",)),
    Zone("DE-LU", "10Y1001A1001A82H", ("Deutschland/Luxemburg", "Germany/Luxembourg", "DE")),
    Zone("DK1", "10YDK-1--------W", ("Dänemark 1", "Denmark 1")),
    Zone("DK2", "10YDK-2--------M", ("Dänemark 2", "Denmark 2")),
    Zone("EE", "10Y1001A1001A39I"),
    Zone("ES", "10YES-REE------0"),
    Zone("FI", "10YFI-1--------U"),
    Zone("FR", "10YFR-RTE------C", ("Frankreich", "France")),
    Zone("GR", "10YGR-HTSO-----Y"),
    Zone("HR", "10YHR-HEP------M"),
    Zone("HU", "10YHU-MAVIR----U", ("Ungarn", "Hungary")),
    Zone("IT-North", "10Y1001A1001A73I", ("Italien (Nord)", "Northern Italy")),
    Zone("LT", "10YLT-1001A0008Q"),
    Zone("LV", "10YLV-1001A00074"),
    Zone("NL", "10YNL----------L", ("Niederlande", "Netherlands")),
    Zone("NO1", "10YNO-1--------2"),
    Zone("NO2", "10YNO-2--------T", ("Norwegen 2", "Norway 2")),
    Zone("NO3", "10YNO-3--------J"),
    Zone("NO4", "10YNO-4--------9"),
    Zone("NO5", "10Y1001A1001A48H"),
    Zone("PL", "10YPL-AREA-----S", ("Polen", "Poland")),
    Zone("PT", "10YPT-REN------W"),
    Zone("RO", "10YRO-TEL------P"),
    Zone("RS", "10YCS-SERBIATSOV"),
    Zone("SE1", "10Y1001A1001A44P"),
    Zone("SE2", "10Y1001A1001A45N"),
    Zone("SE3", "10Y1001A1001A46L"),
    Zone("SE4", "10Y1001A1001A47J", ("Schweden 4", "Sweden 4")),
    Zone("SI", "10YSI-ELES-----O", ("Slowenien", "Slovenia")),
    Zone("SK", "10YSK-SEPS-----K"),
)
_EIC = re.compile(r"\d\d[A-Z][A-Z0-9-]{13}")
_GERMANY_EIC = "10Y1001A1001A83F"


def known_zone(text: str) -> Zone | None:
    return next((zone for zone in ZONES if zone.is_called(text)), None)


def zone_of(text: str) -> Zone:
    """A zone that is not listed goes by the text itself."""
    return known_zone(text) or Zone(text, text)


def zone_problem(text: str, *, needs_eic: bool) -> str | None:
    """Why a service would not know this zone."""
    if text == _GERMANY_EIC:
        return f"{text} is Germany as a country, which has no prices; its bidding zone is DE-LU"
    if known_zone(text) or bool(_EIC.fullmatch(text)) == needs_eic:
        return None
    hint = did_you_mean(text, [zone.name for zone in ZONES]) or f"; give its {'EIC code' if needs_eic else 'name'}"
    return f"{quoted(text)} is no bidding zone that nonfirm knows{hint}"


def _key(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold().removeprefix("bzn|"))
