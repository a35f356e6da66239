"""The daemon, with the real planner, lives through the clock changes while feeds, links and gateways fail.

After every message, plain pandapower judges what the gateways are following at that instant.
"""

import random
from datetime import UTC, datetime, timedelta
from functools import cache

import pandapower as pp
import pytest

from tests.support.simulation import Simulation
from tests.support.sites import LOAD, PRICES, feeder

DERS = ("PV", "WIND", "CHP")
SETTINGS = {"mqtt": {"require_ack": True}, "guard": {"require_telemetry": True}}
TICK = 20


@cache
def worst_loading_pct(export_mw):
    """All three DERs are at bus 2."""
    net = feeder()
    pp.create_sgen(net, 2, export_mw)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.between(0.9, 1.1).all()
    return net.res_line.loading_percent.max()


class World:
    """The CHP runs unless the price is low, from 10:00 to 16:00, or its owner has other ideas."""

    def __init__(self, folder, start, seed, keep_promises):
        settings = SETTINGS | {"schedule": {"replan_minutes": 480, "keep_promises": keep_promises}}
        self.folder, self.chance, self.rogue = folder, random.Random(seed), False
        self.overbooked = self.mid_handover = 0
        self.sim = Simulation(folder, gateways=DERS, now=start, settings=settings).start()
        self.sim.judge = self.judge

    @property
    def chp_runs(self):
        return self.rogue or not 10 <= self.sim.now.astimezone(self.sim.settings.zone).hour < 16

    def judge(self):
        sim, following = self.sim, self.sim.following
        assert all(gateway.setpoint().tier != "firm" for gateway in sim.gateways.values()), "a gateway has no limit"
        export_mw = following["PV"] + following["WIND"] + following["CHP"] * self.chp_runs
        assert worst_loading_pct(round(export_mw, 3)) <= 100.1, (sim.now, following)
        self.overbooked += sum(following.values()) > 6
        self.mid_handover += len({gateway.schedule.plan for gateway in sim.gateways.values()}) > 1

    def live(self, minutes):
        for _ in range(minutes * 60 // TICK):
            self.sim.exports = {"CHP": self.sim.following["CHP"] * self.chp_runs}
            self.sim.advance(TICK, tick=TICK)

    def new_forecast(self, forecast_mw=None):
        pv, wind = forecast_mw or self.chance.choice([(4, 0.5), (0.5, 3), (4, 3), (2, 2)])
        (self.folder / "generation.csv").write_text(f"time,PV,WIND,CHP\n00:00,{pv},{wind},2\n")
        self.sim.replan()

    def feed_fails(self):
        name, text = self.chance.choice([("prices.csv", PRICES), ("load.csv", LOAD)])
        (self.folder / name).write_text("<html>Bad gateway</html>")
        assert self.sim.replan().snapshot.feeds[name[:-4]].last_error
        self.live(10)
        (self.folder / name).write_text(text)
        self.live(6)
        assert not self.sim.snapshot.plan.degraded

    def messages_drop(self):
        self.sim.is_lost = lambda: self.chance.random() < 0.3
        self.new_forecast()
        self.live(3)
        self.sim.is_lost = lambda: False

    def gateway_falls_silent(self):
        name = self.chance.choice(DERS)
        self.chance.choice([self.sim.deaf, self.sim.cut_off]).add(name)
        self.new_forecast()
        self.live(40)
        self.sim.relink(name)

    def chp_starts_unannounced(self):
        """From its start to the guard's cuts no time passes here, and nothing is judged."""
        self.sim.judge, self.rogue = lambda: None, True
        self.sim.report("CHP", self.sim.following["CHP"]).judge = self.judge
        self.live(10)
        self.rogue = False

    def broker_restarts_empty(self):
        self.sim.disconnect()
        self.sim.retained.clear()
        self.live(3)
        self.sim.connect()

    def daemon_is_killed_in_mid_handover(self):
        self.sim.deaf.add("WIND")
        self.new_forecast()
        self.sim.restart().relink("WIND")

    def faults(self):
        """Each in turn, in an order that changes."""
        faults = [
            self.feed_fails,
            self.messages_drop,
            self.gateway_falls_silent,
            self.broker_restarts_empty,
            self.daemon_is_killed_in_mid_handover,
        ]
        while True:
            yield from self.chance.sample(faults, len(faults))


def live_through(folder, start, days, hours_between_faults, keep_promises):
    world = World(folder, start, start.month, keep_promises)
    sim, faults, trips = world.sim, world.faults(), 0
    zone, next_fault, next_rogue = sim.settings.zone, start + timedelta(hours=1), start
    while sim.now < start + timedelta(days=days):
        world.live(10)
        snapshot = sim.snapshot
        assert snapshot.ready and snapshot.runs.counts["failed"] == 0
        assert snapshot.plan.horizon.end >= sim.now + timedelta(hours=16)
        assert snapshot.tomorrow_covered or not snapshot.tomorrow_due
        assert not snapshot.handover.waiting_for
        if sim.now >= next_rogue and sim.now.astimezone(zone).hour == 12:
            world.new_forecast((4, 3))  # so that the others need the CHP's room
            world.chp_starts_unannounced()
            trips += sim.snapshot.guard.trips - snapshot.guard.trips
            next_rogue = sim.now + timedelta(days=1.5)
        elif sim.now >= next_fault:
            next(faults)()
            next_fault = sim.now + timedelta(hours=hours_between_faults)
    assert trips and world.overbooked and world.mid_handover
    day_ahead = [job.now.astimezone(zone) for job in sim.jobs if "day-ahead" in getattr(job, "reasons", ())]
    assert [f"{time:%H:%M}" for time in day_ahead] == ["13:30"] * days
    assert len({time.utcoffset() for time in (start.astimezone(zone), sim.now.astimezone(zone))}) == 2


def test_a_day_with_a_clock_change(tmp_path):
    live_through(tmp_path, datetime(2026, 10, 24, 16, tzinfo=UTC), 1, 7, keep_promises=False)


@pytest.mark.soak
@pytest.mark.parametrize(
    ("start", "keep_promises"), [(datetime(2026, 3, 26, tzinfo=UTC), True), (datetime(2026, 10, 22, tzinfo=UTC), False)]
)
def test_a_week_with_a_clock_change(tmp_path, start, keep_promises):
    live_through(tmp_path, start, 7, 8, keep_promises)
