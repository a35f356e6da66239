from datetime import UTC, datetime, timedelta

import numpy as np

from scheduler.domain.live import Lease, LiveState, Trim, applied, with_measured
from scheduler.domain.points import Measurement, hear
from scheduler.domain.register import Der, Register
from scheduler.domain.standing import Change, Outage, state_at
from scheduler.domain.terms import Limits

NOW = datetime(2026, 7, 25, 10, tzinfo=UTC)
MINUTE = timedelta(minutes=1)
TRIM = Trim("A", 1.5, 1.5, None, NOW, NOW + 60 * MINUTE, "line 3")
LEASE = Lease("B", 4.0, 2.0, NOW, NOW + 2 * MINUTE)


def test_trims_and_positions_survive_a_restart_and_leases_do_not():
    kept = (TRIM,), {"switch 1": 0.0}, (Change("switch 1", "open"),)
    assert LiveState.from_json(LiveState(*kept, leases=(LEASE,)).to_json()) == LiveState(*kept)


def test_a_lease_raises_the_limit_until_it_ends_and_never_the_secure_tier():
    register = Register((Der("A", 0, "pv", 5, 1), Der("B", 0, "battery", 5, 2)))
    planned = Limits(np.array([3.0, 3.0]), np.array([2.0, 2.0]), np.array([0.0, 1.0]))
    assert np.array_equal(applied(planned, register, [TRIM], [LEASE], NOW), [[1.5, 4], [1.5, 2], [0, 2]])
    assert np.array_equal(applied(planned, register, [TRIM], [LEASE], LEASE.until), [[1.5, 3], [1.5, 2], [0, 1]])


def test_only_the_newest_measurement_is_kept():
    latest, first = {}, Measurement(NOW, 1.0)
    others = first, Measurement(NOW - MINUTE, 2.0), Measurement(NOW + 9 * MINUTE, 3.0)
    assert [hear(latest, "p", each, NOW) for each in (first, *others)] == [None, "repeated", "late", "future"]
    assert latest == {"p": first}


def test_a_measured_position_holds_until_the_list_moves_that_switch():
    opened, closed = Change("switch 1", "open"), Change("switch 1", "closed")
    outages = with_measured([Outage(NOW - MINUTE, NOW + 9 * MINUTE, closed)], (opened,), NOW)
    assert [state_at(outages, NOW + minutes * MINUTE) for minutes in (-1, 0, 9)] == [(closed,), (opened,), ()]
