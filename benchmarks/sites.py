"""Write a benchmark site, and print the day to plan: python -m benchmarks.sites NAME FOLDER

Grids and profiles are SimBench's. Prices, ranks, works, batteries and forecasts are made up.
"""

import argparse
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandapower
import pandas as pd

from benchmarks.simbench_grids import DAY, PROFILE_DAY, ZONE, draft_of

RURAL = "1-MV-rural--2-sw"
WINTER_DAY, ERRORS_DAY, ERRORS_DAYS = date(2026, 1, 20), date(2026, 7, 1), 14
RISK = '[risk]\npct = 2\nactual = "actual.csv"'

_MV_BAND, _WIDE_BAND = "vm_min_pu = 0.90\nvm_max_pu = 1.055", "vm_min_pu = 0.90\nvm_max_pu = 1.10"
_NO_ORDER = 'priority = "none"'
_AS_RUN = """limits = "network"
outages = "outages.csv"
contingencies = ["trafo.0", "trafo.1"]
emergency_loading_pct = 120

[[grid.regulators]]
trafos = [0, 1]
vm_lower_pu = 1.005
vm_upper_pu = 1.025"""
_WORKS = (
    (time(9, 30), time(15), "line.0", "out", "cable joint"),
    (time(9, 30), time(15), "switch.193", "closed", "back-feed"),
    (time(12), time(20), "line.36", "60%", "hot soil"),
    (time(16), time(18, 15), "line.21", "out", "no back-feed"),
)


class Recipe(NamedTuple):
    write: Callable[[Path], Path]
    """Fills a folder, and returns the path of its site.toml."""
    day: date = DAY


def write_rural(
    folder: Path, *, day: date = DAY, profile_day: int = PROFILE_DAY, days: int = 1, allocation: str = ""
) -> Path:
    """99 buses at 20 kV and 102 DERs in one order, held back by the voltage."""
    return draft_of(RURAL, growth=1.5, day=day, profile_day=profile_day, days=days).write(folder, _MV_BAND, allocation)


def write_doubled(folder: Path, code: str, *, group_by_grid: bool = False) -> Path:
    """Any SimBench grid with every generator a DER of twice its size."""
    return draft_of(code, growth=2, group_by_grid=group_by_grid).write(folder, _WIDE_BAND)


def write_rural_works(folder: Path) -> Path:
    """Regulated, on the network's own limits, safe if a transformer trips, and with works during the day."""
    draft = draft_of(RURAL, growth=3, step_minutes=60, non_firm=_plants)
    draft.net.trafo["tap_changer_type"] = "Ratio"  # without it a tap does nothing
    rows = [[*(datetime.combine(DAY, clock, ZONE).isoformat() for clock in row[:2]), *row[2:]] for row in _WORKS]
    draft.files["outages.csv"] = pd.DataFrame(rows, columns=["start", "end", "element", "state", "reason"])
    return draft.write(folder, _AS_RUN, _NO_ORDER)


def write_hv_n1(folder: Path) -> Path:
    """A 110 kV mesh whose wind farms are non-firm, safe after the loss of any line or transformer."""
    draft = draft_of("1-HV-mixed--2-no_sw", growth=1, step_minutes=60, non_firm=lambda sgen: sgen.type == "Wind")
    grid = 'vm_min_pu = 0.90\nvm_max_pu = 1.15\ncontingencies = "all"\nemergency_loading_pct = 110'
    return draft.write(folder, grid, _NO_ORDER)


def write_rural_errors(folder: Path) -> Path:
    """Two weeks with wrong forecasts, after eight more to learn from. actual.csv holds the load that came.

    Demand is forecast by the week before, and a quarter of the small generators' output by the day before.
    """
    past_days, week = 56 + 7, 7 * 24
    first, days = ERRORS_DAY - timedelta(past_days), past_days + ERRORS_DAYS
    draft = draft_of(
        RURAL, growth=2, day=first, profile_day=200 - past_days, days=days, step_minutes=60, non_firm=_plants
    )
    actual = draft.load
    demand, small = actual.filter(regex="^load"), actual.filter(regex="^sgen")
    forecast = [demand.shift(week), 0.75 * small + 0.25 * small.shift(24), actual.filter(regex="^storage").shift(24)]
    draft.load, draft.generation = pd.concat(forecast, axis=1).iloc[week:], draft.generation.iloc[week:]
    draft.files["actual.csv"] = actual.iloc[week:]
    return draft.write(folder, _MV_BAND, _NO_ORDER, RISK)


def write_rural_storage(folder: Path) -> Path:
    """A winter day with six batteries of 5 MW, and a charging hub beside the first."""
    draft = draft_of(RURAL, growth=1.5, day=WINTER_DAY, profile_day=20, step_minutes=60, non_firm=_plants)
    sizes = {"kind": "battery", "capacity_mw": 5.0, "import_capacity_mw": 5.0, "firm_import_mw": 0.0}
    added = [{"id": f"B{bus}", "bus": bus, **sizes} for bus in (10, 23, 38, 60, 76, 90)]
    added.append({**added[0], "id": "HUB", "kind": "load", "capacity_mw": 0.0, "firm_import_mw": 0.2})
    for rank, der in enumerate(added, len(draft.register) + 1):
        der |= {"sgen": pandapower.create_sgen(draft.net, der.pop("bus"), 0.0), "priority": rank}
    draft.register = pd.concat([draft.register, pd.DataFrame(added)])
    return draft.write(folder, "vm_min_pu = 0.965\nvm_max_pu = 1.055", _NO_ORDER)


def _plants(sgen: pd.DataFrame) -> pd.Series:
    """All but the sums of small generators in the LV grids."""
    return sgen.type != "lv_RES"


SITES = {
    "rural": Recipe(write_rural),
    "rural-lv": Recipe(partial(write_doubled, code="1-MVLV-rural-all-2-sw", group_by_grid=True)),
    "hv-urban": Recipe(partial(write_doubled, code="1-HV-urban--2-sw")),
    "hv-mv-urban": Recipe(partial(write_doubled, code="1-HVMV-urban-all-2-sw", group_by_grid=True)),
    "rural-works": Recipe(write_rural_works),
    "hv-n1": Recipe(write_hv_n1),
    "rural-errors": Recipe(write_rural_errors, ERRORS_DAY),
    "rural-stacks": Recipe(partial(write_rural, allocation='order_scope = "constraint"')),
    "rural-storage": Recipe(write_rural_storage, WINTER_DAY),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", choices=SITES)
    parser.add_argument("folder", type=Path)
    options = parser.parse_args()
    SITES[options.name].write(options.folder)
    print(SITES[options.name].day)


if __name__ == "__main__":
    main()
