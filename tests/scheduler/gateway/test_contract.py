import json
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scheduler.gateway.contract import (
    Ack,
    BadMessage,
    Limit,
    Measurements,
    Schedule,
    Status,
    Telemetry,
    Topics,
    decode,
    encode,
)
from tests.support.payloads import schedule

DOCS = Path(__file__).parents[3] / "docs" / "gateways.md"
NOON = datetime(2026, 7, 25, 12, tzinfo=UTC)
SCHEDULE = json.dumps(schedule(7, NOON)).encode()


def test_topics_sit_under_prefix_and_site():
    topics = Topics("dso/west", "north")
    assert topics.status == "dso/west/north/status"
    assert topics.measurements == "dso/west/north/grid/measurements"
    assert topics.of("PV1", "ack") == "dso/west/north/der/PV1/ack"
    assert topics.parse("dso/west/north/der/PV1/ack") == ("PV1", "ack")


@pytest.mark.parametrize("topic", ["p/north/status", "p/south/der/PV1/ack", "p/north/der/a/b/ack", "p/north/der/a", ""])
def test_other_topics_name_no_der(topic):
    assert Topics("p", "north").parse(topic) is None


def test_a_schedule_is_written_as_the_contract_spells_it():
    assert json.loads(encode(decode(Schedule, SCHEDULE))) == schedule(7, NOON)


def test_import_limits_are_read_and_written_again():
    battery = schedule(7, NOON, imports=(2.0, 0.0), firm_import_mw=0.25)
    held = decode(Schedule, json.dumps(battery).encode())
    assert ([interval.import_limit_mw for interval in held.intervals], held.firm_import_mw) == ([2, 0], 0.25)
    assert json.loads(encode(held)) == battery


def test_measurements_keep_bad_quality_and_fractions_of_a_second():
    data = b'{"time": "2026-07-25T12:00:00.25Z", "values": {"p": -4.2, "tie": 1, "open": false, "i": null}}'
    measured = Measurements(NOON + timedelta(seconds=0.25), {"p": -4.2, "tie": 1.0, "open": 0.0, "i": None})
    assert decode(Measurements, data) == decode(Measurements, encode(measured)) == measured


def test_a_refusal_does_not_quote_the_id_of_a_point():
    with pytest.raises(BadMessage) as refusal:
        decode(Measurements, b'{"time": "2026-07-25T12:00:00Z", "values": {"forged line": "x"}}')
    assert "forged" not in str(refusal.value)


def test_an_interval_holds_its_start_but_not_its_end():
    held = decode(Schedule, SCHEDULE)
    found = [held.interval_at(NOON + timedelta(seconds=seconds)) for seconds in (-1, 0, 3599, 3600, 7200)]
    assert [interval and interval.limit_mw for interval in found] == [None, 4, 4, 3, None]


def test_every_payload_in_the_docs_is_one_that_we_read_and_write():
    examples = re.findall(r"### `(\w+)`\s+```json\n(.*?)```", DOCS.read_text(), re.DOTALL)
    kinds = {kind.__name__.lower(): kind for kind in (Schedule, Limit, Status, Ack, Telemetry, Measurements)}
    assert [name for name, _ in examples] == list(kinds)
    for name, text in examples:
        assert json.loads(encode(decode(kinds[name], text.encode()))) == json.loads(text)


def test_times_go_out_in_utc_to_the_second():
    local = datetime(2026, 7, 25, 14, 0, 5, 999, tzinfo=ZoneInfo("Europe/Amsterdam"))
    assert json.loads(encode(Status("online", local))) == {"state": "online", "time": "2026-07-25T12:00:05Z"}


def test_offsets_whole_numbers_imports_and_unknown_fields_are_taken():
    data = b'{"time": "2026-07-25T14:00:00+02:00", "export_mw": -2, "vendor": [1]}'
    assert decode(Telemetry, data) == Telemetry(NOON, -2.0)


@pytest.mark.parametrize(
    ("kind", "data"),
    [
        *((Ack, b'{"revision": %s}' % value) for value in (b"true", b'"7"', b"7.5", b"-1", b"null", b"9" * 30)),
        *((Ack, data) for data in (b"", b"7", b"{}", b"\xff\xfe", b"[" * 4000)),
        *(
            (Telemetry, b'{"time": "2026-07-25T12:00:00Z", "export_mw": %s}' % value)
            for value in (b"NaN", b"Infinity", b"1e999", b'"2"', b"true", b"9" * 400)
        ),
        *(
            (Measurements, b'{"time": "2026-07-25T12:00:00Z", "values": %s}' % values)
            for values in (b"null", b"[1]", b'{"p": NaN}', b'{"p": 1e999}', b'{"p": "1"}', b'{"p": [1]}')
        ),
        (Measurements, b'{"values": {"p": 1}}'),
        (Telemetry, b'{"time": "2026-07-25T12:00:00Z", "export_mw": 1, "available_mw": -1}'),
        (Schedule, json.dumps(schedule(7, NOON, imports=(-1, 0))).encode()),
        (Telemetry, b'{"time": "2026-07-25T12:00:00", "export_mw": 1}'),
        (Telemetry, b'{"time": "0001-01-01T00:00:00+23:00", "export_mw": 1}'),
        (Status, b'{"state": "ONLINE", "time": "2026-07-25T12:00:00Z"}'),
        (Schedule, SCHEDULE.replace(b'"format": 1', b'"format": 2')),
        (Schedule, SCHEDULE.replace(b"4.0", b"-4.0")),
        (Schedule, SCHEDULE.replace(b"1.5", b"4.5")),
        (Schedule, SCHEDULE.replace(b'"start": "2026-07-25T13:00', b'"start": "2026-07-25T13:30')),
        (Schedule, SCHEDULE.replace(b"T14:00", b"T13:00")),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_malformed_payload_is_refused(kind, data):
    with pytest.raises(BadMessage) as refusal:
        decode(kind, data)
    assert refusal.value.kind == "malformed"


@pytest.mark.parametrize(("kind", "size"), [(Ack, 5000), (Measurements, 300_000)])
def test_an_oversized_payload_is_refused_unread(kind, size):
    with pytest.raises(BadMessage) as refusal:
        decode(kind, b'{"revision": 7, "time": "2026-07-25T12:00:00Z", "values": {}}' + b" " * size)
    assert refusal.value.kind == "oversized"


@given(st.sampled_from([Schedule, Limit, Status, Ack, Telemetry]), st.integers(0, len(SCHEDULE)), st.binary(max_size=4))
def test_damaged_bytes_are_refused_or_read_as_something_that_can_be_written_again(kind, place, damage):
    with suppress(BadMessage):
        payload = decode(kind, SCHEDULE[:place] + damage + SCHEDULE[place + len(damage) :])
        assert json.loads(encode(payload))["revision"] == payload.revision
