"""A simulated week of live control: memory, and the growth of the store.

The daemon's core, the planner and the cycles run in this process, on an injected clock. The site is CIGRE's at a
sunny noon that never ends, so there is always something to trim or to lend. The true load moves every five minutes.
"""

import argparse
import gc
import logging
import random
import sys
import tempfile
from pathlib import Path

import psutil

from tests.support.simulation import NOON, Simulation
from tests.support.true_cigre import AVAILABLE_MW, FORECAST_SCALE, MORE, TrueCigre, cigre_files

GROWTH_ALLOWED = 0.03
MOVE_SECONDS, LOOKS = 300, 7
TABLES = ("runs", "revisions", "live_records")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=7)
    parser.add_argument("--cycle-seconds", type=int, default=10, choices=(10, 20, 30, 60, 100, 150))
    parser.add_argument("--mode", default="release", choices=("shadow", "trim", "release"))
    parser.add_argument("--steady", action="store_true", help="the true load stays above the forecast")
    options = parser.parse_args()
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        sizes_mb = live_through(Path(scratch), options.days, options.mode, options.cycle_seconds, options.steady)
    sys.exit(0 if sizes_mb[-1] <= sizes_mb[0] * (1 + GROWTH_ALLOWED) else 1)


def live_through(folder: Path, days: float, mode: str, cycle_seconds: int, steady: bool) -> list[float]:
    """Returns the resident memory after each seventh of the time."""
    live = {"mode": mode, "cycle_seconds": cycle_seconds, "lease_seconds": max(120, 3 * cycle_seconds)}
    sim = Simulation(folder, gateways=AVAILABLE_MW, **cigre_files(folder, live=live)).start()
    grid, chance, sizes_mb = TrueCigre(MORE if steady else FORECAST_SCALE), random.Random(1), []

    def measure() -> None:
        sim.measure(grid.follow(sim.following).readings())
        for der, export_mw in grid.telemetry().items():
            sim.gateways[der].report(export_mw)

    sim.each_tick = measure
    print("Hour  cycles  resident MB  store MB" + "".join(f"{table:>14}" for table in TABLES))
    for _ in range(LOOKS):
        for _ in range(round(days * 86_400 / LOOKS / MOVE_SECONDS)):
            if not steady:
                grid.scale = max(FORECAST_SCALE + 0.95 * (grid.scale - FORECAST_SCALE) + chance.gauss(0, 0.03), 0.05)
            sim.advance(MOVE_SECONDS, tick=cycle_seconds)
            sim.published.clear()
            sim.jobs.clear()
        gc.collect()
        sizes_mb.append(psutil.Process().memory_info().rss / 1e6)
        [(store_bytes,)] = sim.database.rows("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")
        rows = "".join(f"{sim.database.rows(f'SELECT count(*) FROM {table}')[0][0]:>14}" for table in TABLES)
        cycles = sim.snapshot.live.cycles
        assert not cycles["failed"], sim.snapshot.live.error
        hours = (sim.now - NOON).total_seconds() / 3600
        print(f"{hours:>3.0f} {cycles['ok']:>8} {sizes_mb[-1]:>12.1f} {store_bytes / 1e6:>9.2f}{rows}", flush=True)
    return sizes_mb


if __name__ == "__main__":
    main()
