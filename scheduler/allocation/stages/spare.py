"""Spare capacity: limits above the forecast, so that a sunnier day is not curtailed on an empty grid.

It needs no optimum, so it is poured out in order against a linear picture of the grid, and the room in that picture
is then corrected by AC power flows.
"""

import numpy as np

from scheduler.allocation.stages.step import WATT_MW, Step, round_down
from scheduler.domain.arrays import Floats, Ints
from scheduler.grid.headroom import Headroom
from scheduler.grid.rows import Rows

_LIKELY = 0.25  # of a DER's capacity: the forecast error that is covered first
_MAX_POURS, _MANY_DERS = 7, 50
_RESERVE = 0.2  # of a row's margin, kept back for what the linear picture misses


def release_spare(step: Step, rank: Ints, safe_loading_pct: float, *, top_up: bool = False) -> None:
    """Raise both tiers of the DERs that have all they ask. With `top_up`, room too small to matter is left."""
    served = (step.allocated_mw >= step.wanted_mw - WATT_MW) & (step.secure_mw >= step.limit_mw - WATT_MW)
    wanted_mw = np.where(served & step.is_export, np.maximum(step.ceiling_mw - step.limit_mw, 0), 0)
    if not wanted_mw.any() or step.site_capacity_mw - step.exported(step.limit_mw) <= len(wanted_mw) * WATT_MW:
        return
    spare_mw = _Release(step, rank, wanted_mw, safe_loading_pct).find(top_up)
    raised_mw = round_down(np.minimum(step.limit_mw + spare_mw, step.ceiling_mw))
    step.secure_mw = np.where(raised_mw > step.limit_mw, raised_mw, step.secure_mw)
    step.limit_mw = np.maximum(raised_mw, step.limit_mw)


class _Release:
    def __init__(self, step: Step, rank: Ints, wanted_mw: Floats, safe_loading_pct: float) -> None:
        self._step, self._rank, self._wanted_mw, self._nothing = step, rank, wanted_mw, 0 * wanted_mw
        self._site_room_mw = step.site_capacity_mw - step.exported(step.limit_mw)
        self._headroom = Headroom(step.cases, self._tiers(self._nothing), safe_loading_pct)

    def find(self, top_up: bool) -> Floats:
        headroom, wanted_mw = self._headroom, self._wanted_mw
        room = headroom.left(self._tiers(self._nothing))
        if room is None:
            return self._nothing
        need = headroom.need(wanted_mw)
        plausible = wanted_mw.sum() <= self._site_room_mw and (need < 2 * room + 4 * headroom.margin).all()
        if plausible and self._is_fine(wanted_mw):
            return wanted_mw
        spare_mw, fine = self._pour(room, need, top_up)
        if fine:
            return spare_mw
        parts = (spare_mw * part for part in (0.9, 0.6, 0.3, 0.1))
        return next(filter(self._is_fine, parts), self._nothing)

    def _pour(self, first_room: Floats, need: Floats, top_up: bool) -> tuple[Floats, bool]:
        """The last try, and whether it passed."""
        headroom, ders = self._headroom, np.flatnonzero(self._wanted_mw)
        threatened = np.flatnonzero(need > 0.6 * first_room - headroom.margin)
        rows, pressure, shut_out = headroom.pressure(threatened, ders, first_room)
        portions_mw = [part[ders] * ~shut_out for part in self._portions()]
        # The allocation's worst partial uses shut out more than they must, but spare a large site a second search.
        is_large = len(self._nothing) > _MANY_DERS and not top_up
        peaks = self._step.peaks if self._step.peaks and is_large else Rows.none(len(self._nothing))
        pressure = np.vstack([pressure, peaks.slope[:, ders].astype(pressure.dtype)])
        pour, at_peaks = Pour(pressure, self._rank[ders], portions_mw, self._site_room_mw), peaks.bound - peaks.value
        margin, reserve = headroom.margin[rows], np.minimum(_RESERVE * headroom.margin, first_room / 2)[rows]
        room = np.where(top_up & (first_room[rows] < 3 * margin), 0, first_room[rows] - reserve)
        most, spare_mw = 1.25 * room, self._nothing.copy()
        for attempt in range(_MAX_POURS):
            spare_mw = self._nothing.copy()
            spare_mw[ders], used = pour(np.append(room, (1 - _RESERVE) * at_peaks.clip(0)))
            used = used[: len(room)]
            if spare_mw.max() < WATT_MW:
                return self._nothing, True
            left = headroom.left(self._tiers(spare_mw))
            if left is None:
                room = most = np.minimum(room, used) / 2
                continue
            full = (used > 0.999 * room) & (room < 0.999 * most)
            if left.min() >= 0 and (attempt >= 2 or not (left[rows] > margin + reserve)[full].any()):
                left = np.minimum(left, headroom.left_at_partial_use(self._tiers(spare_mw)))
                if left.min() >= 0:
                    return spare_mw, True
                most = np.where(left[rows] < 0, np.minimum(most, used + 1.2 * left[rows]), most)
            if left.min() < 0 and not (used[left[rows] < 0] > 1e-12).any():
                break  # by an effect that the linear picture lacks
            fitting = used + left[rows] - (1 + attempt) * reserve
            room = np.maximum(np.minimum(np.where(full | (left[rows] < 0), fitting, room), most), 0)
        return spare_mw, False

    def _portions(self) -> list[Floats]:
        """What is wanted, in the order in which it is likely to be used."""
        step, wanted_mw = self._step, self._wanted_mw
        producing = (step.wanted_mw > 0) & ~step.idle
        near_mw = np.minimum(wanted_mw, _LIKELY * step.cases[0].grid.columns.register.capacity_mw) * producing
        return [near_mw, (wanted_mw - near_mw) * producing, wanted_mw * ~producing]

    def _tiers(self, spare_mw: Floats) -> list[Floats]:
        step = self._step
        return [step.secure_mw + spare_mw, step.export(step.limit_mw + spare_mw)][: 1 + int(step.idle.any())]

    def _is_fine(self, spare_mw: Floats) -> bool:
        tiers_mw = self._tiers(spare_mw)
        left = self._headroom.left(tiers_mw)
        return bool(left is not None and left.min() >= 0 and self._headroom.left_at_partial_use(tiers_mw).min() >= 0)


class Pour:
    """Hands out headroom rank by rank, until a linear row or the site capacity is full."""

    def __init__(self, pressure: Floats, rank: Ints, portions_mw: list[Floats], room_mw: float) -> None:
        """`pressure` is rows × DERs and not negative. Everybody's first portion goes before anybody's second."""
        self._pressure = np.ascontiguousarray(np.vstack([pressure, np.ones(len(rank), pressure.dtype)]).T)
        self._room_mw = min(room_mw, 2 * float(np.sum(portions_mw)) + 1)
        self._turns: list[tuple[Ints, Floats]] = []
        by_rank = np.argsort(rank, kind="stable")
        for portion_mw in portions_mw:
            takers = by_rank[portion_mw[by_rank] > 0]
            for equals in np.split(takers, np.flatnonzero(np.diff(rank[takers])) + 1):
                self._turns.append((equals, portion_mw[equals]))

    def __call__(self, room: Floats) -> tuple[Floats, Floats]:
        """What each DER gets, and how much of each row's room that takes."""
        left = np.append(room, self._room_mw) + 1e-15
        given_mw = np.zeros(len(self._pressure))
        for equals, portion_mw in self._turns:
            while equals.size:  # equals rise together; those behind a full row drop out
                need = np.dot(portion_mw, self._pressure[equals])
                tightest = (need / left).argmax()
                part = min(1.0, left[tightest] / need[tightest])
                if part > 1e-9:
                    given_mw[equals] += part * portion_mw
                    left = np.maximum(left - part * need, 1e-15)
                if part == 1 or equals.size == 1:
                    break
                free = self._pressure[equals, tightest] == 0
                equals, portion_mw = equals[free], (1 - part) * portion_mw[free]
        return given_mw, room - left[:-1]
