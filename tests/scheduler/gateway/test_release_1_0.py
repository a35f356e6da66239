"""Today's daemon with the gateway of release 1.0.0."""

from datetime import timedelta

import pytest

from scheduler.domain.live import Lease, LiveState
from tests.support import simulation
from tests.support.gateway_1_0.gateway import Gateway
from tests.support.gateway_1_0.messages import Limit, decode
from tests.support.simulation import NOON, Simulation, limits


@pytest.fixture(autouse=True)
def released_gateways(monkeypatch):
    monkeypatch.setattr(simulation, "Gateway", Gateway)


def test_it_follows_and_acknowledges_a_batterys_export_limit(tmp_path):
    battery = {"kind": "battery", "import_capacity_mw": 5, "firm_import_mw": 0.5}
    plan = limits({"BAT": 3}, {"BAT": 1}, imports=[{"BAT": 2}, {"BAT": 4}], contracts={"BAT": battery})
    sim = Simulation(tmp_path, plan, settings={"mqtt": {"require_ack": True}}).start()

    assert (sim.schedule("BAT", "import_limit_mw"), sim.messages("BAT")[-1]["firm_import_mw"]) == ([2, 4], 0.5)
    assert sim.gateways["BAT"].setpoint() == (3, "limit", sim.snapshot.ders["BAT"].acknowledged)
    assert decode(Limit, sim.retained["nonfirm/north/der/BAT/limit"]).limit_mw == 3
    assert sim.report("BAT", -1.5).snapshot.export_mw("BAT") == -1.5
    assert sim.advance(3600, tick=600).following == {"BAT": 1}


@pytest.mark.parametrize(("last_will", "followed_mw"), [(True, [1, 1]), (False, [3, 2])])
def test_a_lease_lapses_on_it_when_the_daemon_is_killed(tmp_path, last_will, followed_mw):
    plan = limits({"A": 2}, secure=[{"A": 1}])
    sim = Simulation(tmp_path, plan, settings={"live": {"points": "points.csv", "mode": "release"}}).start()
    sim.cycles.answer = lambda _: LiveState(leases=(Lease("A", 3, None, NOON, NOON + timedelta(seconds=60)),))
    assert sim.advance(10).following == {"A": 3}

    if not last_will:
        sim.cut_off.add("A")
    sim.crash()

    for seconds, mw in zip((59, 60), followed_mw, strict=True):
        sim.now = NOON + timedelta(seconds=seconds)
        assert sim.following == {"A": mw}
