"""The bundled site with everything around it in one process: a broker, the real daemon and reference gateways."""

import os
import socket
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import config
from config.errors import NonfirmError
from config.live import LiveSettings
from config.load import load_settings
from config.service import HttpSettings, StoreSettings
from config.settings import Settings
from connectors.mqtt import Connection
from connectors.mqtt.embedded import embedded_broker
from scheduler.daemon.demo_grid import ACTS, DemoGrid, Moment
from scheduler.daemon.shell import Daemon
from scheduler.domain.plan import Plan
from scheduler.gateway.contract import Measurements, Schedule, Topics, encode
from scheduler.gateway.device import POLL_SECONDS, GatewayDevice
from scheduler.gateway.rules import Setpoint
from scheduler.intake.site_files import site_of

EXAMPLE = Path(config.__file__).parent / "example" / "site.toml"
PATIENCE_SECONDS = 300
LIVE = LiveSettings(
    points=EXAMPLE.with_name("points.csv"), mode="release", cycle_seconds=1, lease_seconds=20, hold_minutes=0.05
)
"""Far quicker than in a control room, so that there is something to watch."""


class Received(NamedTuple):
    """What one gateway has, by its own account."""

    schedule: Schedule
    setpoint: Setpoint


class Demo:
    def __init__(self, settings: Settings, daemon: Daemon) -> None:
        self.daemon, self.site = daemon, site_of(settings)
        folder = settings.store.path.parent
        self.gateways = {
            der: GatewayDevice(settings.mqtt, settings.name, der, folder / f"{der}.json", partial(self._export_mw, der))
            for der in self.site.register.ids
        }

    def turn(self) -> dict[str, Received]:
        """Let a moment pass. Returns the gateways that have a schedule."""
        self.daemon.wait(POLL_SECONDS)
        return {
            der: Received(schedule, setpoint)
            for der, gateway in self.gateways.items()
            if (setpoint := gateway.poll()) and (schedule := gateway.schedule)
        }

    def wait_for_limits(self) -> tuple[Plan, dict[str, Received]]:
        """Until every gateway follows the plan in force and the daemon has its acknowledgement."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            received, snapshot = self.turn(), self.daemon.snapshot()
            if snapshot.runs.error:
                raise NonfirmError(f"The demo's daemon could not plan. {snapshot.runs.error}")
            plan = snapshot.plan
            done = {
                der
                for der, held in received.items()
                if plan and follows(plan, held, snapshot.now) and (state := snapshot.ders.get(der))
                if state.acknowledged == held.schedule.revision
            }
            late = [der for der in self.gateways if der not in done]
            if plan and not late:
                return plan, received
            if time.monotonic() > deadline:
                cause = snapshot.unready or "The daemon has sent them."
                raise NonfirmError(f"After {PATIENCE_SECONDS} s, {', '.join(late)} hold no checked limits. {cause}")

    def _export_mw(self, der: str) -> float | None:
        """The owners do as the plan expects."""
        plan = self.daemon.snapshot().plan
        if plan is None or (step := plan.horizon.index_of(datetime.now(UTC))) is None:
            return None
        return float(plan.expected_mw[step, plan.register.column[der]])


class LiveDemo(Demo):
    """Once it plays, the gateways' DERs feed a simulated grid, whose meters report to the daemon as SCADA would."""

    def __init__(self, settings: Settings, daemon: Daemon) -> None:
        super().__init__(settings, daemon)
        self.scada = Connection(settings.mqtt, "nonfirm-demo-scada")
        self._topic = Topics(settings.mqtt.prefix, settings.name).measurements
        self._metered_mw: Mapping[str, float] = {}

    def play(self, dwell: timedelta, *, once: bool) -> Iterator[Moment]:
        """A moment for each cycle. `once` ends it when a trim and a release have reached the gateways."""
        grid, began, due = DemoGrid(self.site, dwell), time.monotonic(), 0.0
        while not (once and grid.acts_done == len(ACTS)):
            received, snapshot = self.turn(), self.daemon.snapshot()
            if once and time.monotonic() > began + PATIENCE_SECONDS:
                cause = " ".join(snapshot.live.fallbacks if snapshot.live else ())
                raise NonfirmError(f"After {PATIENCE_SECONDS} s, live control has not answered the load. {cause}")
            if time.monotonic() < due or not snapshot.plan:
                continue
            due = time.monotonic() + LIVE.cycle_seconds
            limit_mw = np.array([received[der].setpoint.mw for der in self.gateways])
            if moment := grid.at(snapshot.now, snapshot.plan, limit_mw):
                self._metered_mw = {der: reading.export_mw for der, reading in moment.truth.telemetry.items()}
                self.turn()  # the gateways report first, or the points would contradict them
                values = {point: measurement.value for point, measurement in moment.truth.measurements.items()}
                self.scada.publish(self._topic, encode(Measurements(moment.time, values)))
                yield moment

    def _export_mw(self, der: str) -> float | None:
        return self._metered_mw[der] if self._metered_mw else super()._export_mw(der)


@contextmanager
def running_demo(http_port: int | None, *, live: bool = False) -> Iterator[Demo]:
    """Without a port, the usual one if it is free. Nothing is left on disk."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="nonfirm-demo-")))
        broker = stack.enter_context(embedded_broker())
        settings = (live_settings() if live else _example_settings()).model_copy(
            update={
                "mqtt": broker.model_copy(update={"require_ack": True}),
                "http": HttpSettings(port=_usual_port_or_any() if http_port is None else http_port),
                "store": StoreSettings(path=folder / "nonfirm.db"),
            }
        )
        demo = (LiveDemo if live else Demo)(settings, stack.enter_context(Daemon(settings)))
        for gateway in demo.gateways.values():
            stack.enter_context(gateway)
        if isinstance(demo, LiveDemo):
            stack.enter_context(demo.scada)
        yield demo


def follows(plan: Plan, received: Received, now: datetime) -> bool:
    """Whether a gateway is on `limit_mw`, and has the plan's own figures for every step that is not over."""
    column = plan.register.column[received.schedule.der]
    held = {interval.start: (interval.limit_mw, interval.secure_mw) for interval in received.schedule.intervals}
    return received.setpoint.tier == "limit" and all(
        held.get(start) == (plan.limit_mw[step, column], plan.secure_mw[step, column])
        for step, start in enumerate(plan.horizon.steps)
        if start + plan.horizon.step > now
    )


def live_settings() -> Settings:
    """The feeder's first cable is derated, so that at every hour the bottleneck is one that the load relieves."""
    settings = _example_settings()
    grid = settings.grid.model_copy(update={"outages": EXAMPLE.with_name("derating.csv")})
    return settings.model_copy(update={"grid": grid, "live": LIVE})


def _example_settings() -> Settings:
    """Without the `NONFIRM_` variables, which on a control room's machine lead to its real feeds and broker."""
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.upper().startswith("NONFIRM_")}
    try:
        return load_settings(EXAMPLE)
    finally:
        os.environ.update(hidden)


def _usual_port_or_any() -> int:
    usual = HttpSettings()
    try:
        with socket.create_server((usual.host, usual.port)):
            return usual.port
    except OSError:
        return 0
