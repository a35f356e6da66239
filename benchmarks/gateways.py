"""The daemon with a fleet of gateways on the shipped Mosquitto: `python -m benchmarks.gateways`.

Exits with 1 if the guard is late or memory grows.
"""

import argparse
import os
import random
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx
import psutil

from benchmarks.fleet import Fleet, allow_many_sockets, running_fleet
from config.load import load_settings
from scheduler.daemon.demo import EXAMPLE
from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.shell import Daemon
from scheduler.domain.plan import Plan
from scheduler.gateway.contract import Topics
from tests.support.mosquitto import ShippedMosquitto
from tests.support.programs import eventually
from tests.support.sites import write_site

FEEDERS = 10
GUARD_SECONDS = 2
GROWTH_ALLOWED = 0.03
"""Of resident memory, from a quarter of the replans to the last."""
PATIENCE_SECONDS = 600


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gateways", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=6, help="of delivery and of the guard; 0 to skip both")
    parser.add_argument("--replans", type=int, default=200, help="for the memory test; 0 to skip it")
    options = parser.parse_args()
    if options.gateways < (least := 5 * FEEDERS * options.rounds):  # each round uses up an idle DER of the first cable
        parser.error(f"{options.rounds} rounds need at least {least} gateways")
    allow_many_sockets()
    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f} at the start")
    with tempfile.TemporaryDirectory() as scratch:
        flat = not options.replans or memory(Path(scratch, "memory"), options.replans)
        quick = not options.rounds or reactions(Path(scratch, "fleet"), options.gateways, options.rounds)
    sys.exit(0 if flat and quick else 1)


def reactions(folder: Path, count: int, rounds: int) -> bool:
    """Every fifth DER is idle and each cable is shared pro rata, so every secure limit is below its limit."""
    ders, share_mw = [f"G{number}" for number in range(count)], 10 * FEEDERS / count
    idle = ders[::5]
    buses = [1 + number * FEEDERS // count for number in range(count)]
    rows = (
        f"{der},{bus},{bus},other,{2 * share_mw},1,{50 if der in idle else ''}\n"
        for der, bus in zip(ders, buses, strict=True)
    )
    site = write_site(
        folder,
        net=substation(),
        ders="id,bus,group,kind,capacity_mw,priority,marginal_cost_eur_per_mwh\n" + "".join(rows),
        load=None,
        prices="time,price_eur_per_mwh\n00:00,20\n",
        generation="",
        settings={"name": "cigre", "step_minutes": 15, "allocation": {"priority": "pro-rata"}},
    )

    def forecast(turn: int) -> None:
        values = (f"{share_mw * (0.8, 1.2)[(turn + number) % 2]:.6f}" for number in range(count))
        (folder / "generation.csv").write_text(f"time,{','.join(ders)}\n00:00,{','.join(values)}\n")

    forecast(0)
    with in_operation(site, ders) as (daemon, fleet):
        first, last = [], []
        for turn in range(1, rounds + 1):
            forecast(turn)
            fleet.arrivals()
            planned = time.time() + replan(daemon).runs.last_seconds
            arrivals = fleet.arrivals().values()
            first.append(max(each[0].unix_time for each in arrivals) - planned)
            last.append(max(each[-1].unix_time for each in arrivals) - planned)
        print(f"{count:,} gateways, {daemon.snapshot().plan.horizon.count} intervals each")
        show("From a finished plan until each has a new schedule", first)
        show("  and, after the acknowledged cuts, the raises", last)
        guard = [trip(daemon, fleet, der, solving=bool(turn % 2)) for turn, der in enumerate(idle[:rounds])]
        show("From an idle DER's telemetry until all are at secure_mw", guard[::2])
        show("  the same during a solve", guard[1::2])
    return max(guard) <= GUARD_SECONDS


def substation() -> Any:
    """Cables for 5 MW each, whose DERs ask for 10."""
    import pandapower as pp

    net = pp.create_empty_network()
    busbar, *ends = pp.create_buses(net, 1 + FEEDERS, 20)
    pp.create_ext_grid(net, busbar)
    pp.create_lines_from_parameters(net, [busbar] * FEEDERS, ends, 1, 0.2, 0.1, 0, 0.145)
    pp.create_loads(net, ends, 0.1)
    return net


def trip(daemon: Daemon, fleet: Fleet, der: str, *, solving: bool) -> float:
    before = daemon.snapshot()
    limits = before.sent.at(before.now)
    assert (limits.limit_mw > limits.secure_mw).all(), "the guard would have nothing to cut"
    fleet.arrivals()
    if solving:
        daemon.replan()
        eventually(lambda: daemon.snapshot().runs.running_since)
    began = fleet.start_up(der)
    eventually(lambda: daemon.snapshot().guard.trips > before.guard.trips)
    settled(daemon, before.plan)
    secured = (next(one for one in each if one.limit_mw == one.secure_mw) for each in fleet.arrivals().values())
    return max(arrival.unix_time for arrival in secured) - began


def memory(folder: Path, replans: int) -> bool:
    """Each replan has another load, so that new revisions go out, and is followed by a look at the web pages."""
    shutil.copytree(EXAMPLE.parent, folder)
    ders = [line.partition(",")[0] for line in (folder / "ders.csv").read_text().splitlines()[1:]]
    chance, sizes_mb = random.Random(1), {}
    with in_operation(folder / "site.toml", ders) as (daemon, _), httpx.Client(trust_env=False) as browser:
        us = psutil.Process()
        [planner] = (child for child in us.children() if "scheduler.daemon.planning.planner_process" in child.cmdline())
        print("Resident MB after replan   daemon  planner")
        for number in range(1, replans + 1):
            (folder / "load.csv").write_text(f"time,load.scale\n00:00,{chance.uniform(0.1, 0.45):.4f}\n")
            replan(daemon)
            for page in ("", "metrics", "plan.json"):
                browser.get(daemon.web.url + page).raise_for_status()
            if number == 1 or number % max(replans // 4, 1) == 0:
                sizes_mb[number] = [process.memory_info().rss / 1e6 for process in (us, planner)]
                print(f"{number:>24} {sizes_mb[number][0]:8.1f} {sizes_mb[number][1]:8.1f}", flush=True)
    warm, end = sizes_mb[max(replans // 4, 1)], sizes_mb[max(sizes_mb)]
    return all(after <= before * (1 + GROWTH_ALLOWED) for before, after in zip(warm, end, strict=True))


@contextmanager
def in_operation(site: Path, ders: list[str]) -> Iterator[tuple[Daemon, Fleet]]:
    with ShippedMosquitto(site.parent, *ders) as broker:
        settings = load_settings(site)
        settings = settings.model_copy(
            update={
                "mqtt": broker.settings(require_ack=True, **broker.login("nonfirm")),
                "guard": settings.guard.model_copy(update={"require_telemetry": True}),
                "schedule": settings.schedule.model_copy(update={"keep_promises": False}),
                "store": settings.store.model_copy(update={"path": site.with_name("nonfirm.db")}),
                "http": settings.http.model_copy(update={"port": 0}),
            }
        )
        accounts = {der: broker.settings(**broker.login(der)) for der in ders}
        with running_fleet(accounts, Topics("nonfirm", settings.name)) as fleet, Daemon(settings) as daemon:
            settled(daemon, None)
            eventually(lambda: not daemon.snapshot().guard.running)  # until every idle DER has reported
            replan(daemon)
            yield daemon, fleet


def replan(daemon: Daemon) -> Snapshot:
    old = daemon.snapshot().plan
    daemon.replan()
    return settled(daemon, old)


def settled(daemon: Daemon, old: Plan | None) -> Snapshot:
    """Wait for a new plan, and until every gateway has acknowledged its limits."""

    def done() -> Snapshot | None:
        daemon.wait(0)
        now = daemon.snapshot()
        assert not now.runs.error, now.runs.error
        if now.plan is old or now.runs.running_since or now.guard.tripped or now.handover.waiting_for:
            return None
        return now if all(der.acknowledged == der.revision for der in now.ders.values()) else None

    return eventually(done, PATIENCE_SECONDS)


def show(what: str, seconds: list[float]) -> None:
    if seconds:
        print(f"{what:<58} median {statistics.median(seconds):5.2f} s, worst {max(seconds):5.2f} s", flush=True)


if __name__ == "__main__":
    main()
