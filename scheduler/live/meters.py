"""What a site's meters can be expected to do, and where a DSO usually has them."""

from typing import Any

import numpy as np

from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.points import Point
from scheduler.domain.site import Site
from scheduler.domain.standing import split_element

FLOW_ACCURACY_PCT, VOLTAGE_ACCURACY_PCT = 1.0, 0.2
"""Standard errors, of the reading, for a point that states none."""
_LEAST_READING = 0.1  # of the rating: no meter is better than it is there

POSITIONS = ("closed", "tap_pos")
VOLTAGES = ("vm_pu", "vm_kv")


def side_of(point: Point) -> str:
    return point.side or ("from" if point.element.startswith("line") else "hv")


def bus_of(net: Any, point: Point) -> int:
    table, index = split_element(point.element)
    return index if table == "bus" else int(net[table].at[index, f"{side_of(point)}_bus"])


def rating_of(net: Any, point: Point) -> float:
    """The element's rated flow, or its bus's rated voltage, in the point's unit."""
    table, index = split_element(point.element)
    vn_kv = float(net.bus.at[bus_of(net, point), "vn_kv"])
    if point.quantity in VOLTAGES:
        return vn_kv if point.quantity == "vm_kv" else 1.0
    row = net[table].loc[index]
    if table == "line":
        rated_mva = row.max_i_ka * row.parallel * vn_kv * 3**0.5
    else:
        rated_mva = row.sn_mva * row.parallel if table == "trafo" else row[f"sn_{side_of(point)}_mva"]
    rated_mva = float(rated_mva) if 0 < rated_mva < vn_kv * 20 else vn_kv  # unrated, or given a huge stand-in
    return rated_mva / vn_kv / 3**0.5 if point.quantity == "i_ka" else rated_mva


def accuracy_of(point: Point) -> float:
    return (point.accuracy_pct or (VOLTAGE_ACCURACY_PCT if point.quantity in VOLTAGES else FLOW_ACCURACY_PCT)) / 100


def standard_error(value: Floats, rating: Floats, accuracy: Floats | float = FLOW_ACCURACY_PCT / 100) -> Floats:
    return accuracy * np.maximum(np.abs(value), _LEAST_READING * rating)


class Meters:
    """The points that measure a flow or a voltage. Arrays are per meter."""

    def __init__(self, site: Site) -> None:
        self.points = tuple(point for point in site.points if point.quantity not in POSITIONS)
        self.rating: Floats = np.array([rating_of(site.net, point) for point in self.points])
        self.accuracy: Floats = np.array([accuracy_of(point) for point in self.points])
        self.is_voltage: Mask = np.array([point.quantity in VOLTAGES for point in self.points], bool)
        self.has_dead_band: Mask = np.array([point.ioa is not None for point in self.points], bool)
        """IEC 104 reports by exception, so the same value again is no sign of a fault."""

    def __len__(self) -> int:
        return len(self.points)

    def error(self, value: Floats) -> Floats:
        return standard_error(value, self.rating, self.accuracy)

    def is_impossible(self, value: Floats) -> Mask:
        """No grid in service shows such a value."""
        size = value / self.rating
        return np.where(self.is_voltage, np.abs(size - 1) > 0.3, np.abs(size) > 3)


def substation(net: Any) -> tuple[list[str], set[int]]:
    """The transformers at the level of the source, and the busbars that they feed: without any, the source's own."""
    trafos, busbars = [], set()
    top_kv = net.bus.vn_kv[net.ext_grid.bus].min()
    for table, sides in (("trafo", ("lv",)), ("trafo3w", ("mv", "lv"))):
        main = net[table][net[table].in_service & (net.bus.vn_kv[net[table].hv_bus].to_numpy() >= top_kv)]
        trafos += [f"{table} {index}" for index in main.index]
        busbars |= {int(bus) for side in sides for bus in main[f"{side}_bus"]}
    return trafos, busbars or set(net.ext_grid.bus.tolist())


def usual_points(site: Site) -> tuple[Point, ...]:
    """Power at the main transformers and the feeder heads, and the voltage of the busbars between them."""
    net = site.net
    trafos, busbars = substation(net)
    flows, joined = [(trafo, "hv") for trafo in trafos], set(busbars)
    couplers = net.switch.loc[net.switch.et == "b", ["bus", "element"]].to_numpy().tolist()
    while more := {bus for pair in couplers if joined.intersection(pair) for bus in pair} - joined:
        joined |= more
    for index, line in net.line[net.line.in_service].iterrows():
        if (line.from_bus in joined) != (line.to_bus in joined):
            flows.append((f"line {index}", "from" if line.from_bus in joined else "to"))
    return (
        *(Point(f"bus{bus}.v", f"bus {bus}", "vm_pu") for bus in sorted(busbars)),
        *(
            Point(f"{element.replace(' ', '')}.{quantity[0]}", element, quantity, side=side)
            for element, side in flows
            for quantity in ("p_mw", "q_mvar")
        ),
    )
