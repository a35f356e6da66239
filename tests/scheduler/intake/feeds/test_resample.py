from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.series.values import Series
from scheduler.domain.horizon import Horizon
from scheduler.intake.feeds.resample import on_steps
from tests.support.replies import utc

ZONE = ZoneInfo("Europe/Amsterdam")
START = utc("2026-07-25T00:00")


@given(
    st.lists(
        st.tuples(st.sampled_from([0, 0, 0, 7]), st.sampled_from([1, 10, 15, 60, 90]), st.none() | st.integers(-9, 9))
    ),
    st.integers(-100, 30),
    st.sampled_from([5, 15, 30, 60]),
)
def test_steps_agree_with_counting_minute_by_minute(rows, first_minute, step_minutes):
    by_minute, intervals, minute = {}, [], first_minute
    for hole, length, value in rows:
        minute += hole + length
        intervals.append((minute - length, minute, value))
        by_minute |= dict.fromkeys(range(minute - length, minute), value)
    table = np.array(intervals, dtype=float).reshape(-1, 3)
    starts, ends = (table[:, :2] * 60 + START.timestamp()).astype(np.int64).T
    series, horizon = Series("s", starts, ends, ("a",), table[:, 2:]), Horizon(START, 240 // step_minutes, step_minutes)
    minutes = np.array([by_minute.get(minute) for minute in range(240)], dtype=float).reshape(-1, step_minutes)
    np.testing.assert_allclose(on_steps(series, horizon, ZONE)[:, 0], minutes.mean(axis=1), atol=1e-12)
    np.testing.assert_array_equal(on_steps(series, horizon, ZONE, peak=True)[:, 0], minutes.max(axis=1))


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        (date(2026, 7, 25), [*range(24)]),
        (date(2026, 3, 29), [0, 1, *range(3, 24)]),
        (date(2026, 10, 25), [0, 1, 2, *range(2, 24)]),
    ],
)
@pytest.mark.parametrize("step_minutes", [15, 60])
def test_a_daily_pattern_follows_the_sites_clock(day, hours, step_minutes):
    starts = np.arange(24) * 3600
    pattern = Series("s", starts, starts + 3600, ("a",), np.arange(24.0)[:, None], daily=True)
    found = on_steps(pattern, Horizon.of_day(day, ZONE, step_minutes), ZONE)
    assert found[:, 0].tolist() == np.repeat(hours, 60 // step_minutes).tolist()
