"""Numbers, names and lists as people read them, the same in terminals and on pages."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from scheduler.domain.plan import Reading

LIMITS = {"loading_pct": "loading limit", "vm_max_pu": "upper voltage limit", "vm_min_pu": "lower voltage limit"}


class Named(Protocol):
    """A plan, or anything else that knows the network's own names."""

    @property
    def element_names(self) -> Mapping[str, str]: ...


def printable(text: str) -> str:
    """Users' text on one line, with nothing in it that a terminal or XML would act on."""
    return "".join(character if character.isprintable() else " " for character in text)


def number(value: float) -> str:
    """At least three significant digits down to 0.01, and never an exponent."""
    size = abs(value)
    if size < 5e-5:
        return "0"
    decimals = sum(size < threshold for threshold in (999.95, 9.995, 0.9995, 0.09995))
    return f"{value:,.{decimals}f}"


def power(mw: float) -> str:
    return _in_unit(mw, "W")


def powers(values_mw: Iterable[float], capacity_mw: float) -> str:
    """One or a range, in the unit that suits a DER of this capacity."""
    factor, unit = (1000, "kW") if capacity_mw < 1 else (1, "MW")
    return between(values_mw, lambda mw: f"{number(mw * factor)} {unit}")


def energy(mwh: float) -> str:
    return _in_unit(mwh, "Wh")


def money(eur: float) -> str:
    return f"{eur:z,.{0 if abs(eur) >= 100 else 2}f} EUR"


def percent(value: float) -> str:
    """Whole percents, but neither a little nor nearly all is rounded away."""
    return "<1%" if 0 < value < 0.5 else ">99%" if 99.5 <= value < 99.995 else f"{value:z.0f}%"


def level(quantity: str, value: float) -> str:
    """A loading or a voltage."""
    return f"{value:.1f}%" if quantity == "loading_pct" else f"{value:.3f} p.u."


def bound(reading: Reading) -> str:
    return f"{round(reading.bound, 1):g}%" if reading.quantity == "loading_pct" else f"{reading.bound:.3f} p.u."


def margin(quantity: str, size: float) -> str:
    return f"{size:.1f} points" if quantity == "loading_pct" else f"{size:.4f} p.u."


def case(reading: Reading, *, edge: bool = True) -> str:
    """` if trafo 0 trips`, with its leading space; nothing for the grid as its file has it."""
    name = reading.case and str(reading.case if edge else replace(reading.case, edge=None))
    return f" {printable(name)}" if name else ""


def element(plan: Named, key: str) -> str:
    """`line 3`, with the network file's own name for it where that says more."""
    name = printable(plan.element_names.get(key, "")).strip()
    return printable(key) if name.lower() in ("", key) else f"{printable(key)} ({name})"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def listed(items: Sequence[str], most: int = 4) -> str:
    """`a, b and c`, or the first few and how many more."""
    shown = list(items) if len(items) <= most else [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def between(values: Iterable[float], spell: Callable[[float], str]) -> str:
    """`2.00 MW` if all read the same, else `1.00 to 2.00 MW`."""
    ordered = sorted(values)
    low, high = spell(ordered[0]), spell(ordered[-1])
    if low == high:
        return low
    unit = "".join(high.partition(" ")[1:]) or "%"
    return f"{low.removesuffix(unit)} to {high}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:].removesuffix(".") + "."


def _in_unit(mega: float, unit: str) -> str:
    return f"{number(mega * 1000)} k{unit}" if 0 < abs(mega) < 0.1 else f"{number(mega)} M{unit}"
