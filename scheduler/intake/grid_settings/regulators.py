"""The regulators of `[[grid.regulators]]`, and those that the network file's own controllers make."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from config.findings import Findings, listing
from config.planning import GridSettings, RegulatorSettings
from connectors.network.controllers import NOT_RUN, tap_controls
from connectors.network.elements import ElementFinder, Elements
from scheduler.domain.standing import Regulator, split_element
from scheduler.intake.grid_settings.meshes import busbars, held_buses, mesh_doubts, opposed
from scheduler.intake.grid_settings.tap_changers import free_taps, tap_fault, tap_range

KEY = "grid.regulators"


def regulators_of(grid: GridSettings, net: Any, findings: Findings) -> tuple[Regulator, ...]:
    """One for each bus that is held. Their transformers in `net` are changed so that pandapower moves their taps.

    Those of coupled buses stay apart, since works may open the coupler. Planning joins them while it is closed.
    """
    controls, in_network = tap_controls(net), findings.about(str(grid.network))
    if grid.taps == "fixed":
        if grid.regulators:
            findings.warn('is not used, because grid.taps is "fixed"', field=KEY)
        if controls:
            controllers = listing(dict.fromkeys(control.controller for control in controls))
            in_network.warn(f'{NOT_RUN}, because grid.taps is "fixed"', field=f"controller {controllers}")
        return ()
    if not (grid.regulators or controls):
        return ()
    finder = _Finder(net)
    regulators: dict[int, Regulator] = {}
    listed: dict[int, Regulator] = {}
    for regulator in finder.listed(grid, findings):
        if (other := listed.setdefault(finder.busbar[regulator.bus], regulator)) is not regulator:
            findings.warn(f"{opposed([other.trafos[0], regulator.trafos[0]])}; they are planned as one", field=KEY)
        regulators[regulator.bus] = _joined(regulators.get(regulator.bus), regulator)
    for regulator in finder.controlled(in_network):
        if given := listed.get(finder.busbar[regulator.bus]):  # site.toml has the last word on the band
            regulator = replace(given, trafos=regulator.trafos, bus=regulator.bus)
        regulators[regulator.bus] = _joined(regulators.get(regulator.bus), regulator)
    found = tuple(regulators.values())
    free_taps(net, [trafo for regulator in found for trafo in regulator.trafos], in_network)
    for doubt in (*_doubts(grid, net, found), *mesh_doubts(net, found)):
        findings.warn(doubt, field=KEY)
    return found


def _joined(first: Regulator | None, second: Regulator) -> Regulator:
    """The bus may come to rest anywhere in either band."""
    if first is None:
        return second
    lower, upper = min(first.vm_lower_pu, second.vm_lower_pu), max(first.vm_upper_pu, second.vm_upper_pu)
    return Regulator(tuple(dict.fromkeys(first.trafos + second.trafos)), first.bus, lower, upper)


class _Finder:
    def __init__(self, net: Any) -> None:
        self._net, self.busbar = net, busbars(net)
        self._held = {self.busbar[bus]: element for bus, element in held_buses(net).items()}
        self._trafos = ElementFinder(net, ("trafo", "trafo3w"))
        self._entry_of: dict[str, int] = {}

    def listed(self, grid: GridSettings, findings: Findings) -> Iterator[Regulator]:
        for number, entry in enumerate(grid.regulators, 1):
            trafos = []
            for key in entry.trafos:
                try:
                    trafos.append(self._trafo(str(key), number))
                except ValueError as error:
                    findings.error(f"in entry {number}, trafos: {error}", field=KEY)
            if len(trafos) == len(entry.trafos):
                try:
                    bus = self._bus(entry, trafos[0])
                except ValueError as error:
                    findings.error(f"in entry {number}, bus: {error}", field=KEY)
                else:
                    yield Regulator(tuple(dict.fromkeys(trafos)), bus, entry.vm_lower_pu, entry.vm_upper_pu)

    def controlled(self, findings: Findings) -> Iterator[Regulator]:
        """A controller that cannot be followed is only a warning, so that no site stops planning."""
        busbar_of: dict[str, int] = {}
        unfit = defaultdict(list)
        for control in tap_controls(self._net):
            trafo, busbar = f"{control.table} {control.trafo}", self.busbar[control.bus]
            if trafo in self._entry_of:
                continue
            fault = tap_fault(self._net, trafo)
            if not fault and busbar in self._held:
                fault = f"would hold a bus that {self._held[busbar]} holds"
            if not fault and busbar_of.setdefault(trafo, busbar) != busbar:
                fault = "already holds another bus"
            if fault:
                unfit[fault].append((control.controller, trafo))
            else:
                yield Regulator((trafo,), control.bus, control.vm_lower_pu, control.vm_upper_pu)
        for fault, pairs in unfit.items():
            controllers, trafos = (list(dict.fromkeys(column)) for column in zip(*pairs, strict=True))
            subject = f"each of {listing(trafos)}" if trafos[1:] else trafos[0]
            findings.warn(f"will not run: {subject} {fault}", field=f"controller {listing(controllers)}")

    def _trafo(self, key: str, entry: int) -> str:
        try:
            trafo = str(self._trafos.find(key if key.casefold().startswith(("trafo.", "trafo3w.")) else f"trafo.{key}"))
        except ValueError as error:
            hint = '; one with three windings is written "trafo3w.0"' if len(self._net.trafo3w) else ""
            raise ValueError(f"{error}{hint if '3w' not in key else ''}") from None
        if (other := self._entry_of.setdefault(trafo, entry)) != entry:
            raise ValueError(f"{trafo} is already in entry {other}; a transformer has one regulator")
        if fault := tap_fault(self._net, trafo):
            raise ValueError(f"{trafo} {fault}")
        return trafo

    def _bus(self, entry: RegulatorSettings, first: str) -> int:
        table, index = split_element(first)
        own = int(self._net[table].lv_bus[index])
        bus = own if entry.bus is None else Elements(self._net, "bus").find(str(entry.bus).removeprefix("bus."))
        if holder := self._held.get(self.busbar[bus]):
            raise ValueError(f"no tap can move the voltage of bus {bus}, because {holder} holds it")
        return bus


def _doubts(grid: GridSettings, net: Any, regulators: tuple[Regulator, ...]) -> Iterator[str]:
    for regulator in regulators:
        if len({tap_range(net, trafo) for trafo in regulator.trafos}) > 1:
            yield f"{listing(regulator.trafos)} move together, but their tap changers differ in side, range or step"
        if regulator.vm_lower_pu < grid.vm_min_pu or regulator.vm_upper_pu > grid.vm_max_pu:
            yield (
                f"the band of {regulator.trafos[0]}, {regulator.vm_lower_pu:g} to {regulator.vm_upper_pu:g} p.u., "
                f"reaches outside the site's of {grid.vm_min_pu:g} to {grid.vm_max_pu:g}"
            )
