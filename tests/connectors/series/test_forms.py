"""Series as meters, loggers and databases export them."""

import csv
import gzip
import io
import zipfile
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from config.errors import InputError
from connectors.series.columns import capacity_column, der_columns, load_columns, price_column
from connectors.series.reader import Form
from connectors.tables import packed
from tests.support.sites import feeder
from tests.support.tables import damaged, refusal, series, workbook

DERS = der_columns(["PV", "871"])
LOADS = load_columns(feeder())
NINE = datetime(2026, 6, 14, 7, tzinfo=UTC).timestamp()
"""On the site's clock."""
D = "2026-06-14"
ROWS = {9: "3,7", 10: "6,8"}
WIDE = f"time,PV,871\n{D} 09:00,3,7\n{D} 10:00,6,8\n"


def day_of(heading, count, first=1):
    return f"date,{heading},PV,871\n" + "".join(
        f"{D},{n + first},{ROWS.get(n * 24 // count, '0,0')}\n" for n in range(count)
    )


def hourly(read):
    """The rows in force just after 09:00 and just before 11:00, once both hours are seen to be covered whole."""
    inside = (read.ends > NINE) & (read.starts < NINE + 7200)
    assert (read.starts[inside][0], read.ends[inside][-1]) == (NINE, NINE + 7200)
    assert (read.ends[inside][:-1] == read.starts[inside][1:]).all()
    return read.values[inside][[0, -1]].tolist()


def in_workbook(text):
    def cell(value):
        for kind in (float, datetime.fromisoformat):
            try:
                return value if "+" in value or "24:00" in value else kind(value)
            except ValueError:
                pass
        return value or None

    return workbook([list(map(cell, row)) for row in csv.reader(text.splitlines())])


def zipped(**files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


FORMS = {
    "long": f"time,der,mw\n{D} 09:00,PV,3\n{D} 09:00,871,7\n{D} 10:00,PV,6\n{D} 10:00,871,8\n",
    "long by asset": "id,asset_id,ts,power_kw,quality\n"
    f"1,pv,{D} 09:00,3000,ok\n2,pv,{D} 10:00,6000,ok\n3,871,{D} 10:00,8000,ok\n4,871,{D} 09:00,7000,ok\n",
    "long with units": "time,name,value,unit\n"
    f"{D} 09:00,PV,3000,kW\n{D} 09:00,PV,55,kvar\n{D} 09:00,871,7,MWh\n{D} 10:00,PV,6,MW\n{D} 10:00,871,8,MWh\n",
    "long with reactive power": "created_at,timestamp,unit,p_mw,q_mvar\n"
    + "".join(f"2026-06-13 12:00,{D} {row},1\n" for row in ("09:00,PV,3", "09:00,871,7", "10:00,PV,6", "10:00,871,8")),
    "long in two resolutions": "time,der,kWh\n"
    + "".join(f"{D} {9 + n // 4:02}:{n % 4 * 15:02},PV,{750 + 750 * (n // 4)}\n" for n in range(8))
    + "".join(f"{D} {hour:02}:00,871,{(hour - 2) * 1000}\n" for hour in range(9, 13)),
    "ending": f"Interval ending,PV,871\n{D} 10:00,3,7\n{D} 11:00,6,8\n",
    "ending beside a date": f"Datum,bis,PV,871\n{D},10:00,3,7\n{D},11:00,6,8\n",
    "end before start": f"endTime,startTime,PV,871\n{D} 10:00,{D} 09:00,3,7\n{D} 11:00,{D} 10:00,6,8\n",
    "up to 24:00": "time,PV,871\n" + "".join(f"{D} {hour + 1:02}:00,{ROWS.get(hour, '0,0')}\n" for hour in range(24)),
    "a second early": f"time,PV,871\n{D} 09:59:59,3,7\n{D} 10:59:59,6,8\n",
    "an instant early": f"time,PV,871\n{D} 09:59:59.999,3,7\n{D} 10:59:59.999,6,8\n",
    "up to its last second": f"from,to,PV,871\n{D} 09:00,{D} 09:59:59,3,7\n{D} 10:00,{D} 10:59:59,6,8\n",
    "jitter": f"time,PV,871\n{D} 08:59:59.612,3,7\n{D} 10:00:02.957,6,8\n{D} 10:59:57,0,0\n",
    "periods": day_of("period", 24),
    "numbered rows": day_of("Nr", 96),
    "energy at a stated rate": f"time,PV [kWh/15min],871\n{D} 09:00,750,7\n{D} 10:00,1500,8\n",
    "half-hours": day_of("Settlement Period", 48),
    "quarter-hours from 0": day_of("PTU", 96, first=0),
    "some hours, ending": f"date,Hour ending,PV,871\n{D},10,3,7\n{D},11,6,8\n",
    "periods padded to 25": day_of("period", 24) + f"{D},25,,\n",
    "energy": f"time,PV [kWh],871 (MWh)\n{D} 09:00,1500,3.5\n{D} 09:30,1500,3.5\n{D} 10:00,3000,4\n{D} 10:30,3000,4\n",
    "meter export": f"Meter,Unit,Minutes\n0815,kW,60\ntime,PV,871\n{D} 09:00,3000,7000\n{D} 10:00,6000,8000\n"
    f"\nMeter,Quantity,Tariff,Phase\n1000000001,Daily reading,day,all\ntime,Index\n{D} 23:00,81234\n",
    "below another table": f"Unit,kWh\ntime,Index\n{D} 23:00,81234\n\n{WIDE}",
    "a unit for each column": f"Unit,kW,MW\ntime,PV,871\n{D} 09:00,3000,7\n{D} 10:00,6000,8\n",
    "a unit in each row": f"time,PV,871,Unit\n{D} 09:00,3000,7000,kW\n{D} 10:00,6,8,MW\n",
    "exports joined": "".join(
        f"Unit: kW\ntime,PV,871\n{D} {row}\n\n" for row in ("09:00,3000,7000", "10:00,6000,8000")
    ),
    "then reactive power": f"Unit,MW\n{WIDE}\nUnit,Mvar\ntime,PV,871\n{D} 09:00,1,1\n",
    "a summary below": f"{WIDE}\nDER,Energy,Peak,Hours\nPV,9,6,2\n",
}


@pytest.mark.parametrize("saved", [str.encode, in_workbook])
@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_same_values(name, saved):
    read = series(saved(FORMS[name]), DERS)
    assert (read.columns, hourly(read)) == (("PV", "871"), [[3, 7], [6, 8]])
    is_cut_short = name in ("meter export", "then reactive power", "a summary below")
    assert ["begins a second table" in warning for warning in read.warnings] == [True] * is_cut_short


class TestSettings:
    def test_they_say_what_the_file_does_not(self):
        text = f"time,PV,871\n{D} 10:00,3000,7000\n{D} 11:00,6000,8000\n"
        assert hourly(series(text, DERS, Form(stamps="end", unit="kW"))) == [[3, 7], [6, 8]]

    def test_what_the_file_does_say_outranks_them(self):
        text = WIDE.replace("time,PV,871", "start,PV [MW],871_mw")
        assert hourly(series(text, DERS, Form(stamps="end", unit="kW"))) == [[3, 7], [6, 8]]

    def test_a_logger_that_is_always_a_second_early_can_be_told_from_a_meter(self):
        text = f"time,PV,871\n{D} 08:59:59,3,7\n{D} 09:59:59,6,8\n"
        assert hourly(series(text, DERS, Form(stamps="start"))) == [[3, 7], [6, 8]]

    def test_a_day_from_one_to_midnight_is_read_as_before_and_names_the_setting(self):
        text = FORMS["up to 24:00"].replace(f"{D} 24:00", "2026-06-15 00:00")
        read = series(text, DERS, Form("generation"))
        assert (read.starts[0], "set generation.stamps" in read.warnings[0]) == (NINE - 8 * 3600, True)

    def test_a_few_periods_need_their_length(self):
        text = f"date,period,PV,871\n{D},19,3,7\n{D},20,3,7\n{D},21,6,8\n{D},22,6,8\n"
        assert "set period_minutes" in refusal(series, text, DERS)
        assert hourly(series(text, DERS, period_minutes=30)) == [[3, 7], [6, 8]]

    def test_a_few_hours_may_count_from_0_or_from_1(self):
        text = f"date,hour,PV,871\n{D},9,3,7\n{D},10,6,8\n"
        assert "set stamps" in refusal(series, text, DERS)
        assert hourly(series(text, DERS, Form(stamps="start"))) == [[3, 7], [6, 8]]

    def test_energy_in_a_lone_row_needs_its_length(self):
        text = f"time,PV [kWh]\n{D} 09:00,500\n"
        assert "files.period_minutes" in refusal(series, text, DERS)
        assert series(text, DERS, period_minutes=15).values.tolist() == [[2]]

    def test_two_units_above_the_table_need_the_setting(self):
        text = f"Meter,Unit\nA,kW\nB,MW\n{WIDE}"
        assert "or as generation.unit" in refusal(series, text, DERS, Form("generation"))
        assert hourly(series(text, DERS, Form(unit="MW"))) == [[3, 7], [6, 8]]


@pytest.mark.parametrize(
    ("title", "first"), [("All values in kW", 0.003), ("Active power,kW", 0.003), ("Rated power,500,kW", 3)]
)
def test_a_unit_in_a_title_counts_only_if_it_is_about_the_values_and_is_told_of(title, first):
    read = series(f"{title}\n{WIDE}", DERS)
    assert (read.values[0, 0], "a title speaks of kW" in read.warnings[0]) == (first, True)


class TestEnds:
    def test_a_day_may_close_with_midnight_under_its_own_date(self):
        read = series(f"date,end,PV\n{D},23:30,1\n{D},23:45,2\n{D},00:00,3\n", DERS)
        assert ((read.ends - NINE) / 3600).tolist() == [14.5, 14.75, 15]

    def test_a_missing_row_leaves_its_hole_before_the_next(self):
        read = series(f"end,PV\n{D} 10:00,1\n{D} 11:00,2\n{D} 13:00,3\n", DERS)
        assert ((read.starts - NINE) / 3600).tolist() == [0, 1, 3]

    def test_a_daily_pattern_begins_the_night_before(self):
        read = series("until,PV [MWh]\n06:00,8\n22:00,32\n", DERS)
        assert ((read.ends / 3600).tolist(), read.values[:, 0].tolist()) == ([6, 22, 24], [1, 2, 1])

    def test_a_list_of_changes_keeps_its_odd_minutes(self):
        assert series("time,PV\n00:00,1\n06:01,2\n17:59,3\n", DERS).starts.tolist() == [0, 21660, 64740]


class TestPeriodsOnClockChanges:
    @staticmethod
    def read(day, numbers):
        read = series("date,hour,PV\n" + "".join(f"{day},{n},{value}\n" for value, n in enumerate(numbers)), DERS)
        return read.values[:, 0].tolist(), np.diff(read.starts).tolist(), read.warnings

    def test_numbers_may_follow_the_clock(self):
        assert self.read("2026-03-29", [1, 2, *range(4, 25)]) == ([*range(23)], [3600] * 22, ())
        assert self.read("2026-10-25", [1, 2, 3, *range(3, 25)]) == ([*range(25)], [3600] * 24, ())

    def test_too_many_are_refused_and_too_few_are_told_of(self):
        assert "does not exist" in refusal(self.read, "2026-03-29", range(1, 25))
        assert 'row 26, hour: "2026-06-14 period 25" is past the end' in refusal(self.read, D, range(1, 26))
        assert "has 25 hours, but periods for 24" in self.read("2026-10-25", range(1, 25))[2][0]


class TestLongFiles:
    @pytest.mark.parametrize(
        ("header", "rows"),
        [
            ("series,value", ["load.Houses.p_mw,2", "load.0.q_kvar,500"]),
            ("element,p_kw,q_kvar", ["load.0,2000,500"]),
            ("load,MW,Mvar", ["0,2,0.5"]),
            ("name,p_mw,q_mvar", ["Houses,2,0.5"]),
            ("table,index,quantity,value", ["load,0,p_mw,2", "load,0,vm_pu,1", "load,0,q_mvar,0.5"]),
        ],
    )
    def test_load(self, header, rows):
        read = series(f"time,{header}\n" + "".join(f"{D} 09:00,{row}\n" for row in rows), LOADS)
        assert (read.columns, read.values.tolist()) == (("load.0.p_mw", "load.0.q_mvar"), [[2, 0.5]])

    def test_one_series_among_several(self):
        text = f"time,series,value\n{D} 09:00,capacity_kw,500\n{D} 09:00,price_eur_per_mwh,70\n"
        assert [series(text, pick).values.tolist() for pick in (capacity_column, price_column())] == [[[0.5]], [[70]]]

    def test_a_row_that_one_der_lacks_is_its_hole_alone(self):
        text = FORMS["long"].replace(f"{D} 10:00,871,8\n", f"{D} 11:00,PV,9\n{D} 11:00,871,8\n")
        np.testing.assert_array_equal(series(text, DERS).values, [[3, 7], [6, np.nan], [9, 8]])

    @pytest.mark.parametrize(
        ("old", "new", "sentence"),
        [
            ("871", "8711", 'row 3, 8711: is not a DER of the register; did you mean "871"?'),
            ("10:00,871", "09:00,871", f'row 5, time: "{D} 09:00" is also the time of row 3, which has other values'),
            ("10:00,PV", "10:00,", "row 4, der: is blank, but the row has values"),
            ("PV,6", "PV,six", 'row 4, mw: "six" is not a number'),
        ],
    )
    def test_a_fault_is_named_by_its_own_row(self, old, new, sentence):
        assert refusal(series, FORMS["long"].replace(old, new), DERS) == f"f.csv, {sentence}"

    def test_two_columns_of_values_are_not_chosen_between(self):
        text = f"time,der,forecast_mw,actual_mw\n{D} 09:00,PV,1,2\n"
        assert 'has values in both "forecast_mw" and "actual_mw"' in refusal(series, text, DERS)


class TestLoadScale:
    @pytest.mark.parametrize(
        ("text", "form"),
        [
            ("time,load.scale\n00:00,45%\n", None),
            ("time;load.scale [%]\n00:00;45,0 %\n", None),
            ("time,load.scale\n00:00,45\n", Form(unit="%")),
            ("time,load.scale\n00:00,0.45\n", Form(unit="kW")),
            ("time,series,value\n00:00,load.scale,45%\n", None),
        ],
    )
    def test_in_percent(self, text, form):
        read = series(text, LOADS, form)
        assert (read.values.tolist(), read.warnings) == ([[0.45]], ())

    @pytest.mark.parametrize("heading", ["load.scale", "load.scale [%]"])
    def test_a_cell_that_a_workbook_shows_as_a_percentage(self, heading):
        book, content = Workbook(), io.BytesIO()
        book.active.append(["time", heading])
        book.active.append(["00:00", 0.45])
        book.active["B2"].number_format = "0%"
        book.save(content)
        assert series(content.getvalue(), LOADS).values.tolist() == [[0.45]]

    def test_a_bare_45_is_warned_of_and_a_power_in_percent_is_refused(self):
        assert "is it in percent? Then write 45%" in series("time,load.scale\n00:00,45\n", LOADS).warnings[0]
        assert '"45%" is not a number' in refusal(series, "time,load.0.p_mw\n00:00,45%\n", LOADS)


class TestArchives:
    @pytest.mark.parametrize("content", [WIDE.encode("utf-16"), in_workbook(WIDE)], ids=["text", "workbook"])
    def test_one_file_is_read(self, content):
        for archive in (gzip.compress(content), zipped(**{"export/a": content, "__MACOSX/._a": b"junk"})):
            assert hourly(series(archive, DERS)) == [[3, 7], [6, 8]]

    def test_two_files_and_a_cut_off_one_are_refused(self):
        assert "holds a.csv and b.csv" in refusal(series, zipped(**{"a.csv": WIDE, "b.csv": WIDE}))
        assert "is not a readable workbook or archive" in refusal(series, gzip.compress(WIDE.encode())[:-9])

    @pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped(a=content)], ids=["gz", "zip"])
    def test_what_it_unpacks_to_is_limited(self, pack, monkeypatch):
        monkeypatch.setattr(packed, "MAX_DOWNLOAD_BYTES", 1_000_000)
        assert "unpacks to more than the limit of 1 MB" in refusal(series, pack(b"0" * 1_000_001))


@settings(max_examples=150)
@given(
    st.sampled_from([text.encode() for text in FORMS.values()] + [gzip.compress(WIDE.encode(), mtime=0)]).flatmap(
        damaged
    )
)
def test_a_damaged_form_raises_only_the_input_error(content):
    with suppress(InputError):
        read = series(content, DERS)
        assert (read.starts < read.ends).all() and (read.ends[:-1] <= read.starts[1:]).all()
