import pandapower as pp
import pytest

from config.findings import Findings
from config.formats import FileSettings
from connectors.register.reader import read_register
from tests.support.sites import feeder
from tests.support.tables import refusal, workbook

HEADER = "id,bus,sgen,kind,capacity_mw,priority"
NET = feeder()
pp.create_sgen(NET, 1, 1, index=4, name="Roof")
pp.create_buses(NET, 2, 0.4, name=["Shed", "1"])


def read(content):
    findings = Findings("ders.csv")
    contracts = read_register(content.encode() if isinstance(content, str) else content, NET, FileSettings(), findings)
    findings.raise_errors()
    return contracts, findings.short_warnings()


def test_buses_and_generators_by_index_or_name_mixed_per_row():
    contracts, warnings = read(f"{HEADER}\nA,2,,pv,1,1\nB,village,,pv,1,1\nC,-,Roof,pv,1,1\nD,2.0,,pv,1,1\n")
    assert [(der["bus"], der.get("sgen")) for der in contracts] == [(2, None), (1, None), (1, 4), (2, None)]
    assert not warnings


def test_every_column_in_other_spellings_and_units():
    header = "ID;Bus;Kind;Capacity (kW);Priority;firm_kw;Min MW;Marginal cost [ct/kWh];tanPhi;Lat;Longitude [°];Owner"
    (der,), warnings = read(f"{header}\nFC;2;Fuel Cell;1.500,5;3;250;0,1;12,5;-0,33;52,1;4,5;Smit & Co\n")
    assert not warnings
    assert der == {
        "id": "FC",
        "bus": 2,
        "kind": "fuel-cell",
        "capacity_mw": 1.5005,
        "priority": 3,
        "group": "",
        "firm_mw": 0.25,
        "min_mw": 0.1,
        "marginal_cost_eur_per_mwh": 125,
        "tan_phi": -0.33,
        "plant": {"latitude": 52.1, "longitude": 4.5},
    }


def test_a_number_in_a_workbook_makes_a_plain_id():
    (der,), _ = read(workbook([HEADER.split(","), [871, 2.0, None, "pv", 1.5, 1.0]]))
    assert (der["id"], type(der["id"])) == ("871", str)


@pytest.mark.parametrize(
    "der_id", ["a/b", "a+", "#1", "a b", "é", '"a\nb"', ".", "..", "x" * 101, "Time", "load.scale", "load.3.p_mw"]
)
def test_an_id_that_would_break_a_topic_or_a_series_is_refused(der_id):
    assert refusal(read, f"{HEADER}\n{der_id},2,,pv,1,1\n").startswith("ders.csv, row 2, id: ")


@pytest.mark.parametrize(
    ("row", "sentence"),
    [
        ("A,2,,pv,1,1,", 'id: "A" is already the id in row 2'),
        (",2,,pv,1,1,", "id: is blank"),
        ("B,,,pv,1,1,", "bus: is blank; every DER needs a bus or an sgen"),
        ("B,9,,pv,1,1,", 'bus: the network has no bus with the index or name "9"; its indices run from 0 to 4'),
        ("B,Fram,,pv,1,1,", 'bus: the network has no bus with the index or name "Fram"; did you mean "Farm"?'),
        ("B,,Roof,pv,1,1,", "sgen: sgen 4 is already replaced by the DER in row 2"),
        (
            "B,2,,wnid,1,1,",
            'kind: "wnid" is none of pv, wind, chp, fuel-cell, battery, load and other; did you mean "wind"?',
        ),
        ("B,2,,pv,,1,", "capacity_mw: needs a number, but is blank"),
        ("B,2,,pv,-1,1,", 'capacity_mw: "-1" is negative; export counts as positive'),
        ("B,2,,pv,big,1,0.5", 'capacity_mw: "big" is not a number'),
        ("B,2,,pv,1,1.5,", 'priority: "1.5" is not a rank: a whole number, lowest is senior'),
        ("B,2,,pv,1,1,1.5", "firm_mw: 1.5 MW is above the capacity of 1 MW"),
    ],
)
def test_a_bad_der_is_named_with_row_column_and_cause(row, sentence):
    assert refusal(read, f"{HEADER},firm_mw\nA,,4,pv,1,1,\n{row}\n") == f"ders.csv, row 3, {sentence}"


def test_a_bus_and_a_generator_must_agree():
    assert "is 2, but sgen 4 is at bus 1" in refusal(read, f"{HEADER}\nA,2,4,pv,1,1\n")


def test_a_plant_out_of_range_is_named():
    assert "row 2, tilt: must be from 0 to 90" in refusal(read, f"{HEADER},tilt\nA,2,,pv,1,1,180\n")


@pytest.mark.parametrize(
    ("heading", "meant"),
    [
        ("firm_mv", "firm_mw"),
        ("firm", "firm_mw"),
        ("Firm (MWh)", "firm_mw"),
        ("gruop", "group"),
        ("marginal_cost", "marginal_cost_eur_per_mwh"),
        ("p_min_mw", "min_mw"),
    ],
)
def test_a_near_miss_of_a_contracts_column_is_an_error(heading, meant):
    assert f'{heading}: is not a column that is read; did you mean "{meant}"?' in refusal(
        read, f"{HEADER},{heading}\nA,2,,pv,1,1,1\n"
    )


def test_missing_columns_are_named_once_each():
    assert refusal(read, "id,kind,capacity_mw\nA,pv,1\nB,pv,1\n").splitlines() == [
        'ders.csv, row 1: has no column "priority"',
        'ders.csv, row 1: has neither a column "bus" nor "sgen"',
    ]


@pytest.mark.parametrize(
    ("heading", "row", "doubt"),
    [
        ("note", "A,2,,pv,4000,1,", "4000 MW is a lot for a 20 kV bus"),
        ("note", "A,Shed,,pv,30,1,", "30 MW is a lot for a 0.4 kV bus"),
        ("note", "A,2,,pv,0,1,", "may never export"),
        ("note", "A,1,,pv,1,1,", "1 is read as an index, although it is also the name of bus 4"),
        ("marginal_cost_eur_per_mwh", "A,2,,chp,1,1,0.12", "is it in EUR/kWh?"),
        ("tan_phi", "A,2,,pv,1,1,0.95", "is it a power factor?"),
        ("cos_phi", "A,2,,pv,1,1,0.95", 'did you mean "tan_phi"?'),
        ("lattitude", "A,2,,pv,1,1,52", 'did you mean "latitude"?'),
        ("group", "A,2,,pv,1,1,North\nB,2,,pv,1,1,north", "count as two groups"),
        ("note", "A,2,,pv,1,1,\nTotal,,,,1,,", "row 3: is taken for a note or a total"),
    ],
)
def test_what_looks_wrong_is_read_with_a_warning(heading, row, doubt):
    (warning,) = read(f"{HEADER},{heading}\n{row}\n")[1]
    assert doubt in warning


def test_a_der_may_be_called_total():
    assert read(f"{HEADER}\nTotal,2,,pv,1,1\n")[0][0]["id"] == "Total"


def test_a_register_needs_a_der_and_has_a_limit(monkeypatch):
    assert refusal(read, f"{HEADER}\n") == "ders.csv: lists no DER"
    monkeypatch.setattr("connectors.register.reader.MAX_DERS", 2)
    assert "limit of 2 DERs" in refusal(read, HEADER + "".join(f"\nG{number},2,,pv,1,1" for number in range(3)))
