"""ASDUs written out by hand from the standard's layout."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from config.iec104 import StationAddress
from connectors.iec104.asdu import asdu_for, deliver
from connectors.iec104.station import Command, Station

BERLIN = ZoneInfo("Europe/Berlin")
SECOND_HALF_PAST_TWO = datetime(2026, 10, 25, 1, 30, 5, tzinfo=UTC)


def station_after(asdu):
    station = Station(StationAddress("scada", 2404, 1), 300)
    deliver(bytes.fromhex(asdu), {1: station}, SECOND_HALF_PAST_TWO, BERLIN)
    return station


@pytest.mark.parametrize(
    ("tag", "number"),
    [
        ("0000 1e 02 f9 0a 1a", 1.5),  # 02:30 in winter time
        ("0000 1e 82 f9 0a 1a", None),  # 02:30 in summer time, an hour ago
        ("0000 9e 82 f9 0a 1a", 1.5),  # the same, marked invalid
        ("0000 00 00 00 00 00", 1.5),  # no date at all
        ("0000 1e 09 f9 0a 1a", 1.5),  # a clock that is ahead
    ],
)
def test_a_time_tag_is_read_in_the_stations_zone(tag, number):
    assert station_after(f"24 01 0300 0100 070000 0000c03f 00 {tag}").number(7) == number


@pytest.mark.parametrize("head", ["0d 01 8300 0100", "0d 01 0300 0200", "c8 01 0300 0100"])
def test_a_test_message_another_stations_and_a_vendors_own_are_ignored(head):
    assert station_after(f"{head} 070000 0000c03f 00").values == {}


@pytest.mark.parametrize(("kind", "tag"), [("0b", ""), ("23", "0000 1e 02 f9 0a 1a")])
def test_a_sequence_of_values_takes_consecutive_addresses(kind, tag):
    station = station_after(f"{kind} 82 1400 0100 070000 0100 00 {tag} feff 00 {tag}")
    assert (station.number(7), station.number(8)) == (1, -2)


def test_a_normalised_set_point_with_a_time_tag_is_written_as_the_standard_has_it():
    command = Command(7, 0.75, "normalised", select=True, time_tag=True)
    asdu = asdu_for(command, Station(StationAddress("rtu", 2404, 9), 300), SECOND_HALF_PAST_TWO, BERLIN)
    assert asdu == bytes.fromhex("3d 01 0600 0900 070000 0060 80 8813 1e 02 f9 0a 1a")


def test_a_normalised_value_without_quality_is_good():
    assert station_after("15 01 0100 0100 070000 00c0").number(7) == -0.5
