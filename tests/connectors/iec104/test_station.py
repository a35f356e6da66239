import struct
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from config.iec104 import StationAddress
from connectors.iec104.station import Command, Station, representable

NOON = datetime(2026, 7, 25, 12, tzinfo=UTC)


def at(seconds):
    return NOON + timedelta(seconds=seconds)


@pytest.fixture
def station():
    station = Station(StationAddress("scada", 2404, 1), 300)
    station.connect(NOON)
    assert station.requests(NOON) == ["interrogation"]
    station.report(1, 1.0, NOON)
    station.report(2, 2.0, NOON)
    station.end_interrogation()
    return station


@pytest.mark.parametrize(
    ("number", "kind", "sent"),
    [
        (0.3 / 0.1, "scaled", 3),
        (-37.9, "scaled", -37),
        (40_000, "scaled", 32_767),
        (1, "normalised", 32_767 / 32_768),
        (0.1, "normalised", 3276 / 32_768),
        (0.1, "float", 13_421_772 / 2**27),  # the nearest, 13,421,773, is above
        (0, "float", 0),
    ],
)
def test_a_set_point_is_rounded_towards_zero(number, kind, sent):
    assert representable(number, kind) == sent


@given(st.floats(-1e6, 1e6))
def test_a_float_is_never_raised_and_loses_nothing_more_on_the_wire(number):
    sent = representable(number, "float")
    assert abs(sent) <= abs(number)
    assert struct.unpack("<f", struct.pack("<f", sent))[0] == sent == pytest.approx(number, rel=2e-7, abs=1e-37)


def test_a_value_that_an_interrogation_leaves_out_is_forgotten(station):
    assert [station.requests(at(299)), station.requests(at(300))] == [[], ["interrogation"]]
    station.report(1, 1.0, at(301))
    station.end_interrogation()
    assert (station.number(1), station.number(2), station.problem) == (1, None, None)


def test_a_station_that_answers_test_frames_but_no_interrogation_loses_its_values_and_is_asked_again(station):
    station.requests(at(300))
    assert station.requests(at(360)) == ["interrogation"]
    assert (station.values, station.problem) == ({}, "general interrogation: no answer; check the common address")


def test_an_interrogation_that_is_answered_but_never_terminated_is_no_problem(station):
    station.requests(at(300))
    station.report(1, 1.0, at(301))
    assert (station.requests(at(360)), station.number(1), station.problem) == ([], 1, None)


def test_a_late_event_withdraws_the_value_until_an_interrogation_brings_the_present_one(station):
    station.report(1, 5.0, at(100), happened=at(70))
    station.report(2, 6.0, at(100), happened=at(69))
    assert (station.number(1), station.number(2), station.requests(at(100))) == (5, None, ["interrogation"])


def test_a_command_does_not_outlast_its_link(station):
    station.command(Command(5, 1.0, "float"))
    station.disconnect("lost")
    station.command(Command(6, 1.0, "float"))
    station.connect(at(1))
    assert (station.requests(at(1)), station.values) == (["interrogation"], {})


@pytest.mark.parametrize(("refusal", "then"), [(None, [Command(5, 1.0, "float")]), ("no", [])])
def test_a_selected_command_is_executed_only_once_the_station_agrees(station, refusal, then):
    station.command(Command(5, 1.0, "float", select=True))
    assert [len(station.requests(at(1))), len(station.requests(at(2)))] == [1, 0]
    station.answer(5, selected=True, refusal=refusal)
    assert station.requests(at(3)) == then
