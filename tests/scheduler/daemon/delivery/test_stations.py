"""Against c104 on loopback. The test stands in for the rest of the daemon."""

import json
import socket
import sys
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import c104
import pytest
import trustme

from config.errors import NonfirmError
from config.settings import Settings
from scheduler.daemon.delivery.stations import Stations
from scheduler.domain.points import Point
from tests.support.payloads import schedule, stamp
from tests.support.programs import eventually
from tests.support.stations import EXPORT, IMPORT_MIRROR, IMPORT_SETPOINT, MIRROR, SETPOINT, Rtu

PLANT = {"der": "PV1", "setpoint_ioa": SETPOINT, "mirror_ioa": MIRROR}


def settings_for(port, **iec104):
    site = {"name": "north", "timezone": "UTC", "grid": {"network": "n", "ders": "d"}, "load": {"source": "network"}}
    return Settings(**site, live={"cycle_seconds": 0.2}, iec104={"host": "127.0.0.1", "port": port} | iec104)


class Bench:
    def __init__(self, settings):
        self.messages = []
        self.stations = Stations(settings, self.messages.append)
        self.stations.points = [Point(f"p{ioa}", "bus 0", "vm_pu", ioa=ioa) for ioa in range(1, 3000)]

    def heard(self, channel):
        return [json.loads(message.payload) for message in list(self.messages) if message.topic.endswith(channel)]

    @property
    def values(self):
        return next((message["values"] for message in reversed(self.heard("nonfirm/north/grid/measurements"))), {})

    @property
    def state(self):
        return eventually(lambda: self.stations.states)[0]

    def publish(self, revision, tiers, **changes):
        now = datetime.now(UTC)
        payload = schedule(revision, now, [tiers], **changes)
        self.stations.overhear("nonfirm/north/status", json.dumps({"state": "online", "time": stamp(now)}).encode())
        self.stations.overhear(f"nonfirm/north/der/{payload['der']}/schedule", json.dumps(payload).encode())

    def pass_frames(self, count=5):
        """Wait until the link has been proven alive `count` more times."""
        before = len(self.heard("measurements"))
        eventually(lambda: len(self.heard("measurements")) >= before + count)


@contextmanager
def running(port, **iec104):
    bench, stopping = Bench(settings_for(port, **iec104)), threading.Event()
    thread = threading.Thread(target=bench.stations.run, args=(stopping,))
    thread.start()
    try:
        yield bench
    finally:
        stopping.set()
        thread.join()


@pytest.fixture
def rtu():
    with Rtu() as rtu:
        yield rtu


def test_a_general_interrogation_brings_every_type_of_value(rtu):
    infos = [
        ("M_SP_NA", "M_SP_TB", lambda: c104.SingleInfo(True), 1),
        ("M_DP_NA", "M_DP_TB", lambda: c104.DoubleInfo(c104.Double.OFF), 0),
        ("M_DP_NA", "M_DP_TB", lambda: c104.DoubleInfo(c104.Double.ON), 1),
        ("M_DP_NA", "M_DP_TB", lambda: c104.DoubleInfo(c104.Double.INTERMEDIATE), None),
        ("M_DP_NA", "M_DP_TB", lambda: c104.DoubleInfo(c104.Double.INDETERMINATE), None),
        ("M_ST_NA", "M_ST_TB", lambda: c104.StepInfo(c104.Int7(-7), False), -7),
        ("M_ST_NA", "M_ST_TB", lambda: c104.StepInfo(c104.Int7(3), True), None),
        ("M_ME_NA", "M_ME_TD", lambda: c104.NormalizedInfo(c104.NormalizedFloat(-1.0)), -1),
        ("M_ME_NA", "M_ME_TD", lambda: c104.NormalizedInfo(c104.NormalizedFloat(0.5)), 0.5),
        ("M_ME_NB", "M_ME_TE", lambda: c104.ScaledInfo(c104.Int16(-4200)), -4200),
        ("M_ME_NC", "M_ME_TF", lambda: c104.ShortInfo(-4.25), -4.25),
        ("M_ME_NC", "M_ME_TF", lambda: c104.ShortInfo(float("nan")), None),
    ]
    expected = {}
    for *kinds, info, number in infos:
        for kind in kinds:
            rtu.add(len(expected) + 1, kind, info())
            expected[f"p{len(expected) + 1}"] = number
    rtu.add(9999, "M_ME_NC", c104.ShortInfo(1.0))  # no point of ours
    with running(rtu.line.port) as bench:
        eventually(lambda: len(bench.values) >= len(expected))
        assert bench.values == expected


def test_each_quality_bit_makes_a_value_bad_until_a_good_one_comes(rtu):
    rtu.add(1, "M_ME_NC", c104.ShortInfo(1.0))
    with running(rtu.line.port) as bench:
        eventually(lambda: bench.values)
        for number, bit in enumerate(["Invalid", "NonTopical", "Substituted", "Blocked", "Overflow"]):
            rtu.send(1, c104.ShortInfo(99.0, getattr(c104.Quality, bit)))
            eventually(lambda: bench.values == {"p1": None})
            rtu.send(1, c104.ShortInfo(number))
            eventually(lambda number=number: bench.values == {"p1": number})
        assert 99 not in [message["values"]["p1"] for message in bench.heard("measurements")]


def test_an_event_from_a_buffer_is_not_taken_for_the_present(rtu):
    rtu.add(1, "M_ME_TF", c104.ShortInfo(1.0, recorded_at=datetime.now(UTC) - timedelta(days=3)))
    rtu.add(2, "M_ME_TF", c104.ShortInfo(2.0))
    with running(rtu.line.port) as bench:
        eventually(lambda: bench.values == {"p1": 1, "p2": 2})  # in an answer, the tag is that of the last change
        rtu.send(2, c104.ShortInfo(3.0, recorded_at=datetime.now(UTC)))
        eventually(lambda: bench.values == {"p1": 1, "p2": 3})
        rtu.send(1, c104.ShortInfo(7.0, recorded_at=datetime.now(UTC) - timedelta(minutes=5)))
        eventually(lambda: "time tags are late" in (bench.state.problem or ""))


@pytest.mark.parametrize("fault", ["cut", "dead"])
def test_an_unchanged_value_stays_fresh_only_while_the_link_answers(rtu, fault):
    rtu.add(1, "M_ME_NC", c104.ShortInfo(1.0))
    with running(rtu.line.port, response_seconds=2) as bench:
        bench.pass_frames()
        times = [datetime.fromisoformat(message["time"]) for message in bench.heard("measurements")]
        assert times == sorted(set(times))

        rtu.line.state = fault
        bench.messages.clear()
        eventually(lambda: not bench.state.connected)
        assert bench.state.problem
        assert len(bench.messages) <= 3  # for frames that were on their way; a live link would bring twenty

        bench.messages.clear()
        rtu.station.get_point(1).value = 2.0  # which only an interrogation can bring
        rtu.line.state = "up"
        assert eventually(lambda: bench.values) == {"p1": 2}
        assert eventually(lambda: bench.state.connected and not bench.state.problem)


def test_thousands_of_points_come_in_messages_that_the_daemon_takes(rtu):
    for ioa in range(1, 2501):
        rtu.add(ioa, "M_ME_NC", c104.ShortInfo(ioa))
    with running(rtu.line.port) as bench:
        eventually(lambda: "p2500" in bench.values)
        bench.pass_frames(3)
    merged = {point: value for message in bench.heard("measurements") for point, value in message["values"].items()}
    assert merged == {f"p{ioa}": ioa for ioa in range(1, 2501)}
    assert max(len(message.payload) for message in bench.messages) < 2**18


def test_tls_carries_values_with_certificates_on_both_sides_and_refuses_a_stranger(tmp_path):
    ca = trustme.CA()
    ours, theirs = ca.issue_cert("nonfirm"), ca.issue_cert("127.0.0.1")
    files = {
        "ca_file": ca.cert_pem,
        "cert_file": ours.private_key_and_cert_chain_pem,
        "stranger": trustme.CA().cert_pem,
        "station": theirs.cert_chain_pems[0],
        "station.key": theirs.private_key_pem,
    }
    for name, pem in files.items():
        pem.write_to_path(tmp_path / name)
    tls = c104.TransportSecurity(validate=True, only_known=False)
    tls.set_certificate(str(tmp_path / "station"), str(tmp_path / "station.key"))
    tls.set_ca_certificate(str(tmp_path / "ca_file"))
    with Rtu(tls=tls) as rtu:
        rtu.add(1, "M_ME_NC", c104.ShortInfo(1.0))
        with running(rtu.line.port, ca_file=tmp_path / "ca_file", cert_file=tmp_path / "cert_file") as bench:
            assert eventually(lambda: bench.values) == {"p1": 1}
        with running(rtu.line.port, ca_file=tmp_path / "stranger", cert_file=tmp_path / "cert_file") as bench:
            assert "TLS failed" in eventually(lambda: bench.state.problem)
    with pytest.raises(NonfirmError, match=r"iec104\.ca_file: holds no certificate"):
        Stations(settings_for(2404, ca_file=tmp_path / "station.key"), print)


def test_a_wrong_common_address_is_named(rtu):
    with running(rtu.line.port, common_address=7) as bench:
        assert "check the common address" in eventually(lambda: bench.state.problem)


def test_a_server_of_another_protocol_is_named():
    with socket.create_server(("127.0.0.1", 0)) as server, running(server.getsockname()[1]) as bench:
        peer, _ = server.accept()
        with peer:
            peer.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")
            assert "not IEC 60870-5-104" in eventually(lambda: bench.state.problem)


@pytest.mark.parametrize(
    ("kind", "options", "number"),
    [
        ("C_SE_NC", {}, 1.5),
        ("C_SE_TC", {"time_tag": True, "select": True, "setpoint_scale": -0.001}, -1500),
        ("C_SE_NB", {"setpoint_type": "scaled", "setpoint_scale": 0.04}, 37),  # 37.5% of 4 MW, rounded down
        ("C_SE_NA", {"setpoint_type": "normalised", "setpoint_scale": 4}, 0.375),
    ],
)
def test_the_secure_limit_goes_out_in_each_form_and_its_mirror_acknowledges_it(rtu, kind, options, number):
    rtu.add_set_point(SETPOINT, MIRROR, kind, select=options.get("select", False))
    with running(rtu.line.port, plants=[PLANT | options]) as bench:
        bench.publish(7, (4.0, 1.5))
        assert eventually(lambda: bench.heard("der/PV1/ack")) == [{"revision": 7}]
        assert set(rtu.received[SETPOINT]) == {number}


def test_a_confirmed_set_point_that_is_not_mirrored_is_not_acknowledged(rtu):
    rtu.add_set_point(SETPOINT, MIRROR)
    rtu.obeys = False
    with running(rtu.line.port, plants=[PLANT]) as bench:
        bench.publish(7, (4.0, 1.5))
        eventually(lambda: rtu.holds() == 1.5)
        bench.pass_frames()
        assert bench.heard("ack") == []
        rtu.send(MIRROR, c104.ShortInfo(1.5, c104.Quality.Invalid))
        bench.pass_frames()
        assert bench.heard("ack") == []
        rtu.obeys = True
        rtu.send(MIRROR, c104.ShortInfo(1.5))
        assert eventually(lambda: bench.heard("ack")) == [{"revision": 7}]


def test_a_battery_behind_the_front_end_gets_both_limits_through_a_lost_link_and_its_firm_ones_at_a_stop(rtu):
    battery = rtu.server.add_station(9)
    rtu.add_set_point(SETPOINT, MIRROR, station=battery)
    rtu.add_set_point(IMPORT_SETPOINT, IMPORT_MIRROR, station=battery)
    battery.add_point(EXPORT, c104.Type.M_ME_NC_1).value = -750.0
    addresses = {"import_setpoint_ioa": IMPORT_SETPOINT, "import_mirror_ioa": IMPORT_MIRROR, "export_ioa": EXPORT}
    with running(rtu.line.port, plants=[PLANT | addresses | {"common_address": 9, "export_scale": 0.001}]) as bench:
        bench.publish(7, (4.0, 3.0), imports=[2.0], firm_import_mw=0.25)
        eventually(lambda: bench.heard("ack"))
        assert (rtu.holds(), rtu.holds(IMPORT_SETPOINT)) == (3, 2)
        assert eventually(lambda: bench.heard("der/PV1/telemetry"))[0]["export_mw"] == -0.75

        rtu.line.state = "cut"
        assert eventually(lambda: bench.stations.stuck)["PV1"] == (3, 2)
        bench.publish(8, (1.0, 1.0), imports=[0.5], firm_import_mw=0.25)
        rtu.line.state = "up"
        eventually(lambda: bench.heard("ack")[-1] == {"revision": 8} and not bench.stations.stuck)
        assert (rtu.holds(), rtu.holds(IMPORT_SETPOINT)) == (1, 0.5)
    eventually(lambda: (rtu.holds(), rtu.holds(IMPORT_SETPOINT)) == (0.5, 0.25))


def test_without_the_extra_a_declared_station_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "connectors.iec104.link", None)
    Stations(settings_for(2404, host=None), print)
    with pytest.raises(NonfirmError, match=r"pip install '\.\[iec104\]'"):
        Stations(settings_for(2404), print)
