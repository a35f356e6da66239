"""DERs that stay beyond their limits. Vectors are per column: each DER's export, then the imports."""

from dataclasses import dataclass

import numpy as np

from scheduler.domain.arrays import Floats, Mask
from scheduler.grid.columns import Columns
from scheduler.live.ders import Ders

_HEADROOM, _FALLEN = 1.02, 0.9
_LONGEST_RAMP_SECONDS = 60


@dataclass(frozen=True, eq=False)
class Offences:
    used_mw: Floats
    since: Floats
    """When it was first seen beyond the limit, as a Unix time; NaN while it keeps to it."""
    held_mw: Floats
    """What it is planned around with; zero while it still has time to follow."""


def offences(columns: Columns, ders: Ders, export_mw: Floats, known: Mask, before: Offences | None) -> Offences:
    """`export_mw` is what the estimate bears out, so a stuck meter accuses nobody. Only the `known` can be accused."""
    read_at = np.where(ders.told, ders.reported, ders.time)
    used_mw = columns.join(export_mw, -export_mw) * columns.join(known, known)
    slack_mw, reported = columns.join(ders.slack_mw, ders.slack_mw), columns.join(read_at, read_at)
    beyond = used_mw > columns.join(ders.limit_mw, ders.import_limit_mw) + slack_mw
    before = before or Offences(used_mw, np.nan * used_mw, 0 * used_mw)
    since = np.where(beyond, np.fmin(before.since, reported), np.nan)
    ramping = (used_mw < before.used_mw - slack_mw / 2) & (reported - since < _LONGEST_RAMP_SECONDS)
    ignoring = beyond & ((before.held_mw > 0) | ((reported - since >= ders.patience) & ~ramping))
    steady = (_FALLEN * before.held_mw < used_mw) & (used_mw <= before.held_mw)
    return Offences(used_mw, since, np.where(steady, before.held_mw, _HEADROOM * used_mw) * ignoring)
