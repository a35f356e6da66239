"""What is estimated, as one vector, and what is believed of it before any point is read.

The forecast is a weak pseudo-measurement. Its errors come from independent causes, each of standard size 1: the whole
site's load, one feeder's, one element's. So a point on one feeder says a little about the next.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from scheduler.domain.arrays import Complexes, Floats, Ints, Mask
from scheduler.domain.site import Site
from scheduler.domain.standing import split_element
from scheduler.grid.loads import TABLES, Loads, file_loads

_SITE, _FEEDER = 0.4, 0.25  # standard errors of a forecast, as parts of it
_ELEMENT = {"load": 0.25, "sgen": 0.16, "storage": 0.25}  # generators share more of theirs: the weather
_REACTIVE = 0.1  # likewise, of Q beyond what P explains
_LEAST = {"load": 0.25, "sgen": 0.1, "storage": 1.0}  # of the file's value: a forecast near zero is no more certain
_SOURCE_PU = 2e-4  # a source keeps its set voltage until the points show that it does not
_KNOWN_TAP, _FREE_TAP = 0.01, 4.0


@dataclass(frozen=True, eq=False)
class Prior:
    mean: Floats
    spread: Any
    """Sparse, unknowns × causes. An unknown's own cause has its index; the shared ones follow."""


class Unknowns:
    """P of each load, generator and store; their Q; each DER's export; each source's voltage as a factor; the taps."""

    def __init__(self, site: Site) -> None:
        net = site.net
        self._file = file_loads(net)
        self.table = np.repeat(TABLES, [len(net[table]) for table in TABLES])
        self.bus: Ints = np.concatenate([net[table].bus.to_numpy(int) for table in TABLES])
        self.in_use: Mask = np.concatenate([net[table].in_service.to_numpy(bool) for table in TABLES])
        replaced = net.sgen.index.isin([der.sgen for der in site.register])
        self.in_use[self.table == "sgen"] &= ~replaced
        self._least_mw = np.abs(self.flat(self._file).real) * [_LEAST[table] for table in self.table]
        self._own = np.array([_ELEMENT[table] for table in self.table])
        self.regulated = {trafo: regulator.trafos for regulator in site.regulators for trafo in regulator.trafos}
        measured = (point.element for point in site.points if point.quantity == "tap_pos")
        self.trafos = [trafo for trafo in dict.fromkeys([*self.regulated, *measured]) if _has_taps(net, trafo)]
        self.file_taps = np.array([net[table].tap_pos[index] for table, index in map(split_element, self.trafos)])
        sizes = len(self.bus), len(self.bus), len(site.register), len(net.ext_grid), len(self.trafos)
        ends = np.cumsum([0, *sizes]).tolist()
        self.p, self.q, self.ders, self.sources, self.taps = map(slice, ends[:-1], ends[1:])
        self.size: int = ends[-1]

    def flat(self, loads: Loads | None) -> Complexes:
        """None stands for the network file's own."""
        return np.nan_to_num(np.concatenate([(loads or self._file)[table] for table in TABLES])) * self.in_use

    def loads(self, values: Floats) -> Loads:
        """Of one vector, or of samples × unknowns."""
        mva = values[..., self.p] + 1j * values[..., self.q]
        return {table: mva[..., self.table == table] for table in TABLES}

    def prior(
        self, forecast: Loads | None, export_mw: Floats, error_mw: Floats, taps: Mapping[str, float], feeder: Ints
    ) -> Prior:
        """`taps` are the known positions, and `feeder` numbers each element's feeder."""
        mva, element = self.flat(forecast), np.arange(len(self.bus))
        size_mw = np.maximum(np.abs(mva.real), self._least_mw)
        size_mva = np.maximum(np.abs(mva), size_mw)
        tan_phi = (mva.imag / np.where(mva.real != 0, mva.real, np.inf)).clip(-1, 1)
        position, mover, tap_error = self._taps(taps)
        sources = np.ones(self.sources.stop - self.sources.start)
        mean = np.concatenate([mva.real, mva.imag, export_mw, sources, position])
        own = np.concatenate([self._own * size_mw, _REACTIVE * size_mva, error_mw, _SOURCE_PU * sources, tap_error])
        unknown, reactive = np.arange(self.size), element + self.q.start
        entries = [
            (own, unknown, np.concatenate([unknown[: self.taps.start], self.taps.start + mover])),
            (self._own * size_mw * tan_phi, reactive, element),
        ]
        is_sgen, shares = self.table == "sgen", self.table != "storage"
        for part, group in ((_SITE, 0), (_FEEDER, 1 + feeder)):
            first = self.size + 3 * group + 0 * element
            entries += [
                (part * mva.real * shares, element, first + is_sgen),
                (part * mva.imag * shares, reactive, first + is_sgen),
                (_REACTIVE * np.abs(mva) * (self.table == "load"), reactive, first + 2),
            ]
        values, rows, causes = map(np.concatenate, zip(*entries, strict=True))
        shape = self.size, self.size + 3 * (2 + feeder.max(initial=0))
        return Prior(mean, sp.csc_array((values, (rows, causes)), shape=shape))

    def is_load(self, cause_count: int) -> Mask:
        """Per cause, whether it is an error of the load forecast."""
        cause = np.arange(cause_count)
        return (cause < self.q.stop) | (cause >= self.size)

    def _taps(self, known: Mapping[str, float]) -> tuple[Floats, Ints, Floats]:
        """Each tap's position, the tap that it moves with, and its standard error."""
        position, mover = self.file_taps.astype(float), np.arange(len(self.trafos))
        error = np.full(len(self.trafos), _KNOWN_TAP)
        for place, trafo in enumerate(self.trafos):
            together = [other for other in self.regulated.get(trafo, ()) if other in self.trafos]
            if read := [other for other in (trafo, *together) if other in known]:
                position[place], mover[place] = known[read[0]], self.trafos.index(read[0])
            elif together:
                mover[place], error[place] = self.trafos.index(together[0]), _FREE_TAP
        return position, mover, error


def _has_taps(net: Any, trafo: str) -> bool:
    table, index = split_element(trafo)
    row = net[table].loc[index]
    numbers = row[["tap_pos", "tap_neutral", "tap_step_percent"]].astype(float)
    return str(row.get("tap_changer_type")) in ("Ratio", "Symmetrical", "Tabular") and bool(numbers.notna().all())
