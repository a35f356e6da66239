"""Trims and leases, laid over a timetable."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple, Self

import numpy as np

from scheduler.daemon.limits.timetable import IMPORT, LIMIT, SECURE, Timetable
from scheduler.domain.arrays import Floats, Ints, Mask
from scheduler.domain.live import Lease, Trim
from scheduler.domain.register import Register


class Basis(NamedTuple):
    """One step's limits without live control. A cycle has checked its trims and leases beside these and no others."""

    end: datetime
    ders: tuple[str, ...]
    values: bytes

    @classmethod
    def of(cls, base: Timetable, register: Register, step_end: datetime, now: datetime) -> Self:
        return cls(step_end, register.ids, base.tiers_at(now)[:, : len(register)].tobytes())

    @property
    def tiers(self) -> Floats:
        return np.frombuffer(self.values).reshape(3, -1)


@dataclass(frozen=True)
class Adjustments:
    """What live control wants in force. Timetables handed in have the register's DERs first, and all of `splits`."""

    trims: tuple[Trim, ...] = ()
    leases: tuple[Lease, ...] = ()
    basis: Basis | None = None
    silent_mw: Mapping[str, float] = field(default_factory=dict)
    """The export limits of silent gateways that the cycle allowed for."""
    lent: Mapping[str, datetime] = field(default_factory=dict)
    """Until when each gateway may be following a lease, be it withdrawn or not."""
    degraded: bool = False

    def splits(self, sent: Timetable, now: datetime) -> Ints:
        """The times at which a step has to be split. Those sent before stay, so that a renewal cuts nothing."""
        ends = [math.ceil(trim.until.timestamp()) for trim in self.trims]
        ends += [int(lease.until.timestamp()) for lease in self.leases]
        if self.leases and self.basis:
            ends += sent.edges[sent.edges < self.basis.end.timestamp()].tolist()
        return np.array([end for end in ends if end > now.timestamp()], dtype=np.intp)

    def trimmed(self, limits: Timetable, register: Register) -> Timetable:
        """While anybody is trimmed, a new plan's raises for this step wait until a cycle has seen them."""
        if not self.trims:
            return limits
        tiers = limits.tiers
        inside, floors_mw = tiers[:, :-1], np.array([register.floor_mw, register.floor_mw, register.firm_import_mw])
        most_mw = np.full((*inside.shape[:2], len(register)), np.inf)
        if self.basis and self.basis.ders == register.ids and not self.leases:  # with leases, the plan is not new
            most_mw[:, limits.before(self.basis.end)[:-1]] = self.basis.tiers[:, None]
        for trim in (trim for trim in self.trims if trim.der in register.column):
            rows, column = limits.before(trim.until)[:-1], register.column[trim.der]
            for tier, mw in enumerate((trim.limit_mw, trim.secure_mw, trim.import_limit_mw)):
                if mw is not None:
                    most_mw[tier, rows, column] = np.minimum(most_mw[tier, rows, column], mw)
        known = inside[:, :, : len(register)]
        np.minimum(known, np.maximum(most_mw, floors_mw[:, None]), out=known)
        tiers[SECURE] = np.minimum(tiers[SECURE], tiers[LIMIT])
        return limits.with_tiers(tiers)

    def leased(self, limits: Timetable) -> Timetable:
        tiers = limits.tiers
        for lease in self.leases:
            rows, column = np.append(limits.edges[1:] <= lease.until.timestamp(), False), limits.column[lease.der]
            for tier, mw in ((LIMIT, lease.limit_mw), (IMPORT, lease.import_limit_mw)):
                if mw is not None:
                    tiers[tier, rows, column] = np.maximum(tiers[tier, rows, column], mw)
        return limits.with_tiers(tiers)

    def beside_silent(self, tiers: Floats, limits: Timetable) -> Floats:
        """`tiers`, raised to what the cycle allowed for."""
        for der in self.silent_mw.keys() & limits.column.keys():
            exports = tiers[:IMPORT, :, limits.column[der]]
            np.maximum(exports, self.silent_mw[der], out=exports)
        return tiers

    def on_loan(self, held: Timetable) -> Mask:
        """Where what a gateway holds may be a lease."""
        cells = np.zeros((len(held.edges), len(held.ders)), dtype=bool)
        for der in self.lent.keys() & held.column.keys():
            cells[:-1, held.column[der]] = held.before(self.lent[der])[:-1]
        return cells
