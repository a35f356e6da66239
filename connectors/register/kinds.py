"""The kinds of DER, and what registers call them."""

from connectors.tables.headings import plain

KINDS = ("pv", "wind", "chp", "fuel-cell", "battery", "load", "other")
UNFORECAST_KINDS = ("battery", "load")
"""These follow no weather, so it is normal that they have no generation forecast."""

_WORDS = {  # English, German, Dutch, French
    "pv": "pv solar photovoltaic photovoltaics photovoltaik solarenergie solare zon zonnepark solaire photovoltaïque",
    "wind": "wind windfarm windpark windenergie windkraft windturbine wka wea éolien éolienne eolien",
    "chp": "chp cogeneration cogen biomass biogas bioenergy biomasse bhkw kwk biomassa wkk cogénération",
    "fuel-cell": "fuelcell brennstoffzelle brandstofcel",
    "battery": "battery batteries bess storage batterie batteriespeicher speicher batterij opslag stockage",
    "load": "load demand consumer last verbraucher verbruiker consommateur",
    "other": "other hydro hydropower geothermal diesel sonstige wasser wasserkraft overig autre hydraulique",
}
_KIND_OF = {word: kind for kind, words in _WORDS.items() for word in words.split()}


def kind_of(text: str) -> str | None:
    """`Solar`, `Wind onshore` or `Fuel cell`. None for words that name no kind, or two, as `Solar + storage` does."""
    words = plain(text).replace("fuel_cell", "fuelcell").replace("combined_heat", "chp").split("_")
    named = {_KIND_OF[word] for word in words if word in _KIND_OF}
    return named.pop() if len(named) == 1 else None
