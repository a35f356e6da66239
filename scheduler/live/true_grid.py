"""A simulated true grid, for replay and the demo: pandapower at a load and switching that live control cannot see."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from scheduler.domain.arrays import Floats
from scheduler.domain.plan import Reading
from scheduler.domain.points import DerReading, Measurement, Point
from scheduler.domain.site import Site
from scheduler.domain.standing import Regulator, Switching, split_element
from scheduler.grid.case import worst_first
from scheduler.grid.judge import Judge
from scheduler.grid.loads import Loads
from scheduler.grid.network import Grid
from scheduler.grid.switching import switch
from scheduler.live.meters import POSITIONS, accuracy_of, rating_of, side_of, standard_error

_MAX_TAP_MOVES = 40


@dataclass(frozen=True, eq=False)
class Truth:
    export_mw: Floats
    """Per DER; zero where it has no supply."""
    measurements: Mapping[str, Measurement]
    telemetry: Mapping[str, DerReading]
    breaches: tuple[Reading, ...] | None
    """In the grid as it stands, the worst first, without those that are inherited. None without a power flow."""


class TrueGrid:
    """Taps keep their position from one run to the next. The same seed and runs give the same noise."""

    def __init__(self, site: Site, *, seed: int = 0, noise: float = 1.0) -> None:
        """`noise` is a factor on each meter's standard error."""
        self._site, self._noise = site, noise
        self.reseed(seed)
        self._rating = np.array([0 if p.quantity in POSITIONS else rating_of(site.net, p) for p in site.points])
        self._accuracy = np.array([0 if p.quantity in POSITIONS else accuracy_of(p) for p in site.points])
        self._standing: _Standing | None = None
        self._last: tuple[object, Any] = None, None

    def reseed(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)

    def run(
        self,
        loads: Loads,
        export_mw: Floats,
        now: datetime,
        switching: Switching = (),
        available_mw: Floats | None = None,
    ) -> Truth:
        """A negative export is an import. Telemetry has `available_mw` if it is given."""
        if self._standing is None or self._standing.switching != switching:
            self._standing = _Standing(self._site, switching, self._standing)
        export_mw = np.where(self._standing.grid.circuit.supplied, export_mw, 0.0)
        key = switching, export_mw.tobytes(), [mva.tobytes() for mva in loads.values()]
        if key != self._last[0]:
            self._last = key, self._standing.solve(loads, export_mw)
        values, breaches = self._last[1]
        register = self._site.register
        size_mw = np.maximum(register.capacity_mw, register.import_capacity_mw)
        sent = self._noisy(values, standard_error(values, self._rating, self._accuracy))
        reported_mw = self._noisy(export_mw, standard_error(export_mw, size_mw) * (export_mw != 0))
        available = [None] * len(register) if available_mw is None else available_mw.tolist()
        return Truth(
            export_mw,
            {
                point.id: Measurement(now, None if math.isnan(value) else value / point.scale)
                for point, value in zip(self._site.points, sent, strict=True)
            },
            {der: DerReading(now, reported_mw[column], available[column]) for column, der in enumerate(register.ids)},
            breaches,
        )

    def _noisy(self, values: Floats, error: Floats) -> Any:
        return (values + self._noise * error * self._random.standard_normal(len(values))).tolist()


class _Standing:
    """The grid in one switching state."""

    def __init__(self, site: Site, switching: Switching, before: "_Standing | None") -> None:
        self.switching, self._site = switching, site
        net = copy.deepcopy(site.net)
        switch(net, switching)
        for table, index in (split_element(trafo) for regulator in site.regulators for trafo in regulator.trafos):
            net[table].at[index, "tap_changer_type"] = "Ratio"
            if before:
                net[table].at[index, "tap_pos"] = before._judge.net[table].at[index, "tap_pos"]
        fixed = replace(site, net=net, regulators=(), contingencies=())
        self.grid = Grid(fixed)
        self._judge: Judge = Judge(fixed)

    def solve(self, loads: Loads, export_mw: Floats) -> tuple[Floats, tuple[Reading, ...] | None]:
        """The points' exact values, and the breaches."""
        net, gauges = self._regulated(loads, export_mw), self.grid.gauges
        if net is None:
            return np.full(len(self._site.points), np.nan), None
        read, values = np.array([_read(net, point) for point in self._site.points], float), gauges.read(net)
        broken = values > gauges.limit + gauges.tolerance
        if broken.any():
            taps = {table: net[table].tap_pos.copy() for table in ("trafo", "trafo3w")}
            for base_mw in {mw.tobytes(): mw for mw in (0 * export_mw, self._site.register.floor_mw)}.values():
                if self._regulated(loads, base_mw) is not None:
                    base = gauges.read(net)
                    broken &= (base <= gauges.limit) | (values > base + gauges.wide_tolerance)
            if self._site.regulators:
                for table, positions in taps.items():
                    net[table]["tap_pos"] = positions
        return read, worst_first(gauges.reading(n, values[n], gauges.limit[n]) for n in np.flatnonzero(broken).tolist())

    def _regulated(self, loads: Loads, export_mw: Floats) -> Any | None:
        regulators = self._site.regulators
        for _ in range(_MAX_TAP_MOVES):
            net = self._judge.run(loads, export_mw, afresh=bool(regulators))
            if net is None or not sum(_move_tap(net, regulator) for regulator in regulators):
                return net
        return self._judge.run(loads, export_mw, afresh=True)  # a band narrower than one tap is never met


def _move_tap(net: Any, regulator: Regulator) -> bool:
    vm_pu = net.res_bus.vm_pu.at[regulator.bus]
    wanted, moved = int(vm_pu < regulator.vm_lower_pu) - int(vm_pu > regulator.vm_upper_pu), False
    for table, index in map(split_element, regulator.trafos if wanted else ()):
        trafo = net[table].loc[index]
        position = trafo.tap_pos + wanted * np.sign(trafo.tap_step_percent) * (-1 if trafo.tap_side == "hv" else 1)
        if trafo.in_service and not (position < trafo.tap_min or position > trafo.tap_max):
            net[table].at[index, "tap_pos"], moved = position, True
    return moved


def _read(net: Any, point: Point) -> float:
    table, index = split_element(point.element)
    if point.quantity in POSITIONS:
        return float(net[table].at[index, point.quantity])
    if table == "bus":
        value = net.res_bus.vm_pu.at[index] * (net.bus.vn_kv.at[index] if point.quantity == "vm_kv" else 1)
    else:
        value = net[f"res_{table}"].at[index, point.quantity.replace("_", f"_{side_of(point)}_")]
    return float(np.nan_to_num(value))  # a meter without supply shows zero
