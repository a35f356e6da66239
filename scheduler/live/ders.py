"""What each DER exports and could export, by its telemetry or else by its limit and forecast. Arrays are per DER."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from scipy.special import ndtr

from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.live import Question
from scheduler.domain.register import best_response
from scheduler.domain.site import Site
from scheduler.live.meters import standard_error

_FORECAST_ERROR = 0.2
_AVERAGED = 8  # cycles
_MATERIAL = 0.005  # of all that is exported


@dataclass(frozen=True, eq=False)
class Ders:
    """Times are Unix times."""

    time: float
    noisiness: float
    patience: float
    """How many seconds a DER may take to follow a limit, and a meter to show it."""
    step: datetime
    raised_at: float
    """When a raise within a step was last seen."""
    limit_mw: Floats
    import_limit_mw: Floats
    changed: Floats
    """When a change of its limits was last seen."""
    moved_after: float
    """Readings from before this do not show the last change of limits that matters."""
    reported: Floats
    """When its telemetry was taken; NaN if that is missing or stale."""
    told: Mask
    """Whether `export_mw` is its telemetry."""
    export_mw: Floats
    noise_mw: Floats
    guess_error_mw: Floats
    """The standard error of `export_mw` if there were no telemetry."""
    following_mw: Floats
    """What it exports once it follows its limit."""
    overshoot_mw: Floats
    """By how much it passes its limit on average, when it is at that limit; negative for an import."""
    wanted_mw: Floats
    idle: Mask
    counted_mw: Floats
    """The most that a solve counts on it exporting: its limit, or its minimum if it is idle."""
    slack_mw: Floats
    """What counts as no difference."""

    @property
    def just_raised(self) -> bool:
        return self.time - self.raised_at <= 2 * self.patience

    @property
    def reach_mw(self) -> tuple[Floats, Floats]:
        return -self.import_limit_mw - self.slack_mw, self.counted_mw + self.slack_mw


def read_ders(site: Site, question: Question, before: Ders | None, noisiness: float) -> Ders:
    """`noisiness` is how much noisier than stated the site's meters have proved."""
    register, settings, now = site.register, site.settings.live, question.now.timestamp()
    limit_mw, import_mw = question.in_force.limit_mw, question.in_force.import_limit_mw
    import_mw = 0 * limit_mw if import_mw is None else import_mw
    size_mw = np.maximum(np.maximum(register.capacity_mw, register.import_capacity_mw), 1e-6)
    reported, told_mw, available_mw = _telemetry(site, question, size_mw)
    slack_mw = 0.01 * size_mw + 0.04 * noisiness * np.abs(np.nan_to_num(told_mw))
    since = question.in_force_since.timestamp() if question.in_force_since else -np.inf
    changed = np.full(len(register), since)
    if before:
        changed = np.where((limit_mw != before.limit_mw) | (import_mw != before.import_limit_mw), now, before.changed)
    patience, step = min(max(3 * settings.cycle_seconds, 5), 30), question.present.inputs.horizon.start
    following = now < changed + patience

    forecast_mw = question.present.inputs.forecast_mw[0]
    by_weather = np.array([der.kind in ("pv", "wind") for der in register])
    unhindered = by_weather & (told_mw < limit_mw - slack_mw) & (told_mw != 0)  # a zero may be a failed meter's
    unhindered &= before.export_mw < limit_mw - slack_mw if before else True  # and one low reading may be noise
    wanted_mw = np.where(unhindered, 1.02 * told_mw, np.where(told_mw > forecast_mw + slack_mw, told_mw, forecast_mw))
    if before:  # one that lags behind a raise only seems to have all it wants
        wanted_mw = np.where(following & unhindered, np.maximum(wanted_mw, before.wanted_mw), wanted_mw)
    wanted_mw = np.where(np.isnan(available_mw), wanted_mw, available_mw).clip(0, register.capacity_mw)
    running = np.array([der in question.running for der in register.ids]) | (told_mw > register.min_mw + slack_mw)
    idle = question.present.idle & ~running

    trades = register.import_capacity_mw > 0
    guess_mw = best_response(np.minimum(limit_mw, wanted_mw), idle, register.min_mw) * ~trades
    error_mw = _FORECAST_ERROR * wanted_mw + 0.01 * size_mw
    error_mw = error_mw * ndtr((limit_mw - wanted_mw) / error_mw + 0.5) * ~idle + 0.01 * guess_mw
    error_mw = np.where(trades, np.maximum(limit_mw, import_mw) / 2, error_mw)

    heard = ~np.isnan(told_mw)
    following_mw = np.where(heard & (trades | ~following), told_mw.clip(-import_mw, limit_mw), guess_mw)
    moved_after, raised_at = (before.moved_after, before.raised_at) if before else (since, -np.inf)
    if before and np.abs(following_mw - before.following_mw)[changed == now].sum() > _MATERIAL * guess_mw.sum():
        moved_after = max(before.time, since)
        raised_at = now if step == before.step and limit_mw.sum() > before.limit_mw.sum() else -np.inf
    # Telemetry from before a change of limit says what the DER could export, but no longer what it does.
    outdated = (reported < np.minimum(changed, moved_after)) & ~trades
    following_mw = np.where(outdated, guess_mw, following_mw)
    told = heard & ~outdated
    export_mw = np.where(told, told_mw, np.where(heard, following_mw, guess_mw))
    beyond_mw = export_mw - np.where(export_mw < 0, -import_mw, limit_mw)
    overshoot_mw = before.overshoot_mw if before else 0 * limit_mw
    overshoot_mw = overshoot_mw + (beyond_mw * (np.abs(beyond_mw) <= slack_mw) - overshoot_mw) * ~following / _AVERAGED
    counted_mw = best_response(limit_mw, idle, register.min_mw)
    noise_mw = standard_error(export_mw, size_mw)
    return Ders(
        *(now, noisiness, patience, step, raised_at, limit_mw, import_mw, changed, moved_after, reported, told),
        *(export_mw, noise_mw, error_mw, following_mw, overshoot_mw, wanted_mw, idle, counted_mw, slack_mw),
    )


def _telemetry(site: Site, question: Question, size_mw: Floats) -> Floats:
    """Time, export and available power. NaN for what is missing, stale, or more than the plant could do."""
    found = np.full((3, len(size_mw)), np.nan)
    for column, der in enumerate(site.register.ids):
        reading = question.telemetry.get(der)
        if reading and (question.now - reading.time).total_seconds() <= site.settings.live.stale_seconds:
            found[:, column] = np.array([reading.time.timestamp(), *reading[1:]], float)
    found[:, ~(np.abs(found[1]) <= 1.5 * size_mw)] = np.nan
    found[2, found[2] < 0.9 * found[1]] = np.nan
    return found
