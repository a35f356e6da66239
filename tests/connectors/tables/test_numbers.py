import math

import pytest

from tests.support.tables import refusal, series, workbook


def column(*cells, delimiter=";", **formats):
    rows = "".join(f'{hour:02}:00{delimiter}"{cell}"\n' for hour, cell in enumerate(cells))
    return series(f"time{delimiter}x\n{rows}", **formats).values[:, 0].tolist()


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,5", 1.5),
        ("0,125", 0.125),
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1.234.567", 1234567),
        ("1\u202f234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("−3,5", -3.5),
        (" +2 ", 2),
        ("1,5E-03", 0.0015),
        (".5", 0.5),
        ("80,00 €", 80),
    ],
)
def test_a_number_that_can_be_read_in_one_way_only(cell, value):
    assert column(cell) == [value]


@pytest.mark.parametrize("cell", ["", "-", "n/e", "N/A", "#N/A", "NaN"])
def test_the_marks_for_no_value(cell):
    assert math.isnan(column(cell)[0])


@pytest.mark.parametrize("cell", ["inf", "1e999", "1_000", "1.2.3", "12,34.5", "4 MW", "#DIV/0!", "0x10", "1|2"])
def test_anything_else_is_refused_with_its_place(cell):
    assert refusal(column, "1.5", cell) == f'f.csv, row 3, x: "{cell}" is not a number'


def test_a_later_number_settles_an_earlier_one():
    assert column("1,234", "7", "0,5") == [1.234, 7, 0.5]
    assert column("1,234", "7", "0.5") == [1234, 7, 0.5]


@pytest.mark.parametrize("cell", ["1,234", "1.234"])
def test_a_mark_that_nothing_settles_is_refused_once_and_names_the_setting(cell):
    (sentence,) = refusal(column, cell, cell).splitlines()
    assert "may mean 1.234 or 1234" in sentence
    assert "set decimal" in sentence


def test_the_setting_settles_only_what_the_file_does_not():
    assert column("1,234", decimal=",") == [1.234]
    assert column("1,234", decimal=".") == [1234]
    assert column("1,234", "0.5", decimal=",") == [1234, 0.5]


def test_a_point_in_a_file_separated_by_commas_is_a_decimal_point():
    assert column("1.234", delimiter=",") == [1.234]


def test_a_point_that_the_setting_and_the_separator_read_differently_is_refused_with_both_remedies():
    sentence = refusal(column, "1.234", "7", delimiter=",", decimal=",")
    assert "may mean 1.234 or 1234" in sentence
    assert "semicolons" in sentence and "add a 0" in sentence
    assert column("1.234", "7", delimiter=";", decimal=",") == [1234, 7]
    assert column("1.2340", "7", delimiter=",", decimal=",") == [1.234, 7]
    assert column("1234", "7", delimiter=",", decimal=",") == [1234, 7]


def test_two_decimal_marks_in_one_file_are_refused():
    assert 'row 3, x: "2,5" does not fit the decimal point that row 2 uses' in refusal(column, "1.5", "2,5")


def test_a_workbooks_own_numbers_are_in_no_doubt_and_settle_nothing_about_its_text():
    assert series(workbook([["time", "a", "b"], ["00:00", 1.234, "2,5"]])).values.tolist() == [[1.234, 2.5]]
    assert "set decimal" in refusal(series, workbook([["time", "a", "b"], ["00:00", 1.5, "1,234"]]))
