import gzip
import io
import zipfile

import pytest

from connectors.series.reader import Column
from tests.support.tables import refusal, series, workbook


@pytest.mark.parametrize(
    "content",
    [
        "sep=;\ntime;a;b\n00:00;1;2\n12:00;3;4",
        "Date,2026-07-25\nForecast, by hour\ntime,a,b\n00:00,1,2\n12:00,3,4\n",
        "# made by a script, at noon\ntime,a,b\n00:00,1,2\n# noon, local\n12:00,3,4\n",
        "time,a,b\n00:00,1,2\n12:00,3,4\nTotal,4,6\nSource: our own model\n",
        "time,a,b\n00:00,1,2\ntime,a,b\n12:00,3,4\n",
        "```csv\ntime,a,b\n00:00,1,2\n12:00,3,4\n```\n",
        "time,a,b\n,-,€\n00:00,1,2\n12:00,3,4\n",
        ",a,b\n00:00,1,2\n12:00,3,4\n",
        ",time,a,b\n0,00:00,1,2\n1,12:00,3,4\n",
        "Uhrzeit | a | b\n00:00 | 1 | 2\n12:00 | 3 | 4\n",
        '"time,""a"",""b"""\n"00:00,""1"",""2"""\n"12:00,""3"",""4"""\n',
        "\ufeff\ufefftime,a\u200b,\xa0b\r\r\n00:00,1,2\r\r\n12:00,3,4\r\r\n\x1a",
    ],
)
def test_the_table_is_found_among_what_surrounds_it(content):
    read = series(content)
    assert (read.columns, read.starts.tolist(), read.values.tolist()) == (("a", "b"), [0, 43200], [[1, 2], [3, 4]])


def test_a_row_of_units_joins_the_headings():
    assert series("time,a,b,c (kWh)\n,kW,[MW],kWh\n00:00,1,2,3\n").columns == ("a [kW]", "b [MW]", "c (kWh)")


def test_a_title_that_speaks_of_kilowatts_is_not_passed_over():
    assert "a title speaks of kW" in series("All values in kW\ntime,a\n00:00,1\n").warnings[0]


def test_values_without_a_heading_are_not_passed_over():
    assert series("time,a,,b\n00:00,1,9,2\n").warnings == ("f.csv, row 1: column 3 has no heading, and is not read",)


def test_a_column_that_is_not_picked_may_hold_anything():
    read = series("time,a,note\n00:00,1,sunny\n", lambda headings, findings: [Column("A", 1000), None])
    assert (read.columns, read.values.tolist()) == (("A",), [[1000]])


def test_another_code_page_is_named_in_the_settings():
    content = "time,Łódź\n00:00,1\n".encode("cp1250")
    assert "files.encoding" in refusal(series, "time,Ť\n00:00,1\n".encode("cp1250"))
    assert series(content, encoding="cp1250").columns == ("Łódź",)
    assert series("time,Łódź\n00:00,1\n", encoding="cp1250").columns == ("Łódź",)


@pytest.mark.parametrize(
    ("content", "sentence"),
    [
        (b"", "f.csv: is empty"),
        ("\n \n", "f.csv: is empty"),
        ("time,a\n", "row 1: has a header but no rows"),
        (
            "<html>\n<body>Sign in</body>\n",
            'has no header with a "time" column and values beside it; it begins "<html>"',
        ),
        ("time,a,b\n00:00,1,5,2\n", "row 2: has 4 cells, but the header has 3; a decimal comma needs quotes"),
        ("time,a,b,\n00:00,1,5,2,\n", "row 2: has 5 cells"),
        ("time,a,b\n00:00,1,2\n01:00,1", "row 3: is cut off"),
        ('time,a\n00:00,"1\n01:00,2\n', 'row 2: has a quote (") that is never closed'),
        ("time,a\n00:00,1\n\0\0", "row 3: holds zero bytes"),
        ("time,a\n00:00,1\n,2\n", "row 3, time: is blank, but the row has values"),
        ("time,a,a\n00:00,1,2\n", 'row 1, a: is a second column for "a"'),
        ("time,a\n00:00,\x1b[2J\n", r'"\x1b[2J" is not a number'),
        (gzip.compress(gzip.compress(b"time,a\n00:00,1\n", mtime=0), mtime=0), "is compressed twice"),
        (b"\xd0\xcf\x11\xe0 and more", "is an old .xls"),
    ],
)
def test_a_malformed_file_is_refused_with_place_and_cause(content, sentence):
    assert sentence in refusal(series, content)


def test_faults_in_times_and_numbers_are_listed_together_in_order_of_rows():
    sentences = refusal(series, "time,a\n00:00,1\n0x:00,2\n02:00,two\n").splitlines()
    assert [sentence.split(":")[0] for sentence in sentences] == ["f.csv, row 3, time", "f.csv, row 4, a"]


class TestWorkbooks:
    def test_the_sheet_with_the_table_is_found(self):
        content = workbook(Notes=[["About this file"]], Data=[["time", "a"], ["00:00", 1]])
        assert (series(content).values.tolist(), series(content).warnings) == ([[1]], ())

    def test_a_second_sheet_like_it_is_named(self):
        read = series(workbook(New=[["time", "a"], ["00:00", 1]], Old=[["time", "a"], ["00:00", 2]]))
        assert (read.values.tolist(), read.warnings) == ([[1]], ('f.csv: the sheet "New" is read, and not "Old"',))

    def test_a_formula_without_a_result_does_not_pass_for_a_blank(self):
        assert 'row 2, a: "=1+1" is not a number; open the workbook' in refusal(
            series, workbook([["time", "a"], ["00:00", "=1+1"]])
        )

    @staticmethod
    def with_sheet(edit):
        content = io.BytesIO()
        whole = zipfile.ZipFile(io.BytesIO(workbook([["time", "a"], ["00:00", 1]])))
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as copy:
            for name in whole.namelist():
                copy.writestr(name, edit(whole.read(name)) if name.endswith("sheet1.xml") else whole.read(name))
        return content.getvalue()

    def test_a_wrong_stated_size_does_not_cut_the_table_short(self):
        assert series(self.with_sheet(lambda xml: xml.replace(b"A1:B2", b"A1:A1"))).values.tolist() == [[1]]

    def test_xml_entities_are_refused(self):
        content = self.with_sheet(lambda xml: b'<!DOCTYPE w [<!ENTITY e "1">]>' + xml.replace(b">1<", b">&e;<"))
        assert "is not a readable workbook" in refusal(series, content)

    def test_one_that_unpacks_out_of_all_proportion_is_refused(self):
        assert "past the limit" in refusal(series, self.with_sheet(lambda xml: xml + b" " * 30_000_000))

    def test_a_row_far_below_the_last_possible_one_is_refused(self):
        content = self.with_sheet(lambda xml: xml.replace(b'<row r="2"', b'<row r="999999999"'))
        assert "limit of 1,100,000 rows" in refusal(series, content)
