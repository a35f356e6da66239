from datetime import date
from zoneinfo import ZoneInfo

import pytest

from scheduler.domain.horizon import Horizon
from scheduler.report.local_time import LocalTime
from tests.support.plans import MIDNIGHT

AMSTERDAM = ZoneInfo("Europe/Amsterdam")
SUMMER, SHORT, LONG = (
    LocalTime(Horizon.of_day(day, AMSTERDAM, 60), AMSTERDAM)
    for day in (date(2026, 7, 25), date(2026, 3, 29), date(2026, 10, 25))
)
TWO_DAYS = LocalTime(Horizon(MIDNIGHT, 48, 60), AMSTERDAM)


def test_neighbouring_steps_merge_and_the_day_ends_at_24():
    assert SUMMER.spans([23, 0, 1, 5]) == "00:00-02:00, 05:00-06:00 and 23:00-24:00"
    assert SUMMER.period == "Saturday 25 July 2026"


def test_the_repeated_hour_carries_its_zone():
    assert [LONG.span(step, step) for step in (1, 2, 3, 24)] == [
        "01:00-02:00 CEST",
        "02:00 CEST-02:00 CET",
        "02:00 CET-03:00",
        "23:00-24:00",
    ]


def test_the_skipped_hour_is_skipped():
    assert (SHORT.span(1, 1), SHORT.span(0, 22)) == ("01:00-03:00", "00:00-24:00")


def test_times_carry_their_day_when_there_are_several():
    assert TWO_DAYS.spans([23, 24, 30]) == "25 Jul 23:00 to 26 Jul 01:00 and 26 Jul 06:00-07:00"
    assert TWO_DAYS.period == "Saturday 25 July 2026 to Sunday 26 July 2026"


@pytest.mark.parametrize(
    ("local", "text", "steps"),
    [
        (SUMMER, "14:30", [14]),
        (SUMMER, "9:00", [9]),
        (SUMMER, "2026-07-25 14:00", [14]),
        (SUMMER, "2026-07-25T12:00:00Z", [14]),
        (SUMMER, "2026-07-26T00:00", []),
        (LONG, "02:30", [2, 3]),
        (LONG, "2026-10-25T02:30+01:00", [3]),
        (SHORT, "02:30", []),
        (TWO_DAYS, "06:00", [6, 30]),
    ],
)
def test_a_time_finds_every_step_that_it_can_mean(local, text, steps):
    assert local.steps_at(text) == steps


def test_a_day_alone_is_no_time():
    with pytest.raises(ValueError):
        SUMMER.steps_at("2026-07-25")
