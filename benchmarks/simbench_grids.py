"""The grids and profiles of SimBench (https://simbench.de) as the tables of a site. Prices and ranks are made up."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandapower
import pandas as pd
import simbench

ZONE = ZoneInfo("Europe/Amsterdam")
DAY, PROFILE_DAY = date(2026, 7, 25), 206
"""A sunny, windy day with little load, and how many days of the profiles precede it."""
PROFILE_YEAR = 2016
"""The profiles run through its 366 days."""

_PROFILE_MINUTES = 15
_DECIMALS = 7
_NIGHT_TO_NOON_EUR_PER_MWH = (70, 65, 60, 58, 60, 70, 95, 120, 110, 85, 65, 50)
_NOON_TO_NIGHT_EUR_PER_MWH = (40, 38, 45, 60, 85, 120, 160, 175, 140, 112, 95, 80)
_KIND_OF_TYPE = {"PV": "pv", "Wind": "wind", "WP": "wind", "Biomass": "chp"}


@dataclass
class Draft:
    """A site before it is written. Series are indexed by the local start of each step."""

    net: Any
    register: pd.DataFrame
    generation: pd.DataFrame
    load: pd.DataFrame
    files: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Further tables and series, by file name."""

    def write(self, folder: Path, grid: str, allocation: str = "", tables: str = "") -> Path:
        """Write a site named after `folder`, with the given TOML, and return the path of its site.toml."""
        steps = self.load.index
        hourly_price = np.array(_NIGHT_TO_NOON_EUR_PER_MWH + _NOON_TO_NIGHT_EUR_PER_MWH)
        prices = pd.DataFrame({"price_eur_per_mwh": hourly_price[steps.hour]}, index=steps)
        series = {"prices": prices, "generation": self.generation, "load": self.load}

        folder.mkdir(parents=True, exist_ok=True)
        pandapower.to_json(self.net, str(folder / "network.json"))
        files = {"ders.csv": self.register, **{f"{name}.csv": frame for name, frame in series.items()}, **self.files}
        for name, frame in files.items():
            if isinstance(frame.index, pd.DatetimeIndex):
                frame = frame.round(_DECIMALS).set_axis(frame.index.map(pd.Timestamp.isoformat))
                frame = frame.reset_index(names="time")
            frame.to_csv(folder / name, index=False)
        step_minutes = (steps[1] - steps[0]) // timedelta(minutes=1)
        settings = [
            f'name = "{folder.name}"\ntimezone = "{ZONE.key}"\nstep_minutes = {step_minutes}',
            f'[grid]\nnetwork = "network.json"\nders = "ders.csv"\n{grid}',
            allocation and f"[allocation]\n{allocation}",
            *(f'[{name}]\nsource = "file"\npath = "{name}.csv"' for name in series),
            tables,
        ]
        site_file = folder / "site.toml"
        site_file.write_text("\n\n".join(filter(None, settings)) + "\n", encoding="utf-8")
        return site_file


def draft_of(
    code: str,
    *,
    growth: float,
    day: date = DAY,
    profile_day: int = PROFILE_DAY,
    days: int = 1,
    step_minutes: int = 15,
    non_firm: Callable[[pd.DataFrame], pd.Series] | None = None,
    group_by_grid: bool = False,
) -> Draft:
    """The static generators that `non_firm` picks, by default all, become DERs of `growth` times their size.

    The series cover `days` from `day` on, and begin `profile_day` days into the profiles.
    """
    steps = pd.date_range(day, day + timedelta(days), freq=f"{step_minutes}min", tz=ZONE, inclusive="left")
    net = simbench.get_simbench_net(code)
    power = _take_profiles(net, profile_day, steps)
    ders = net.sgen[non_firm(net.sgen)] if non_firm else net.sgen
    register = _register(ders, growth, group_by_grid)
    generation_mw = np.clip(growth * power["sgen", "p_mw"][ders.index].to_numpy(), 0, register.capacity_mw.values)
    load = {
        f"{table}.{element}.{quantity}": values.to_numpy()
        for (table, quantity), frame in power.items()
        for element, values in frame.items()
        if table in ("load", "storage") or (table == "sgen" and element not in ders.index)
    }
    return Draft(net, register, pd.DataFrame(generation_mw, steps, list(register.id)), pd.DataFrame(load, steps))


def _take_profiles(net: Any, profile_day: int, steps: pd.DatetimeIndex) -> Mapping[tuple[str, str], pd.DataFrame]:
    """Steps × elements in MW or Mvar, by table and quantity. The network is left without its profiles."""
    rows = (timedelta(profile_day) + (steps - steps[0])) // timedelta(minutes=_PROFILE_MINUTES)
    if rows[0] < 0 or rows[-1] >= len(net.profiles["load"]):
        raise ValueError(f"SimBench's profiles cover the 366 days of {PROFILE_YEAR} only")
    # Cut before scaling: a year of every element of a large grid takes gigabytes.
    net.profiles = {table: frame.iloc[rows] if len(frame) else frame for table, frame in net.profiles.items()}
    power = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    del net["profiles"], net["loadcases"]
    return power


def _register(sgen: pd.DataFrame, growth: float, group_by_grid: bool) -> pd.DataFrame:
    columns = {
        "id": "G" + sgen.index.astype(str),
        "sgen": sgen.index,
        "kind": sgen.type.str.partition("_")[0].map(_KIND_OF_TYPE).fillna("other"),
        "capacity_mw": (growth * sgen.p_mw).round(_DECIMALS),
        "priority": 1 + np.random.default_rng(1).permutation(len(sgen)),
    }
    if group_by_grid:
        columns["group"] = sgen.name.str.partition(" ")[0]  # SimBench's names begin with their grid's
    return pd.DataFrame(columns)
