"""Trims and leases as vectors over the grid's columns, and back."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta

import numpy as np

from config.live import LiveSettings
from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.live import Lease, Question, Trim
from scheduler.domain.register import Register
from scheduler.domain.terms import Limits
from scheduler.grid.columns import Columns

NOISE_MW = 2e-6
"""Limits are rounded down to 1 W."""


class Standing:
    """The trims and leases of one cycle, which changes them as it goes."""

    def __init__(
        self,
        register: Register,
        settings: LiveSettings,
        question: Question,
        trims: Iterable[Trim],
        leases: Iterable[Lease],
    ) -> None:
        self._register, self._settings, self._now = register, settings, question.now
        self._columns = columns = Columns(register)
        self._step_end = question.present.inputs.horizon.end
        self._trims = {each.der: each for each in trims if question.now < each.until and each.der in register.column}
        self._leases = {each.der: each for each in leases if question.now < each.until and each.der in register.column}
        self._leased_until = min((lease.until for lease in self._leases.values()), default=question.now)
        planned = question.present.planned
        import_mw = 0 * planned.limit_mw if planned.import_limit_mw is None else planned.import_limit_mw
        self.planned_mw = np.array([columns.join(mw, import_mw) for mw in planned[:2]])
        """Both tiers × columns, as is `caps_mw`."""
        self.override_mw = self._joined(question.caps_mw, question.import_caps_mw, np.inf)
        imports = {der: trim.import_limit_mw for der, trim in self._trims.items()}
        self.caps_mw = np.array(
            [
                self._joined({der: getattr(trim, tier) for der, trim in self._trims.items()}, imports, np.inf)
                for tier in ("limit_mw", "secure_mw")
            ]
        )
        self.leased_mw = self._joined(
            {der: lease.limit_mw for der, lease in self._leases.items()},
            {der: lease.import_limit_mw for der, lease in self._leases.items()},
            0,
        )
        self.is_export = columns.is_export
        self._cut: dict[str, str] = {}

    def trimmed(self, *, overridden: bool = False) -> Limits:
        """The plan under the trims."""
        limit_mw, secure_mw = np.minimum(
            np.minimum(self.planned_mw, self.caps_mw), self.override_mw if overridden else np.inf
        )
        return Limits(limit_mw, np.minimum(limit_mw, secure_mw))

    def with_leases(self, leased_mw: Floats) -> Limits:
        base = self.trimmed()
        limit_mw = np.maximum(base.limit_mw, np.minimum(leased_mw, self.caps_mw[0]))
        return Limits(limit_mw, np.where(self.is_export, base.secure_mw, limit_mw))

    def cut(self, limits: Limits, reason: str) -> Mask:
        """Returns the columns that fell."""
        lower = np.array(limits[:2]) < np.array(self.trimmed(overridden=True)[:2]) - NOISE_MW
        self.caps_mw = np.where(lower, np.array(limits[:2]), self.caps_mw)
        self._cut |= {self._columns.register.ids[column]: reason for column in np.flatnonzero(lower.any(axis=0))}
        return np.asarray(lower.any(axis=0))

    @property
    def has_cut(self) -> bool:
        return bool(self._cut)

    @property
    def renewal_due(self) -> bool:
        until, length = self._leased_until, timedelta(seconds=self._settings.lease_seconds)
        return until < self._step_end and until - self._now < length / 2

    def lift(self, limits: Limits, columns: Mask) -> None:
        caps_mw = np.where(np.array(limits[:2]) >= self.planned_mw - NOISE_MW, np.inf, np.array(limits[:2]))
        self.caps_mw = np.where(columns & np.isfinite(self.caps_mw), np.maximum(caps_mw, self.caps_mw), self.caps_mw)

    def end_leases(self) -> None:
        self.leased_mw = 0 * self.leased_mw

    def end_trims(self) -> None:
        self.caps_mw[:] = np.inf

    def end_old_trims(self) -> None:
        """Those that have been held for long enough."""
        hold = timedelta(minutes=self._settings.hold_minutes)
        old = [der in self._trims and self._trims[der].since + hold <= self._now for der in self._columns.register.ids]
        self.caps_mw[:, old] = np.inf

    def trims(self, *, renew: bool) -> tuple[Trim, ...]:
        """Each lasts to the end of the step, and for `hold_minutes` beyond the last cycle that renewed it."""
        hold, cycle = timedelta(minutes=self._settings.hold_minutes), timedelta(seconds=self._settings.cycle_seconds)
        due, found = self._now + max(hold, 3 * cycle), []
        until = self._step_end if due <= self._step_end else _whole(due + max(hold / 2, 6 * cycle))
        caps_mw = np.vstack([self._columns.exports(self.caps_mw), self._imports(self.caps_mw[0], np.inf)])
        for der, (limit_mw, secure_mw, import_mw) in self._by_der(caps_mw, np.isfinite(caps_mw)):
            old = self._trims.get(der)
            since, reason = (old.since, old.reason) if old and der not in self._cut else (self._now, self._cut[der])
            renewed = not old or ((renew or der in self._cut) and old.until < max(due, self._step_end))
            found.append(
                Trim(der, limit_mw, secure_mw, import_mw, since, old.until if old and not renewed else until, reason)
            )
        return tuple(found)

    def leases(self, *, renew: bool) -> tuple[Lease, ...]:
        """All end together, so that one revision renews them."""
        length = timedelta(seconds=self._settings.lease_seconds)
        limit_mw = self.with_leases(self.leased_mw).limit_mw
        above = limit_mw > self.planned_mw[0] + NOISE_MW
        leased_mw = np.array([self._columns.exports(limit_mw * above), self._imports(limit_mw * above, 0)])
        until = self._leased_until
        if until == self._now or (renew and self.renewal_due):
            until = min(max(_whole(self._now + length), _whole(self._now) + timedelta(seconds=1)), self._step_end)
        return tuple(
            Lease(der, export_mw, import_mw, self._leases[der].since if der in self._leases else self._now, until)
            for der, (export_mw, import_mw) in self._by_der(leased_mw, leased_mw > 0)
        )

    def _imports(self, limits_mw: Floats, blank: float) -> Floats:
        return np.where(self._register.import_capacity_mw > 0, self._columns.imports(limits_mw), blank)

    def _joined(self, exports: Mapping[str, float | None], imports: Mapping[str, float | None], blank: float) -> Floats:
        values = np.array([[each.get(der) for der in self._register.ids] for each in (exports, imports)], float)
        return self._columns.join(*np.where(np.isnan(values), blank, values))

    def _by_der(self, values_mw: Floats, given: Mask) -> Iterator[tuple[str, list[float | None]]]:
        for column in np.flatnonzero(given.any(axis=0)).tolist():
            pairs = zip(values_mw[:, column].tolist(), given[:, column], strict=True)
            yield self._register.ids[column], [mw if is_given else None for mw, is_given in pairs]


def _whole(moment: datetime) -> datetime:
    return moment.replace(microsecond=0)
