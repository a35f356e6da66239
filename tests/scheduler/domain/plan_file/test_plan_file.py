import csv
import io
import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from config.errors import InputError
from scheduler.domain.inputs import Fallback
from scheduler.domain.plan import BrokenPromise, Cause, Plan, Reading
from scheduler.domain.plan_file import from_json, read_plan, reading, to_csv, to_json
from scheduler.report.explanation import explanation
from tests.support.plans import FULL_LINE, der, extremes, plan_as_run, plan_of, verdict

FORMAT_1 = Path(__file__).with_name("format-1.json")
"""Written by the first release. Never write it again: every later release must open it as it is."""


def plan_with_every_field():
    return plan_of(
        [[4, 2], [1 / 3, 2], [3, 2]],
        [[3, 1], [0.333333, 2], [0, 0.5]],
        ders=[
            der("PV", sgen=7, group="east", tan_phi=-0.2, plant={"latitude": 52.1}),
            der("CHP", 2, 2, kind="chp", firm_mw=0.25, min_mw=0.5, marginal_cost_eur_per_mwh=50),
        ],
        step_minutes=15,
        allocation={"priority": "lifo-strict", "smoothing_eur": 2},
        price_eur_per_mwh=[80, -5.5, None],
        idle=[[0, 0], [0, 1], [0, 0]],
        limit_mw=[[3, 1], [5, 2], [0, 0.5]],
        secure_mw=[[3, 1], [5, 0.75], [0, 0.5]],
        verdicts=(
            verdict(100, binding=(FULL_LINE,), penalty_eur=2.0, site_capacity_mw=8.0),
            verdict(exposure=extremes(130), inherited=(Reading("bus 0", "vm_min_pu", 0.88, 0.9),)),
            verdict(passed=False, degraded=True, limit=None, secure=None, exposure=None),
        ),
        causes={
            (0, "PV"): Cause("penalty", Reading("line 0", "loading_pct", 100, 80), 12.5, None, True, 10.0),
            (0, "CHP"): Cause("priority", FULL_LINE, der="PV"),
            (2, "PV"): Cause("fallback"),
            (2, "CHP"): Cause("fallback"),
        },
        element_names={"line 0": "Kabel Süd"},
        unsupplied=("CHP",),
        fallbacks=(Fallback("load", (2,), "No load forecast, so DERs get their floors."),),
        broken_promises=(BrokenPromise(0, "PV", "limit", 3.5, 3.0, "line 0 would be overloaded"),),
    )


def assert_same(found, expected):
    for field in fields(Plan):
        np.testing.assert_equal(getattr(found, field.name), getattr(expected, field.name), field.name)


def test_a_plan_reads_back_whole_and_read_only():
    plan = plan_with_every_field()
    found = from_json(to_json(plan), "plan.json")
    assert_same(found, plan)
    assert not found.limit_mw.flags.writeable


def test_a_plan_without_ders_reads_back():
    assert from_json(to_json(plan_of([[], []])), "plan.json").limit_mw.shape == (2, 0)


def test_the_first_release_s_file_still_opens():
    assert_same(read_plan(FORMAT_1), plan_with_every_field())


def places(value, path=()):
    """The path of every key and item in a JSON value."""
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, child in children:
        yield (*path, key)
        yield from places(child, (*path, key))


def test_no_key_of_the_first_release_is_dropped():
    assert set(places(json.loads(FORMAT_1.read_text()))) <= set(places(json.loads(to_json(plan_with_every_field()))))


def test_the_json_is_strict_and_has_the_published_keys():
    document = json.loads(to_json(plan_with_every_field()), parse_constant=pytest.fail)

    assert (document["format"], document["site"], document["step_minutes"], document["degraded"]) == (
        1,
        "north",
        15,
        True,
    )
    assert document["created"] == "2026-07-24T11:30:00Z"
    assert document["steps"] == ["2026-07-24T22:00:00Z", "2026-07-24T22:15:00Z", "2026-07-24T22:30:00Z"]
    assert document["price_eur_per_mwh"] == [80, -5.5, None]
    assert document["ders"]["CHP"] == {
        "available_mw": [2, 2, 2],
        "allocated_mw": [1, 2, 0.5],
        "expected_mw": [1, 0.5, 0.5],
        "limit_mw": [1, 2, 0.5],
        "secure_mw": [1, 0.75, 0.5],
        "import_limit_mw": [0, 0, 0],
    }
    assert document["kpis"]["curtailment_cost_eur"] == 16.25  # 10 × (1 + 1 + 3 + 1.5) / 4
    assert document["grid"]["passed"] is False
    assert document["grid"]["steps"][1]["exposure"]["loading"]["value"] == 130


def edited(path, value):
    document = holder = json.loads(FORMAT_1.read_text())
    for key in path[:-1]:
        holder = holder[key]
    if value is ...:
        del holder[path[-1]]
    else:
        holder[path[-1]] = value
    return json.dumps(document)


def test_keys_that_a_later_release_adds_are_passed_over():
    for path in (("novel",), ("grid", "steps", 0, "novel"), ("rules", "allocation", "novel")):
        assert_same(from_json(edited(path, 1), "plan.json"), plan_with_every_field())


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("format",), 2, "plan.json: has format 2, from a newer nonfirm"),
        (("format",), ..., "plan.json: is not a plan"),
        (("ders",), ..., "plan.json, ders: the plan is damaged: field required"),
        (("ders", "PV", "limit_mw"), [1], "ders.PV.limit_mw: the plan is damaged: 1 values for 3 steps"),
        (("ders", "PV", "limit_mw", 1), float("nan"), "ders.PV.limit_mw.1: the plan is damaged"),
        (("ders", "PV"), ..., "contracts: the plan is damaged"),
        (("steps", 1), "2026-07-24T22:20:00Z", "not 15 minutes apart"),
        (("timezone",), "Mars/Olympus", "timezone: the plan is damaged: no such zone"),
        (("causes", "by_der", "PV", 0), 99, "points past the end"),
    ],
)
def test_a_damaged_or_newer_file_is_refused_with_the_place(path, value, message):
    with pytest.raises(InputError, match=message):
        from_json(edited(path, value), "plan.json")


@pytest.mark.parametrize(
    "content", [b"", b'{"format": 1, "si', b"\xff\xfe\xfd", b"[]", b"[" * 100_000, b"9" * 5000], ids=len
)
def test_what_is_no_json_object_is_refused(content):
    with pytest.raises(InputError, match=r"^plan\.json.*: is not a"):
        from_json(content, "plan.json")


@given(
    st.data(),
    st.sampled_from([..., None, True, -1, 0, 10**400, 1e308, "", "x", "\ud800", [], [0], {}, "9999-12-31T23:59:59Z"]),
)
def test_any_damage_is_either_refused_or_harmless(data, value):
    path = data.draw(st.sampled_from(list(places(json.loads(FORMAT_1.read_text())))))
    try:
        plan = from_json(edited(path, value), "plan.json")
    except InputError as error:
        assert str(error).startswith("plan.json")
    else:
        assert all(explanation(plan, der_id).encode() for der_id in plan.register.ids)


def test_a_missing_or_oversized_file_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"gone\.json: cannot be read: No such file"):
        read_plan(tmp_path / "gone.json")
    monkeypatch.setattr(reading, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="too large for a plan"):
        read_plan(FORMAT_1)


def test_the_csv_has_a_row_per_step_and_der_and_begins_with_the_first_release_s_columns():
    assert [",".join(line.split(",")[:12]) for line in to_csv(plan_with_every_field()).splitlines()] == [
        "time,der,available_mw,allocated_mw,expected_mw,limit_mw,secure_mw,price_eur_per_mwh,idle,cause,element,degraded",
        "2026-07-24T22:00:00Z,PV,4.000000,3.000000,3.000000,3.000000,3.000000,80.0,0,penalty,line 0,0",
        "2026-07-24T22:00:00Z,CHP,2.000000,1.000000,1.000000,1.000000,1.000000,80.0,0,priority,line 0,0",
        "2026-07-24T22:15:00Z,PV,0.333333,0.333333,0.333333,5.000000,5.000000,-5.5,0,,,0",
        "2026-07-24T22:15:00Z,CHP,2.000000,2.000000,0.500000,2.000000,0.750000,-5.5,1,,,0",
        "2026-07-24T22:30:00Z,PV,3.000000,0.000000,0.000000,0.000000,0.000000,,0,fallback,,1",
        "2026-07-24T22:30:00Z,CHP,2.000000,0.500000,0.500000,0.500000,0.500000,,0,fallback,,1",
    ]


def test_an_id_that_looks_like_a_formula_stays_text_in_the_csv():
    rows = csv.DictReader(io.StringIO(to_csv(plan_of([[1, 1]], ders=[der("-A1-B1"), der("A-1")]))))
    assert [row["der"] for row in rows] == ["'-A1-B1", "A-1"]


def test_the_csv_gives_cases_supply_and_imports():
    rows = {(row["time"][11:13], row["der"]): row for row in csv.DictReader(io.StringIO(to_csv(plan_as_run())))}
    assert rows["23", "PV"]["case"] == "if trafo 0 trips, with line 0 out, at the regulators' upper edge"
    assert [rows[hour, "FARM"]["supplied"] for hour in ("22", "23", "00")] == ["1", "0", "1"]
    assert list(rows["00", "BAT"].values())[-4:] == ["1.500000", "limit", "bus 0", "if trafo 0 trips"]


def test_cases_margins_and_imports_read_back_and_a_stack_is_written_once():
    text = to_json(plan_as_run())
    assert_same(from_json(text, "plan.json"), plan_as_run())
    assert text.count('["PV","BAT"]') == 1

    document = json.loads(text)
    document["causes"]["stack_of"][0] = 1
    with pytest.raises(InputError, match=r"causes\.stack_of: the plan is damaged"):
        from_json(json.dumps(document), "plan.json")
