"""Benchmark sites from the grids and profiles of SimBench (https://simbench.de). Prices and ranks are made up."""

from collections.abc import Mapping
from datetime import date, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandapower
import pandas as pd
import simbench

from scheduler.domain.horizon import Horizon, midnight

ZONE = ZoneInfo("Europe/Amsterdam")
STEP_MINUTES = 15
DAY, PROFILE_DAY = date(2026, 7, 25), 206
"""A sunny, windy day with little load, and how many days of the profiles precede it."""
PROFILE_YEAR = 2016
"""The profiles run through its 366 days."""
RURAL, RURAL_LV = "1-MV-rural--2-sw", "1-MVLV-rural-all-2-sw"

_DECIMALS = 7
_NIGHT_TO_NOON_EUR_PER_MWH = (70, 65, 60, 58, 60, 70, 95, 120, 110, 85, 65, 50)
_NOON_TO_NIGHT_EUR_PER_MWH = (40, 38, 45, 60, 85, 120, 160, 175, 140, 112, 95, 80)
_KIND_OF_TYPE = {"PV": "pv", "Wind": "wind", "WP": "wind", "Biomass": "chp"}


def write_rural(folder: Path, *, day: date = DAY, profile_day: int = PROFILE_DAY, days: int = 1) -> Path:
    """99 buses at 20 kV and 102 DERs in one order, held back by the voltage."""
    return write_simbench_site(folder, RURAL, day=day, profile_day=profile_day, days=days, growth=1.5, vm_max_pu=1.055)


def write_rural_lv(folder: Path) -> Path:
    """The same with all its LV grids: 5,481 buses and 956 DERs, in one order per grid."""
    return write_simbench_site(folder, RURAL_LV, growth=2.0, group_by_grid=True)


def write_simbench_site(
    folder: Path,
    code: str,
    *,
    day: date = DAY,
    profile_day: int = PROFILE_DAY,
    days: int = 1,
    growth: float = 1.0,
    vm_max_pu: float = 1.10,
    group_by_grid: bool = False,
) -> Path:
    """Write a site named after `folder`, and return the path of its site.toml.

    Every static generator becomes a DER of `growth` times its size. The series cover `days` from `day` on, and begin
    `profile_day` days into the profiles.
    """
    horizon = Horizon.covering(midnight(day, ZONE), midnight(day + timedelta(days), ZONE), ZONE, STEP_MINUTES)
    times = [step.astimezone(ZONE) for step in horizon.steps]
    net = simbench.get_simbench_net(code)
    power = _take_profiles(net, profile_day * 24 * 60 // STEP_MINUTES, horizon.count)
    register = _register(net.sgen, growth, group_by_grid)
    generation_mw = np.clip(growth * power["sgen", "p_mw"][net.sgen.index].to_numpy(), 0, register.capacity_mw.values)
    hourly_price = _NIGHT_TO_NOON_EUR_PER_MWH + _NOON_TO_NIGHT_EUR_PER_MWH
    series = {
        "prices": {"price_eur_per_mwh": [hourly_price[time.hour] for time in times]},
        "generation": dict(zip(register.id, generation_mw.T, strict=True)),
        "load": {
            f"{table}.{element}.{quantity}": values.to_numpy()
            for (table, quantity), frame in power.items()
            if table in ("load", "storage")
            for element, values in frame.items()
        },
    }

    folder.mkdir(parents=True, exist_ok=True)
    pandapower.to_json(net, str(folder / "network.json"))
    register.to_csv(folder / "ders.csv", index=False)
    stamps = pd.Index([time.isoformat() for time in times], name="time")
    for name, columns in series.items():
        pd.DataFrame(columns, index=stamps).round(_DECIMALS).to_csv(folder / f"{name}.csv")
    settings = [
        f'name = "{folder.name}"\ntimezone = "{ZONE.key}"\nstep_minutes = {STEP_MINUTES}\n',
        f'[grid]\nnetwork = "network.json"\nders = "ders.csv"\nvm_max_pu = {vm_max_pu}\n',
        *(f'[{name}]\nsource = "file"\npath = "{name}.csv"\n' for name in series),
    ]
    site_file = folder / "site.toml"
    site_file.write_text("\n".join(settings), encoding="utf-8")
    return site_file


def _take_profiles(net: Any, first: int, count: int) -> Mapping[tuple[str, str], pd.DataFrame]:
    """Steps × elements in MW or Mvar, by table and quantity. The network is left without its profiles."""
    if not 0 <= first <= len(net.profiles["load"]) - count:
        raise ValueError(f"SimBench's profiles cover the 366 days of {PROFILE_YEAR} only")
    # Cut before scaling: a year of every element of a large grid takes gigabytes.
    net.profiles = {table: frame.iloc[first : first + count] for table, frame in net.profiles.items()}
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
