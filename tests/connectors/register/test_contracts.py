"""Imports, caps, other names of kinds, and connection dates as ranks."""

from datetime import date, datetime

import pytest

from tests.connectors.register.test_reader import read
from tests.support.tables import refusal, workbook

HEADER = "id,bus,kind,capacity_mw,priority"


def test_imports_and_caps_in_other_spellings_and_units():
    terms = "Import capacity (kW);firm_import_mw;cap_kwh;Cap [%];Cap hours;Contract start;Excess [ct/kWh]"
    (der,), warnings = read(
        f"id;bus;kind;capacity_mw;priority;{terms}\nB;2;BESS;2;1;1500;0,5;9000;2,5%;300;01.04.2024;7\n"
    )
    assert not warnings
    assert (der["kind"], der["import_capacity_mw"], der["firm_import_mw"]) == ("battery", 1.5, 0.5)
    assert (der["cap_mwh"], der["cap_pct"], der["cap_hours"], der["excess_eur_per_mwh"]) == (9, 2.5, 300, 70)
    assert der["contract_start"] == date(2024, 4, 1)


@pytest.mark.parametrize("capacity", ["0", ""])
def test_a_load_exports_nothing_and_that_is_no_doubt(capacity):
    (der,), warnings = read(f"{HEADER},import_capacity_mw\nL,2,load,{capacity},1,3\n")
    assert (der["capacity_mw"], der["import_capacity_mw"], warnings) == (0, 3, ())


@pytest.mark.parametrize(
    ("kind", "columns", "cells", "sentence"),
    [
        ("load", "import_capacity_mw", "1", "capacity_mw: must be 0 for a load"),
        ("battery", "import_capacity_mw", "-1", 'import_capacity_mw: "-1" is negative; here import counts as positive'),
        (
            "battery",
            "import_capacity_mw,firm_import_mw",
            "1,2",
            "firm_import_mw: 2 MW is above the import capacity of 1",
        ),
        ("battery", "firm_import_mw", "2", "firm_import_mw: 2 MW is above the import capacity of 0 MW"),
        ("pv", "cap_mwh", "-5", 'cap_mwh: "-5" is negative'),
        ("pv", "cap_pct", "101", 'cap_pct: "101" is more than all of the available energy'),
        ("pv", "cap_hours", "9000", 'cap_hours: "9000" is more hours than a year has'),
        ("pv", "cap_hours,excess_eur_per_mwh", "1,-3", 'excess_eur_per_mwh: "-3" is negative'),
        ("pv", "contract_start", "2025-02-29", 'contract_start: "2025-02-29" is not a date such as'),
        ("pv", "contract_start", "01/04/2024", 'contract_start: "01/04/2024" may have the day or the month first'),
    ],
)
def test_terms_that_cannot_hold_are_named(kind, columns, cells, sentence):
    assert refusal(read, f"{HEADER},{columns}\nA,2,{kind},1,1,{cells}\n").startswith(f"ders.csv, row 2, {sentence}")


@pytest.mark.parametrize(
    ("row", "column", "doubt"),
    [
        ("load,0,1,", "import_capacity_mw", "may never import"),
        ("battery,1,1,2000", "import_capacity_mw", "head the column import_capacity_kw"),
        ("pv,1,1,0.05", "cap_pct", "looks like a fraction"),
        ("pv,1,1,90000", "cap_mwh", "head the column cap_kwh"),
        ("pv,1,1,70", "excess_eur_per_mwh", "is never due"),
        ("pv,1,1,1", "import_capacty_mw", 'did you mean "import_capacity_mw"'),
    ],
)
def test_doubtful_terms_are_warned_of(row, column, doubt):
    _, (warning,) = read(f"{HEADER},{column}\nA,2,{row}\n")
    assert doubt in warning


def test_columns_that_older_registers_kept_for_themselves_stop_nothing():
    assert read(f"{HEADER},export_capacity_mw,contract_end,capex\nA,2,pv,1,1,1,2040-01-01,5\n")[1] == ()


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("pv", ["Solar", "Solar PV", "Photovoltaik", "PV (rooftop)"]),
        ("wind", ["Wind onshore", "Offshore Wind", "Windkraft"]),
        ("chp", ["Biomass", "Biogas CHP", "Combined heat and power", "BHKW"]),
        ("battery", ["Battery storage", "BESS"]),
        ("other", ["Hydro"]),
    ],
)
def test_kinds_as_registers_name_them(kind, names):
    contracts, _ = read(HEADER + "".join(f"\nD{n},2,{name},1,1" for n, name in enumerate(names)))
    assert [der["kind"] for der in contracts] == [kind] * len(names)


def test_two_kinds_in_one_cell_are_not_guessed_at():
    assert '"Solar + storage" is none of' in refusal(read, f"{HEADER}\nA,2,Solar + storage,1,1\n")


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", None])
def test_the_earliest_connection_is_senior_and_equal_dates_share_a_rank(spelling):
    days = [datetime(*day) for day in [(2019, 2, 1), (1998, 11, 30), (2019, 1, 2), (2019, 2, 1)]]
    rows = [[f"D{n}", 2, "pv", 1, day.strftime(spelling) if spelling else day] for n, day in enumerate(days)]
    text = "\n".join([HEADER, *(",".join(map(str, row)) for row in rows)])
    contracts, warnings = read(text if spelling else workbook([HEADER.split(","), *rows]))
    assert ([der["priority"] for der in contracts], warnings) == ([3, 1, 2, 3], ())


def test_ranks_and_dates_do_not_mix():
    assert refusal(read, f"{HEADER}\nA,2,pv,1,1\nB,2,pv,1,1965-03-15\n") == (
        'ders.csv, row 2, priority: "1" is not a date, as in row 3; give ranks or connection dates throughout'
    )
