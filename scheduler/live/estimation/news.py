"""Taking one cycle's readings into the meters' means, and setting aside those that their own past speaks against."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.points import Health
from scheduler.grid.loads import Loads
from scheduler.live.ders import Ders
from scheduler.live.estimation.changes import Change, what_changed
from scheduler.live.estimation.model import Flow
from scheduler.live.estimation.tracks import Tracks
from scheduler.live.estimation.unknowns import Prior
from scheduler.live.meters import Meters

_DRIFT = 0.01  # of a forecast's usual error: what the load moves from one cycle to the next on a steady grid
_BARRED_SECONDS, _WARY_SECONDS = 900, 300
_DEAD = 0.02  # of a rated voltage
_UNTRIED = 2.0  # how much noisier than stated a meter may be, until it has shown how noisy it is
_CLEAR = 4.0  # standard errors


@dataclass(frozen=True, eq=False)
class Given:
    """Arrays are per meter, with NaN where there is no fresh reading."""

    time: Floats
    value: Floats
    ders: Ders
    forecast: Loads | None
    taps: Mapping[str, float]
    oldest: float
    """A reading from before this is stale."""


@dataclass(frozen=True, eq=False)
class Past:
    """What the last cycle knew. Times are Unix times."""

    tracks: Tracks
    values: Floats | None = None
    """The last estimate of the unknowns."""
    assumed_mw: Floats | None = None
    """What the DERs were taken to export at that estimate."""
    seen_mw: Floats | None = None
    """The same when readings were last taken in."""
    correction_mw: Floats | float = 0.0
    """What the points say that the DERs export beyond their telemetry, or else their limits."""
    waiting_since: float | None = None
    """Since when the readings have lagged behind the DERs, or the DERs behind their limits."""
    wary_until: float = -np.inf
    """The points did not show a raise in full, so either they or the DERs are not what they seem."""
    aside: frozenset[int] = frozenset()
    freed: frozenset[int] = frozenset()

    def afresh(self) -> "Past":
        """With no mean, and every meter's last reading new again."""
        tracks = self.tracks.copy()
        tracks.forget()
        return Past(tracks, self.values, self.assumed_mw)

    def exports_mw(self, ders: Ders) -> Floats:
        return np.asarray(ders.export_mw + self.correction_mw, float)


class News:
    def __init__(self, meters: Meters, given: Given, past: Past, after: float) -> None:
        """Readings from before `after` are of another grid."""
        self._meters, self._given = meters, given
        self.past = replace(past, tracks=(tracks := past.tracks.copy()))
        self.faults: dict[int, tuple[Health, str]] = {}
        self.jumped = False
        self.taken_at: float | None = None
        """The time of the newest reading that was taken in, if any was."""
        self._value, fresh, old = np.nan_to_num(given.value), ~np.isnan(given.value), tracks.time < given.oldest
        self.zero: Mask = fresh & (np.abs(self._value) <= _DEAD * meters.rating * meters.is_voltage)
        self._sound = fresh & ~self.zero & ~meters.is_impossible(self._value)
        self.blame(fresh & ~self.zero & ~self._sound, "is out of range")
        tracks.count[old | ~self._sound | (given.time < after)] = 0
        tracks.last[old] = np.nan
        heard = tracks.hear(given.time, given.value)
        self._new = heard & self._sound & (given.time >= max(after, given.ders.moved_after))

    def take_in(self, flow: Flow, prior: Prior) -> None:
        """`flow` is the last estimate, with the DERs as they are now."""
        tracks, ders, rows = self.past.tracks, self._given.ders, slice(len(self._meters))
        residual, by_der = self._value - flow.readings[rows], flow.slopes[rows, flow.model.unknowns.ders]
        error = np.sqrt(self._meters.error(self._value) ** 2 + by_der**2 @ ders.noise_mw**2)
        stuck, unmoved = self._standing_still(flow, residual, by_der, error)
        tracks.barred_until[self._new & (np.abs(residual) < np.maximum(np.abs(tracks.leap) / 2, 3 * error))] = -np.inf
        barred = self._sound & (ders.time < tracks.barred_until)
        compared = self._new & (tracks.count > 0) & ~unmoved & ~barred
        change = self._change(flow, prior, residual, by_der, compared)
        newest = float(self._given.time[self._new].max(initial=-np.inf))
        if change.lag_mw is not None and newest - (since := self.past.waiting_since or newest) < ders.patience:
            self.past = replace(self.past, waiting_since=since)
            return

        leapt = np.isin(np.arange(len(residual)), change.leapt)
        alone = leapt & (tracks.repeats == 0)  # one that stood still while the others moved is for the estimate to find
        tracks.leap[alone], tracks.barred_until[alone] = residual[alone], ders.time + _BARRED_SECONDS
        self.blame(barred | alone, "jumped while the others did not")
        tracks.stuck |= stuck
        self.blame(stuck, "has not moved with the DERs", "stuck")
        self.blame(unmoved & tracks.frozen, "has stopped moving", "stuck")
        tracks.count[list(self.faults)] = 0
        if (new := self._new & ~(stuck | unmoved | barred | alone)).any():
            self._note(change, witnessed=bool((compared & new).any()))
            tracks.note_steps(new, residual, error)
            tracks.count[leapt | self.jumped] = 0
            tracks.absorb(new, residual)
            self.taken_at = newest

    def blame(self, rows: Mask, note: str, health: Health = "contradicted") -> None:
        self.faults |= dict.fromkeys(np.flatnonzero(rows).tolist(), (health, note))

    def _standing_still(self, flow: Flow, residual: Floats, by_der: Floats, error: Floats) -> tuple[Mask, Mask]:
        """The meters that should have moved with the DERs, and those that used to flicker."""
        tracks, past, ders = self.past.tracks, self.past, self._given.ders
        if past.assumed_mw is not None:
            moved_mw = past.exports_mw(ders) - past.assumed_mw
            tracks.due += [by_der @ moved_mw, by_der @ (moved_mw * ders.told)]
        gauged = flow.gauged(np.pad(self._value, (0, len(flow.readings) - len(self._value))))
        over, repeats = (gauged.value > gauged.limit)[: len(residual)], self._sound & (tracks.repeats > 0)
        # Only telemetry proves that a reading past a limit should have moved: the DERs may be ignoring their cuts.
        overdue = np.abs(np.where(over, tracks.due[1], tracks.due[0])) > _CLEAR * error
        stuck = repeats & (tracks.stuck | (overdue & (np.abs(residual - tracks.mean) > error)))
        return stuck, repeats & tracks.restless & ~over & ~self._meters.has_dead_band

    def _change(self, flow: Flow, prior: Prior, residual: Floats, by_der: Floats, compared: Mask) -> Change:
        tracks, ders, export_mw = self.past.tracks, self._given.ders, self.past.exports_mw(self._given.ders)
        noisiness, usual = tracks.noisiness(_UNTRIED)
        error = self._meters.error(self._value) * noisiness * np.sqrt(1 + 1 / np.maximum(tracks.count, 1))
        effects = _DRIFT * (flow.slopes[: len(residual)] @ prior.spread)
        guessed = ~ders.told & (ders.changed == ders.time)
        effects[:, flow.model.unknowns.ders] = by_der * (2**0.5 * usual * ders.noise_mw + ders.guess_error_mw * guessed)
        seen_mw = export_mw if self.past.seen_mw is None else self.past.seen_mw
        lags_mw = seen_mw - export_mw, ders.following_mw - export_mw

        def effect_of(lag_mw: Floats) -> Floats:
            values = flow.values.copy()
            values[flow.model.unknowns.ders] += lag_mw
            return ((flow.model.flow(values, flow) or flow).readings - flow.readings)[: len(residual)]

        return what_changed(residual - tracks.mean, error, compared, effects, lags_mw, effect_of)

    def _note(self, change: Change, *, witnessed: bool) -> None:
        past, ders = self.past, self._given.ders
        self.jumped = not change.steady or change.lag_mw is not None or not past.tracks.count.any()
        correction_mw, wary_until = past.correction_mw, past.wary_until
        if witnessed and change.lag_mw is not None:
            # The points outrank a DER's own word. Without one, it is blamed only if no part of a cut was followed.
            blamed = ders.told | (correction_mw != 0) | ((change.lag_mw > 0) & change.unmoved)
            correction_mw = correction_mw + change.lag_mw * blamed
        rose = past.seen_mw is not None and past.exports_mw(ders).sum() > past.seen_mw.sum()
        if witnessed and change.unshown and rose and ders.just_raised:
            wary_until = ders.time + _WARY_SECONDS
        past = replace(past, correction_mw=np.asarray(correction_mw, float), waiting_since=None, wary_until=wary_until)
        self.past = replace(past, seen_mw=past.exports_mw(ders))
