"""Random tables, saved in random forms, read back equal; and damaged ones, which raise only the input error."""

import io
import zipfile
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from config.errors import InputError
from config.findings import Findings
from config.formats import FileSettings
from connectors.register.reader import read_register
from connectors.series.columns import der_columns, load_columns, price_column
from tests.support.sites import DERS, feeder
from tests.support.tables import ZONE, Form, damaged, forms, refusal, series, workbook

NET = feeder()
EVES = [datetime(2026, 3, 28, 22, tzinfo=UTC), datetime(2026, 10, 24, 21, tzinfo=UTC), datetime(2026, 2, 3, tzinfo=UTC)]
numbers = st.integers(-5_000_000_000, 5_000_000_000).map(lambda n: n / 1000) | st.integers(-9999, 9999) | st.just(3e-5)


@st.composite
def tables(draw):
    """Times around both clock changes and on a day that could be a month, with values or blanks."""
    start, step = draw(st.sampled_from(EVES)), timedelta(minutes=draw(st.sampled_from([15, 30, 60])))
    times = [start + step * index for index in range(timedelta(hours=6) // step)]
    width = draw(st.integers(1, 3))
    cells = st.lists(st.none() | numbers, min_size=width, max_size=width)
    return times, step, draw(st.lists(cells, min_size=len(times), max_size=len(times)))


def saved(form, times, values, order=None):
    ids = [f"Pv{column}" for column in range(len(values[0]))]
    rows = [[time.astimezone(ZONE), *cells] for time, cells in zip(times, values, strict=True)]
    return form.save(["time", *ids], [rows[index] for index in order or range(len(rows))]), der_columns(ids)


def passes_for_a_clean_file(form, values):
    """Between commas, and with no decimal comma anywhere, 1.000 is also how a clean file writes 1."""
    written = [f"{value:,}" for row in values for value in row if value is not None]
    marks = (form.excel, form.delimiter, form.decimal, form.thousands) == (False, ",", ",", True)
    return marks and any("," in text for text in written) and not any("." in text for text in written)


def assert_holds(read, times, step, values):
    assert read.starts.tolist() == [time.timestamp() for time in times]
    assert (read.ends - read.starts == step.total_seconds()).all()
    np.testing.assert_array_equal(read.values, np.array(values, dtype=float))


@settings(max_examples=80)
@given(tables(), forms)
def test_a_series_reads_back_equal_once_the_settings_settle_any_doubt(table, form):
    times, step, values = table
    formats = {"decimal": form.decimal, "day_first": not form.dates.startswith("%m")}
    if passes_for_a_clean_file(form, values):
        assert "semicolons" in refusal(series, *saved(form, times, values), **formats)
    else:
        assert_holds(series(*saved(form, times, values), **formats), times, step, values)


@settings(max_examples=80)
@given(tables(), forms, st.data())
def test_without_settings_and_in_any_order_a_series_reads_back_equal_or_names_its_doubt(table, form, data):
    times, step, values = table
    assume(not passes_for_a_clean_file(form, values))
    order = data.draw(st.just(range(len(times))[::-1]) | st.permutations(range(len(times))))
    clock = [times[index].astimezone(ZONE).replace(tzinfo=None) for index in order]
    if clock == sorted(clock):  # equal times that swapped places leave no trace for any reader
        order = None
    try:
        read = series(*saved(form, times, values, order))
    except InputError as error:
        assert any(remedy in str(error) for remedy in ("set decimal", "set day_first", "add the offsets"))
    else:
        assert_holds(read, times, step, values)


contracts = st.fixed_dictionaries(
    {
        "id": st.sampled_from(
            ["007", "NA", "1e3", "nan", "None", "TRUE", "1.50", "-", "PV_kw", "total-1", "2026-01-02"]
        ),
        "bus": st.sampled_from([1, 2]),
        "kind": st.sampled_from(["pv", "wind", "chp", "fuel-cell", "other"]),
        "capacity_mw": st.integers(1000, 9_000_000).map(lambda n: n / 1000),
        "priority": st.integers(-5, 5000),
        "group": st.sampled_from(["", "Süd", "NA", "a, b; c", 'the "old" feeder', "01"]),
        "firm_mw": st.sampled_from([0, 0.125, 1]),
    }
)


@settings(max_examples=100)
@given(st.lists(contracts, min_size=1, max_size=5, unique_by=lambda contract: contract["id"]), forms)
def test_a_register_reads_back_equal(ders, form):
    findings = Findings("ders.csv")
    content = form.save(ders[0], [[der[name] for name in ders[0]] for der in ders])
    read = read_register(content, NET, FileSettings(decimal=form.decimal), findings)
    assert not findings.errors
    assert read == [der | {"plant": {}} for der in ders]


TIMES = [EVES[1] + timedelta(hours=hour) for hour in range(6)]
SAMPLES = [
    saved(form, TIMES, [[1234.5, None]] * 6)[0]
    for form in (Form(), Form(encoding="utf-16", delimiter=";", decimal=",", dates="%d/%m/%Y %I:%M %p", titles=True))
] + [
    DERS.encode(),
    b"time,load.0.p_kw,load.scale\n,kW,-\n00:00,1,1\n12:00,2,1\n",
    b"Date;Time;To;price\nOct 25, 2026;2:00 AM;03:00;1.234,5\nOct 25, 2026;2:00 AM;03:00;-\n",
    b"time (UTC+1),price\n25.10.2026 01:00 - 25.10.2026 02:00 (CET),5\n1792886400,6\n46320.5,7\n",
]
BOOK = workbook([["time", "Pv0", "id", "bus"], [TIMES[0].replace(tzinfo=None), 1.5, "PV", 2], ["13:00", "=1+1"]])


def read_every_way(content):
    for pick in (der_columns(["Pv0"]), load_columns(NET), price_column()):
        with suppress(InputError):
            read = series(content, pick)
            assert (read.starts < read.ends).all() and (read.ends[:-1] <= read.starts[1:]).all()
            assert not np.isinf(read.values).any()
    with suppress(InputError):
        read_register(content, NET, FileSettings(), Findings("ders.csv"))


@settings(max_examples=300)
@given(st.sampled_from(SAMPLES).flatmap(damaged) | st.binary(max_size=50))
def test_damaged_text_raises_only_the_input_error(content):
    read_every_way(content)


@settings(max_examples=40)
@given(damaged(BOOK))
def test_a_damaged_archive_raises_only_the_input_error(content):
    read_every_way(content)


@settings(max_examples=40)
@given(st.data(), st.sampled_from(["xl/worksheets/sheet1.xml", "xl/workbook.xml", "xl/styles.xml"]))
def test_a_workbook_with_a_damaged_part_raises_only_the_input_error(data, part):
    content = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(BOOK)) as whole, zipfile.ZipFile(content, "w") as copy:
        for name in whole.namelist():
            copy.writestr(name, data.draw(damaged(whole.read(name))) if name == part else whole.read(name))
    read_every_way(content.getvalue())
