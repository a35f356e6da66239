import io
from datetime import UTC, date, datetime
from functools import cache
from zoneinfo import ZoneInfo

import pandapower as pp
import pytest
from openpyxl import Workbook

from config.errors import InputError
from config.formats import FileSettings
from connectors.outages.reader import OutageRow, read_outages
from tests.support.sites import feeder

HEADER = "start,end,element,state,reason\n"
DAY = "2026-07-25 09:00,2026-07-25 15:00"


@cache
def network():
    net = feeder()
    pp.create_switch(net, 1, 1, "l", name="Tie 1.2")
    return net


def read(content, **files):
    source = content.encode() if isinstance(content, str) else content
    return read_outages(source, network(), ZoneInfo("Europe/Amsterdam"), FileSettings(**files), name="works.csv")


def refusal(content):
    with pytest.raises(InputError) as caught:
        read(content)
    return str(caught.value)


def utc(*parts):
    return datetime(*parts, tzinfo=UTC)


def workbook(*sheets):
    book, stream = Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in [HEADER.strip().split(","), *rows]:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def test_rows_name_elements_by_index_or_name_and_times_by_offset_clock_or_date():
    assert read(
        HEADER + "2026-07-25T09:30:00+02:00,2026-07-25T15:00:00Z,line.0,out,cable joint\n"
        "2026-01-05 08:00,,switch.Tie 1.2,Open,\n"
        "2026-06-01,2026-09-01,Line.cable b,85%,summer rating\n"
    ) == [
        OutageRow(utc(2026, 7, 25, 7, 30), utc(2026, 7, 25, 15), "line 0", "out", "cable joint"),
        OutageRow(utc(2026, 1, 5, 7), None, "switch 0", "open", ""),
        OutageRow(utc(2026, 5, 31, 22), utc(2026, 8, 31, 22), "line 1", 0.85, "summer rating"),
    ]


def test_a_spreadsheet_in_another_country_gives_the_same_row():
    expected = [OutageRow(utc(2026, 5, 31, 22), utc(2026, 7, 25, 13), "line 1", 0.855, "")]
    assert read("Works\n\nElement;State;Start;End;Crew\nline 1;85,5 %;01/06/2026;25/07/2026 15:00;B\n") == expected
    assert read(workbook([[date(2026, 6, 1), "2026-07-25 15:00", "line.1", 0.855]])) == expected


def test_only_a_header_alone_means_no_outages():
    assert read(HEADER) == read(HEADER.strip()) == read(workbook([])) == []


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("\n\n", "is empty"),
        ("<html>Sign in</html>", "has no header"),
        ("start,end,elem", 'has no column "element"'),
        ("start,end,element,state,rea", "is cut off"),
        (f"{HEADER}{DAY},line.0,out,x\n{DAY},line.1", "row 3: is cut off"),
        (f"{HEADER}2026-07-25", "row 2, element: is blank"),
        (f"{HEADER}\0\0\0\0", "zero bytes"),
        (workbook([])[:900], "is not a readable workbook"),
        (workbook([], [["2026-07-25", None, "line.0", "out"]]), "more than one sheet"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "workbook",
)
def test_a_damaged_list_is_never_taken_for_an_empty_one(content, cause):
    assert cause in refusal(content)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (f"{DAY},line.7,out", 'element: the network has no line with the index or name "7"'),
        (f"{DAY},load.0,out", 'element: "load.0" is not a line, trafo, trafo3w, bus or switch'),
        (f"{DAY},line.0,open", 'state: "open" is not a state of a line'),
        (f"{DAY},switch.0,out", 'state: "out" is not a state of a switch: open or closed'),
        (f"{DAY},bus.1,85%", 'state: "85%" is not a state of a bus'),
        (f"{DAY},line.0,85", 'state: "85" is not a state of a line'),
        (f"{DAY},line.0,0%", 'state: "0%" is not a share above 0%'),
        (f"{DAY},line.0,850%", 'state: "850%" is not a share above 0% and up to 200%'),
        (",2026-07-25,line.0,out", "start: is blank"),
        ("09:00,,line.0,out", 'start: "09:00" has no date'),
        ("2026-07-25,soon,line.0,out", 'end: "soon" is not a time'),
        ("2026-07-25,2026-07-25,line.0,out", 'end: "2026-07-25" is not after the start; the end is excluded'),
        ("2026-10-25 02:30,,line.0,out", 'start: "2026-10-25 02:30" comes twice'),
        ("2026-03-29 02:30,,line.0,out", 'start: "2026-03-29 02:30" does not exist'),
        ("01/02/2026,,line.0,out", 'start: "01/02/2026" may have the day or the month first'),
    ],
)
def test_a_faulty_cell_is_named_with_its_row_and_column(row, message):
    assert refusal(f"{HEADER}{row},\n").startswith(f"works.csv, row 2, {message}")


@pytest.mark.parametrize(("first", "second"), [("out", "in"), ("85%", "60%")])
def test_rows_that_contradict_each_other_are_both_named(first, second):
    rows = f"2026-07-01,,line.0,{first},\n2026-07-02,2026-07-03,line.0,{first},\n{DAY},line.Cable A,{second},\n"
    message = refusal(HEADER + rows)
    assert message.startswith("works.csv, row 4, state: line 0 is")
    assert "at 2026-07-25 09:00, which contradicts row 2" in message


def test_rows_may_follow_repeat_or_rate_each_other():
    rows = f"{DAY},line.0,out,\n{DAY},line.0,out,\n{DAY},line.0,85%,\n2026-07-25 15:00,,line.0,in,\n"
    assert [row.state for row in read(HEADER + rows)] == ["out", "out", 0.85, "in"]
