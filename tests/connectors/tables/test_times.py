from datetime import UTC, datetime, time, timedelta

import pytest

from tests.support.tables import refusal, series, workbook


def table(*stamps, heading="time"):
    return f"{heading};x\n" + "".join(f"{stamp};{value}\n" for value, stamp in enumerate(stamps))


def utc(read):
    return [datetime.fromtimestamp(start, UTC).strftime("%m-%d %H:%M") for start in read.starts.tolist()]


def minutes(read):
    return ((read.ends - read.starts) // 60).tolist()


@pytest.mark.parametrize(
    "stamp",
    [
        "2026-07-25T11:00:00Z",
        "2026-07-25T11:00:00.000Z",
        "2026-07-25 13:00+0200",
        "2026-07-25 06:00:00 -05:00",
        "2026-07-25T13:00:00+02:00[Europe/Amsterdam]",
        "2026-07-25 11:00 UTC",
        "2026-07-25 13:00 CEST",
        "25/07/2026 13:00:00 (CEST)",
        "2026/7/25 13:00",
        "25.07.2026 13:00 Uhr",
        "25.7.26, 13.00",
        "25-7-2026 13:00",
        "7/25/26 1:00 PM",
        "July 25th, 2026 at 1 p.m.",
        "Sat, 25 Jul 2026 11:00:00 GMT",
        "25-Jul-26 13:00",
        "25. Juli 2026 13:00",
        "25 juil. 2026 13h00",
        "20260725T110000Z",
        "202607251300",
        "1784977200",
        "1784977200000",
        "46228,541666667",
        "2026-07-25T11:00Z/2026-07-25T12:00Z",
    ],
)
def test_spellings_of_one_moment(stamp):
    assert utc(series(table(stamp))) == ["07-25 11:00"]


@pytest.mark.parametrize("stamp", ["2026-02-30 13:00", "2026-07-25 25:00", "25.07.2026 13:00 XYZ", "0001-01-01", "7"])
def test_what_is_no_time_is_refused_with_its_row(stamp):
    assert f'row 3, time: "{stamp}" is not a time' in refusal(series, table("2026-07-25 12:00", stamp))


def test_winter_time_named_in_summer_is_not_guessed_at():
    assert "names winter time in summer" in refusal(series, table("2026-07-25 13:00 CET"))
    assert utc(series(table("2026-01-25 13:00 CET"))) == ["01-25 12:00"]


def test_day_or_month_first_is_settled_by_another_date_or_else_by_the_setting():
    assert utc(series(table("01/02/2026 13:00", "13/02/2026 13:00"), day_first=False))[0] == "02-01 12:00"
    assert utc(series(table("01/02/2026 13:00", "01/13/2026 13:00")))[0] == "01-02 12:00"
    assert utc(series(table("01/02/2026 13:00"), day_first=True)) == ["02-01 12:00"]
    assert utc(series(table("01/02/2026 13:00"), day_first=False)) == ["01-02 12:00"]
    assert "row 2, time" in (sentence := refusal(series, table("01/02/2026 13:00")))
    assert "set day_first" in sentence


@pytest.mark.parametrize(
    ("heading", "start"),
    [("time (UTC)", "13:00"), ("time_utc", "13:00"), ("Time [UTC+1]", "12:00"), ("time (Europe/Helsinki)", "10:00")],
)
def test_a_zone_in_the_heading_outranks_the_sites(heading, start):
    assert utc(series(table("2026-07-25 13:00", heading=heading))) == [f"07-25 {start}"]


def test_date_start_and_end_in_columns_of_their_own():
    read = series("Datum;von;bis;x\n25.07.2026;23:30;23:45;1\n25.07.2026;23:45;00:00;2\n")
    assert (utc(read), minutes(read), read.columns) == (["07-25 21:30", "07-25 21:45"], [15, 15], ("x",))


def test_a_workbooks_own_dates_and_times():
    almost = datetime(2026, 7, 25, 13) - timedelta(milliseconds=5)
    assert utc(series(workbook([["time", "x"], [almost, 1]]))) == ["07-25 11:00"]
    assert utc(series(workbook([["date", "time", "x"], [datetime(2026, 7, 25), time(13), 1]]))) == ["07-25 11:00"]
    assert series(workbook([["time", "x"], [time(0), 1], [time(13, 30), 2]])).starts.tolist() == [0, 48600]


class TestClockChanges:
    @staticmethod
    def autumn(*clock):
        return table(*(f"2026-10-25 {reading}" for reading in clock))

    @pytest.mark.parametrize(
        ("clock", "values"),
        [
            (["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"], [0, 1, 2, 3, 4, 5]),
            (["01:30", "02:00", "02:00", "02:30", "02:30", "03:00"], [0, 1, 3, 2, 4, 5]),
            (["03:00", "02:30", "02:00", "02:30", "02:00", "01:30"], [5, 4, 3, 2, 1, 0]),
        ],
        ids=["as it happened", "sorted by a spreadsheet", "newest first"],
    )
    def test_the_repeated_hour_is_told_apart_by_order(self, clock, values):
        read = series(self.autumn(*clock))
        assert utc(read) == ["10-24 23:30", "10-25 00:00", "10-25 00:30", "10-25 01:00", "10-25 01:30", "10-25 02:00"]
        assert read.values[:, 0].tolist() == values

    def test_a_file_may_begin_within_the_repeated_hour(self):
        assert utc(series(self.autumn("02:30", "02:00", "02:30"))) == ["10-25 00:30", "10-25 01:00", "10-25 01:30"]

    def test_a_repeated_hour_in_shuffled_rows_is_refused(self):
        assert "add the offsets" in refusal(series, self.autumn("02:00", "04:00", "01:00", "02:00"))

    def test_a_repeated_hour_given_once_leaves_a_hole(self):
        assert minutes(series(self.autumn("01:00", "02:00", "03:00", "04:00"))) == [60] * 4

    def test_the_skipped_hour_may_be_there_only_without_values(self):
        spring = "time;x\n2026-03-29 01:00;1\n2026-03-29 02:00;{}\n2026-03-29 03:00;3\n"
        assert utc(series(spring.format(""))) == ["03-29 00:00", "03-29 01:00"]
        assert 'row 3, time: "2026-03-29 02:00" does not exist' in refusal(series, spring.format(2))

    def test_rows_of_a_day_last_from_midnight_to_midnight(self):
        assert minutes(series(table("24.10.2026", "25.10.2026", "26.10.2026"))) == [24 * 60, 25 * 60, 24 * 60]


class TestDurations:
    @staticmethod
    def of(*clock):
        return minutes(series(table(*(f"2026-07-25 {reading}" for reading in clock))))

    def test_a_missing_row_leaves_a_hole(self):
        assert self.of("00:00", "01:00", "03:00") == [60, 60, 60]
        assert self.of("00:00", "00:30", "00:45", "01:00", "01:15", "02:00") == [15] * 6

    def test_the_resolution_may_change(self):
        assert self.of("00:00", "01:00", "02:00", "03:00", "03:15", "03:30", "03:45") == [60] * 3 + [15] * 4

    def test_a_list_of_changes_is_held(self):
        assert self.of("00:00", "10:00", "14:00")[:2] == [600, 240]

    def test_a_daily_pattern_of_changes_lasts_until_midnight(self):
        read = series(table("00:00", "6:00", "17:30"))
        assert (read.daily, read.starts.tolist(), read.ends.tolist()) == (
            True,
            [0, 21600, 63000],
            [21600, 63000, 86400],
        )

    def test_the_last_row_of_a_daily_pattern_goes_on_until_the_first(self):
        read = series(table("06:00", "22:00"))
        assert (minutes(read), read.values[:, 0].tolist()) == ([360, 960, 120], [1, 0, 1])

    def test_an_hourly_pattern_that_stops_early_is_not_held_all_night(self):
        assert minutes(series(table("08:00", "09:00", "10:00", "11:00"))) == [60] * 4

    def test_stated_ends_may_not_overlap(self):
        assert "overlaps" in refusal(series, table("00:00 - 02:00", "01:00 - 03:00"))


def test_a_time_may_come_twice_only_with_the_same_values():
    assert len(series("time,x\n00:00,1\n00:00,1\n").starts) == 1
    assert 'row 3, time: "00:00" is also the time of row 2' in refusal(series, table("00:00", "00:00"))


def test_dates_and_a_daily_pattern_do_not_mix():
    assert "every time has a date, or none" in refusal(series, table("2026-07-25 00:00", "01:00"))
