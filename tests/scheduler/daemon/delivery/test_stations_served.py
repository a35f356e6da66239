"""`nonfirm serve` as a process, with Mosquitto, and c104 as SCADA's front end and as a plant's RTU."""

import json
import re
import time

import c104
import httpx
import pytest

from tests.support.commands import Command
from tests.support.mosquitto import Mosquitto, Observer
from tests.support.programs import eventually, free_port
from tests.support.sites import write_site
from tests.support.stations import EXPORT, MIRROR, SETPOINT, Rtu

pytestmark = pytest.mark.soak

DERS = "id,bus,kind,capacity_mw,priority,firm_mw\nOLD,2,wind,4,1,\nNEW,2,wind,4,2,0.25\n"
CABLE_MW = 5.05
"""√3 × 20 kV × 0.145 kA, and the rise in voltage along the feeder."""


def served(folder, broker, rtu, ders=DERS, **settings):
    rtu.add_set_point(SETPOINT, MIRROR)
    plant = {"der": "NEW", "host": "127.0.0.1", "port": rtu.line.port, "setpoint_ioa": SETPOINT, "mirror_ioa": MIRROR}
    tables = {
        "mqtt": {"port": broker.port, "handover_seconds": 1} | settings.pop("mqtt", {}),
        "allocation": {"priority": "lifo-strict", "penalty_eur_per_h": 0},
        "schedule": {"keep_promises": False},
        "http": {"port": free_port()},
        "iec104": {"plants": [plant | settings.pop("plant", {})]} | settings.pop("iec104", {}),
    }
    site = write_site(folder, ders=ders, generation=None, prices=None, settings=tables | settings)
    return site, f"http://127.0.0.1:{tables['http']['port']}"


def limit_of(seen, der):
    return (seen.last(f"nonfirm/north/der/{der}/limit") or {}).get("limit_mw")


def logged(daemon, event):
    return [line for line in map(json.loads, daemon.err.split("\n")[:-1]) if line["event"] == event]


def test_an_rtu_takes_part_in_the_handover_and_is_planned_around_while_it_is_out_of_reach(tmp_path, nonfirm):
    with Mosquitto(tmp_path) as broker, Observer(broker, "nonfirm/#") as seen, Rtu() as rtu:
        site, _ = served(tmp_path, broker, rtu)
        with Command(tmp_path, "serve", site) as daemon:
            eventually(lambda: rtu.holds() == pytest.approx(CABLE_MW - 4, abs=0.05), 180)
            assert rtu.holds() == pytest.approx(eventually(lambda: limit_of(seen, "NEW")))

            def status():
                return json.loads(nonfirm("status", site, "--json").out)

            eventually(lambda: status()["ders"]["NEW"]["acknowledged"] == status()["revision"])

            # The senior grows and is due the room, but the cut cannot reach the plant.
            rtu.line.state = "cut"
            held_mw = rtu.holds()
            eventually(lambda: logged(daemon, "station_failing"))
            (tmp_path / "ders.csv").write_text(DERS.replace("OLD,2,wind,4", "OLD,2,wind,6"))
            assert nonfirm("replan", site).code == 0
            eventually(lambda: limit_of(seen, "NEW") == 0.25, 180)
            time.sleep(3)  # by when a cut to a gateway would count as taken
            eventually(lambda: "NEW" in status()["silent"])
            assert limit_of(seen, "OLD") + held_mw <= CABLE_MW + 0.05

            rtu.line.state = "up"
            eventually(lambda: limit_of(seen, "OLD") == pytest.approx(CABLE_MW - 0.25, abs=0.05), 180)
            assert rtu.holds() == 0.25

            (tmp_path / "ders.csv").write_text(DERS)
            assert nonfirm("replan", site).code == 0
            eventually(lambda: rtu.holds() == pytest.approx(held_mw, abs=0.01), 180)
            assert daemon.stop() == 0
        assert rtu.holds() == 0.25

        broker.stop()
        with Command(tmp_path, "serve", site):
            eventually(lambda: rtu.holds() == pytest.approx(held_mw, abs=0.01), 180)  # from the store
        broker.start()


def test_an_overload_that_the_front_end_reports_trims_the_plant_through_its_rtu(tmp_path):
    """The plan counts on 1 MW of load that is not there, so the first cable is over its 5 MW."""
    ders = "id,bus,kind,capacity_mw,priority\nNEW,1,wind,8,1\n"
    (tmp_path / "points.csv").write_text("id,element,quantity,scale,ioa\nhead,line.0,p_mw,0.001,1\nv,bus.0,vm_pu,,2\n")
    with Mosquitto(tmp_path) as broker, Rtu(common_address=5) as scada, Rtu() as rtu:
        scada.add(1, "M_ME_NB", c104.ScaledInfo(c104.Int16(0), c104.Quality.Invalid))
        scada.add(2, "M_ME_NC", c104.ShortInfo(1.0))
        rtu.add(EXPORT, "M_ME_NC", c104.ShortInfo(0.0))
        site, url = served(
            tmp_path,
            broker,
            rtu,
            ders,
            plant={"export_ioa": EXPORT, "watchdog_seconds": 30},
            iec104={"host": "127.0.0.1", "port": scada.line.port, "common_address": 5},
            live={"points": "points.csv", "mode": "trim", "cycle_seconds": 1},
        )

        def follow():
            export_mw = rtu.holds()
            rtu.send(EXPORT, c104.ShortInfo(export_mw))
            scada.send(1, c104.ScaledInfo(c104.Int16(round(-1000 * export_mw))))
            return export_mw

        with Command(tmp_path, "serve", site):
            assert eventually(lambda: rtu.received[SETPOINT], 180)[0] == pytest.approx(CABLE_MW + 1, abs=0.1)
            assert eventually(lambda: (export_mw := follow()) <= CABLE_MW and export_mw, 180) >= 0.95 * CABLE_MW
            metrics = httpx.get(f"{url}/metrics", trust_env=False, timeout=60).text
        assert len(re.findall(r"^nonfirm_station_connected\{.*\} 1", metrics, re.MULTILINE)) == 2
