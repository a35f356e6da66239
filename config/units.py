"""The units that a series may be in, however they are spelt."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

Measure = Literal["power", "reactive", "price", "share"]

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_CODES = "eur gbp pln sek nok dkk chf czk huf ron bgn rsd uah usd try mkd bam isk mdl gel aud nzd cad"
_SIGNS = {"€": " eur ", "euro": "eur", "£": " gbp ", "$": " usd ", "zł": "pln", "kč": "czk", "%": " pct ", "/": " per "}
_POWER = ("p_k", "p_m")  # `p_kwh` is no price in pence
_MONEY = (
    {code: (code.upper(), 1.0) for code in _CODES.split()}
    | {"kr": ("crowns", 1.0), "currency": ("", 1.0)}
    | dict.fromkeys(("ct", "cent", "cents", "eurct", "eurcent"), ("EUR", 0.01))
    | dict.fromkeys(("p", "pence"), ("GBP", 0.01))
    | dict.fromkeys(("öre", "øre", "ore"), ("crowns", 0.01))
    | {"gr": ("PLN", 0.01), "rp": ("CHF", 0.01)}
)


class Unit(NamedTuple):
    measure: Measure
    factor: float
    """To MW, Mvar, a price per MWh, or a plain factor."""
    energy: bool = False
    """The factor gives MWh or Mvarh in the row's interval."""
    currency: str = ""


def words_of(text: str) -> list[str]:
    text = text.casefold()
    for sign, word in _SIGNS.items():
        text = text.replace(sign, word)
    return re.findall(r"[^\W_]+", text)


@lru_cache(maxsize=256)
def unit_of(text: str) -> Unit | None:
    """`kW`, `MWh per interval`, `kvarh`, `%`, `ct/kWh`, `£/MWh`, or a currency alone for one per MWh."""
    name = "_".join(words_of(text[:100]))
    if power := re.fullmatch(r"([kmg]?)(w|var)(?:p|(h)(?:_per_(?:h|hour)(?P<rate>)|_per_(?:interval|period))?)?", name):
        energy = bool(power[3]) and power["rate"] is None
        return Unit("power" if power[2] == "w" else "reactive", _PREFIXES[power[1]], energy)
    if (rate := re.fullmatch(r"([kmg]?(?:w|var))h_per_([1-9]\d?)_?min", name)) and (unit := unit_of(rate[1])):
        return unit._replace(factor=unit.factor * 60 / int(rate[2]))
    if name in ("pct", "percent", "pu", "p_u"):
        return Unit("share", 0.01 if name in ("pct", "percent") else 1.0)
    if (price := re.fullmatch(r"([^_]+)_(?:per_)?([km])wh", name)) and price[1] in _MONEY and name[:3] not in _POWER:
        currency, worth = _MONEY[price[1]]
        return Unit("price", worth * (1000 if price[2] == "k" else 1), currency=currency)
    if name in _CODES.split():
        return Unit("price", 1.0, currency=name.upper())
    return None


def in_euros(currency: str, rate_to_eur: float | None) -> float:
    """What one unit of it is worth. A rate serves a price that names no currency, too. Raises ValueError."""
    if currency == "EUR" or not (currency or rate_to_eur):
        return 1.0
    if rate_to_eur is None:
        raise ValueError(f"prices are in {currency}, not EUR; set prices.rate_to_eur to what 1 {currency} is in euros")
    return rate_to_eur
