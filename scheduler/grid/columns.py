"""Both directions as one vector of limits: each DER's export, then the import of each DER that may import.

Every entry may be used from zero to its limit whatever the others do, which is the whole box of the promise.
"""

from dataclasses import replace

import numpy as np

from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.register import Register


class Columns:
    def __init__(self, register: Register) -> None:
        self.der_count = len(register)
        self.importers = np.flatnonzero(register.import_capacity_mw > 0)
        imports = tuple(
            replace(
                der,
                capacity_mw=der.import_capacity_mw,
                firm_mw=der.firm_import_mw,
                min_mw=0.0,
                group=f"\0{der.group}",  # an order of their own
            )
            for der in register
            if der.import_capacity_mw > 0
        )
        self.register = Register(register.ders + imports) if imports else register
        """A contract for each column."""
        self.is_export: Mask = np.arange(len(self.register)) < self.der_count

    def join(self, exports: np.ndarray, imports: np.ndarray) -> np.ndarray:
        """From two arrays whose last axis is the DERs."""
        return np.concatenate([exports, imports[..., self.importers]], axis=-1) if self.importers.size else exports

    def exports(self, limits_mw: np.ndarray) -> np.ndarray:
        return limits_mw[..., : self.der_count]

    def imports(self, limits_mw: Floats) -> Floats:
        """Per DER, and positive."""
        import_mw = np.zeros((*limits_mw.shape[:-1], self.der_count))
        import_mw[..., self.importers] = limits_mw[..., self.der_count :]
        return import_mw

    def full_uses(self, limits_mw: Floats) -> list[Floats]:
        """What each DER feeds in when all export fully and, if any may import, when all import fully."""
        return [self.exports(limits_mw), *([0 - self.imports(limits_mw)] if self.importers.size else [])]

    def along(self, use: int, slope: Floats) -> Floats:
        """Slopes per MW fed in at one of the `full_uses`, as slopes per MW of each limit."""
        return self.join(0 * slope, -slope) if use else self.join(slope, 0 * slope)
