"""The lowest and the highest load that a site's files hold."""

from contextlib import closing
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from connectors.http import HttpClient
from connectors.series.values import Series
from scheduler.domain.arrays import Floats
from scheduler.domain.horizon import iso
from scheduler.domain.inputs import Demand
from scheduler.domain.site import Site
from scheduler.grid.loads import LoadForecast, Loads, file_loads
from scheduler.intake.feeds.demand import demand_of
from scheduler.intake.feeds.sources import Receiver


class Level(NamedTuple):
    loads: Loads
    name: str
    """Such as `the highest load (at 18:00)`."""


def extreme_loads(site: Site) -> list[Level]:
    """By net demand, lowest first; one if both are the same. Without a file to read, the network file's own."""
    found = _candidates(site) if site.settings.load.source == "file" else []
    if not found:
        return [Level(file_loads(site.net), "the network file's own load")]
    lowest, highest = min(found, key=lambda each: each[0]), max(found, key=lambda each: each[0])
    named = {"lowest": lowest, "highest": highest} if lowest is not highest else {"series'": lowest}
    return [Level(loads, f"the {word} load (at {when})") for word, (_, when, loads) in named.items()]


def _candidates(site: Site) -> list[tuple[float, str, Loads]]:
    """Each block's two extremes, so that a long series is never in memory whole."""
    found = []
    with closing(Receiver(HttpClient(0))) as receiver:
        opened = receiver.open_file(site, "load")
        for block in [opened] if isinstance(opened, Series) else opened.blocks():
            demand = demand_of(block.columns, block.values.copy())
            if demand.known.any():
                total_mw, forecast = _total_mw(site, demand), LoadForecast(site.net, demand)
                for step in dict.fromkeys((int(np.nanargmin(total_mw)), int(np.nanargmax(total_mw)))):
                    if loads := forecast.at(step):
                        found.append((float(total_mw[step]), _when(block, step), loads))
    return found


def _total_mw(site: Site, demand: Demand) -> Floats:
    """Per step, the part of the net demand that varies; NaN without a forecast."""
    net, replaced = site.net, {("sgen", der.sgen) for der in site.register}
    signs = [
        (-1 if table == "sgen" else 1) * bool(net[table].in_service[index]) * ((table, index) not in replaced)
        if quantity == "p_mw"
        else 0
        for table, index, quantity in demand.columns
    ]
    given = [column.element for column in demand.columns if column.table == "load"]
    scaled_mw = file_loads(net)["load"].real[net.load.in_service.astype(bool) & ~net.load.index.isin(given)].sum()
    return np.where(demand.known, demand.values @ np.array(signs, float) + demand.scale * scaled_mw, np.nan)


def _when(block: Series, step: int) -> str:
    seconds = int(block.starts[step])
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}" if block.daily else iso(datetime.fromtimestamp(seconds, UTC))
