"""The worst that can happen when DERs use only part of their limits.

One DER's export can relieve another's constraint, so full use is not always the worst. For each gauge that could be
in danger we climb: switch off the DERs that relieve it, switch on the rest, solve the power flow, and look again.
Currents and voltage drops are convex in the exports and peak at a corner, which need not be the nearest one, so they
are climbed from several starts. A voltage rise is mostly concave and may peak between corners, below its tangents.
Every power flow on the way is read for all gauges, and a breach that shows up in one becomes a start of its own.
"""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from itertools import repeat
from typing import Literal, NamedTuple

import numpy as np

from scheduler.domain.arrays import Floats, Ints, Mask
from scheduler.grid.case import Case
from scheduler.grid.flow import State
from scheduler.grid.rows import Rows

Start = Literal["full", "zero", "forwards", "backwards"]
STARTS: tuple[Start, ...] = ("full", "zero", "forwards", "backwards")

_MAX_CLIMBS = 5
_LEVEL = 0.15  # of the wide tolerance: with less left to gain, the tangent is as good as another power flow

_BEND = 0.75  # of the change of a slope between no use and full use: what switching a DER over may gain, at most
_LONE_SWITCHES = 3
_KEPT_FACTORS = 8

_Peak = tuple[float, Floats, float]
"""Its value, slopes and bound."""


class Lead(NamedTuple):
    """A use of the limits at which a gauge was seen past its bound."""

    gauge: int
    use: Floats
    """Per DER, from 0 at its import limit to 1 at its export limit."""


class Unsolvable(Exception):
    """Some use of the limits has no power flow."""


class PartialUse:
    """The search between two power flows: all DERs at their import limits, and all at their export limits."""

    def __init__(self, case: Case, low: State, full: State) -> None:
        self._case, self._low, self._full = case, low, full
        self._low_mw, self._span_mw = low.export_mw, full.export_mw - low.export_mw
        self._gauges, self._flow = case.grid.gauges, case.grid.flow
        self._tried: dict[bytes, State] = {}
        self._tried_mw = np.zeros((8, len(self._span_mw)))
        self._factorised: deque[State] = deque()
        self._low_peaks: dict[tuple[int, bytes], State] = {}

    def suspects(self) -> dict[Start, Mask]:
        """For each start, the gauges that are worth a climb."""
        case, gauges, full = self._case, self._gauges, self._full
        ceiling, forwards, backwards = case.grid.reach.ceilings(self._low, full)
        voltages = slice(gauges.branch_count, None)
        ceiling[voltages] = np.maximum(ceiling[voltages], case.grid.swing.ceilings(self._low, full))
        found = {}
        bound = np.minimum(case.partial_bound_at(self._low), case.partial_bound_at(full))
        endangered = ceiling > bound
        if not endangered.any():
            return {}
        convex = gauges.per_kind(1, 0, 1) > 0
        threat = (ceiling - bound) / gauges.wide_tolerance
        ends: tuple[tuple[Start, State], ...] = (("full", full), ("zero", self._low))
        for start, state in ends:
            where = endangered if start == "full" else endangered & convex
            found[start] = gauges.foremost(where, state.values - case.bound) | gauges.foremost(where, threat)
        # Only in a mesh do some DERs push a current one way and some the other.
        contested = np.minimum(*case.grid.reach.along.times(self._span_mw)) > 0.01
        ways: tuple[tuple[Start, Floats], ...] = (("forwards", forwards), ("backwards", backwards))
        for start, loading in ways:
            where = np.zeros(len(ceiling), bool)
            where[gauges.loadings] = contested & (loading > np.minimum(gauges.limit, bound)[gauges.loadings])
            found[start] = gauges.foremost(where, threat)
        return found

    def rows(self, start: Start, gauges: Ints) -> Rows:
        """The peak that each gauge climbs to from a start, and how that peak moves with the limits."""
        return self._rows(gauges, self._starts(start, gauges))

    def again(self, earlier: Rows) -> Rows:
        """The same from the corners where the gauges peaked under other limits."""
        columns = self._case.grid.columns
        slopes = columns.exports(earlier.slope) - columns.imports(earlier.slope)
        shortfalls = _LEVEL * self._gauges.wide_tolerance[earlier.gauge]
        return self._rows(earlier.gauge, map(self._towards, slopes, shortfalls, repeat(self._full)))

    def follow(self, leads: list[Lead]) -> Rows:
        """The same from each lead."""
        starts = (self._solve(self._low_mw + self._span_mw * lead.use, self._full) for lead in leads)
        return self._rows(np.array([lead.gauge for lead in leads], int), starts)

    def leads(self, rows: Rows) -> list[Lead]:
        """The breaches in any power flow of this search that are worse than `rows` say."""
        case, gauges = self._case, self._gauges
        self._peaks(
            (gauge, self._solve(export_mw, peak))
            for (gauge, _), peak in list(self._low_peaks.items())
            for export_mw in self._across_the_valley(gauge, peak)
        )
        states = list(self._tried.values())
        if not states:
            return []
        over = np.array([state.values - case.partial_bound_at(state) for state in states])
        known, worst = np.zeros(len(gauges.limit)), over.max(axis=0)
        np.maximum.at(known, rows.gauge, rows.value - rows.bound)
        level = _LEVEL * gauges.wide_tolerance
        # Behind a neighbour that is worse still, a gauge can wait until that one has been mended.
        overlooked = gauges.foremost(worst > level, np.maximum(worst, known), few=0) & (worst > known + level)
        span_mw = np.maximum(self._span_mw, 1e-12)
        return [
            Lead(gauge, (states[over[:, gauge].argmax()].export_mw - self._low_mw) / span_mw)
            for gauge in np.flatnonzero(overlooked).tolist()
        ]

    def _rows(self, gauges: Ints, starts: Iterator[State]) -> Rows:
        value, bound = np.zeros((2, len(gauges)))
        slope = np.zeros((len(gauges), len(self._full.export_mw)))
        for position, peak in self._peaks(zip(gauges.tolist(), starts, strict=True)).items():
            value[position], slope[position], bound[position] = peak
        slope = self._case.grid.columns.join(np.maximum(slope, 0), np.maximum(-slope, 0))
        return Rows.of(gauges, value, slope, bound, partial=True)

    def _peaks(self, starts: Iterable[tuple[int, State]]) -> dict[int, _Peak]:
        """By their place among `starts`. All climb in step, so that the slopes at one power flow come in one batch."""
        climbs = {place: (gauge, self._climb(gauge, state)) for place, (gauge, state) in enumerate(starts)}
        peaks = {}
        while climbs:
            waiting: dict[State, list[int]] = {}
            for place, (gauge, climb) in list(climbs.items()):
                try:
                    waiting.setdefault(next(climb), []).append(gauge)
                except StopIteration as end:
                    peaks[place] = end.value
                    del climbs[place]
            for state, gauges in waiting.items():
                self._flow.slopes(state, np.array(gauges))
                self._keep_factors(state)
        return peaks

    def _keep_factors(self, state: State) -> None:
        """Only the last few: on a large grid each takes megabytes, and a search meets hundreds."""
        if state not in (self._low, self._full, *self._factorised):
            self._factorised.append(state)
            if len(self._factorised) > _KEPT_FACTORS:
                self._factorised.popleft().own_factors = None

    def _starts(self, start: Start, gauges: Ints) -> Iterator[State]:
        if start in ("full", "zero"):
            state = self._full if start == "full" else self._low
            yield from [state] * len(gauges)
            return
        along = self._case.grid.reach.along
        for pushing in (along.up if start == "forwards" else along.down)[gauges].toarray() > 0:
            yield self._solve(self._corner(pushing), self._full)

    def _corner(self, exporting: Mask) -> Floats:
        return np.where(exporting, self._full.export_mw, self._low_mw)

    def _climb(self, gauge: int, state: State) -> Generator[State, None, _Peak]:
        """It pauses at each power flow whose slopes it needs."""
        tolerance = self._gauges.wide_tolerance[gauge]
        concave = self._gauges.highs.start <= gauge < self._gauges.highs.stop
        low = gauge >= self._gauges.lows.start
        top, seen = np.inf, -np.inf
        for climbs_left in range(_MAX_CLIMBS, -1, -1):
            yield state
            slope = state.known_slopes[gauge]
            move_mw = self._corner(slope > 0) - state.export_mw
            value, gain, bound = state.values[gauge], max(float(slope @ move_mw), 0), self._bound(gauge, state)
            seen = max(seen, value)
            # Of a concave gauge's tangents the lowest counts. No gauge is quite either shape: what is seen goes first.
            if value + gain >= seen and (not concave or value + gain < top or seen > top):
                top, peak = value + gain, (value + gain, slope, bound)
            harmless = value + 1.5 * gain < bound if concave else value + 3 * gain < bound - tolerance
            # A low voltage bends too much for its slope to say that the peak is harmless.
            if (harmless and not low) or gain < _LEVEL * tolerance or not climbs_left:
                break
            # A neighbour's corner is near enough to tell most gauges that they are harmless.
            shortfall = gain / 4 if climbs_left == _MAX_CLIMBS else min(_LEVEL * tolerance, gain) / 2
            corner = self._towards(slope, shortfall, state)
            move_mw = corner.export_mw - state.export_mw
            gain = float(slope @ move_mw)
            bend = corner.values[gauge] - value - gain
            if bend < -0.6 * gain:  # the parabola through both ends peaks between them
                part = max(round(4 * gain / -bend), 1) / 8  # in eighths, so that neighbours share the power flow
                corner = self._solve(state.export_mw + move_mw * part, corner)
            state = corner
        if low:
            self._low_peaks[gauge, state.export_mw.tobytes()] = state
        return peak

    def _towards(self, slope: Floats, shortfall: float, near: State) -> State:
        """The corner that these slopes lead to, or a power flow in hand that falls little short of it."""
        corner_mw = self._corner(slope > 0)
        reached = self._tried_mw[: len(self._tried)] @ slope
        if reached.max(initial=-np.inf) > corner_mw @ slope - shortfall:
            return list(self._tried.values())[int(reached.argmax())]
        return self._solve(corner_mw, near)

    def _across_the_valley(self, gauge: int, peak: State) -> Iterator[Floats]:
        """Corners that may lie higher although the way to them starts downhill.

        A small export lifts a voltage and a large one drags it down, so a slope can turn while its DER is switched.
        """
        only = np.array([gauge])
        here, at_zero, at_full = (self._flow.slopes(state, only)[0] for state in (peak, self._low, self._full))
        move_mw = self._corner(peak.export_mw <= self._low_mw + self._span_mw / 2) - peak.export_mw
        bend = (at_full - at_zero) * move_mw
        hope = here * move_mw + _BEND * np.abs(bend)
        hopeful = np.flatnonzero(hope > 1e-9)
        switches = list(hopeful[np.argsort(-hope[hopeful])[:_LONE_SWITCHES], None])
        hopeful = hopeful[np.argsort(-hope[hopeful] / np.maximum(np.abs(bend[hopeful]), 1e-12))]
        for alike in (hopeful[bend[hopeful] > 0], hopeful[bend[hopeful] < 0]):  # those that turn soonest, together
            switches += [alike[: 2**doublings] for doublings in range(1, (2 * len(alike) - 1).bit_length())]
        for ders in switches:
            if peak.values[gauge] + hope[ders].sum() > self._bound(gauge, peak):
                export_mw = peak.export_mw.copy()
                export_mw[ders] += move_mw[ders]
                yield export_mw

    def _bound(self, gauge: int, state: State) -> float:
        case = self._case
        may_turn = case.inherited[gauge] and gauge < self._gauges.branch_count
        return (case.partial_bound_at(state) if may_turn or case.doubt else case.partial_bound)[gauge]

    def _solve(self, export_mw: Floats, near: State) -> State:
        key = export_mw.tobytes()
        if key not in self._tried:
            state = self._case.solve(export_mw, near)
            if state is None:
                raise Unsolvable
            if len(self._tried) == len(self._tried_mw):
                self._tried_mw = np.vstack([self._tried_mw, self._tried_mw])
            self._tried_mw[len(self._tried)], self._tried[key] = export_mw, state
        return self._tried[key]
