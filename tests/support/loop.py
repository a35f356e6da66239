"""Live control in a closed loop with a true grid, without a daemon."""

from collections import deque
from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np

from config.live import LiveSettings
from scheduler.domain.live import LiveState, Present, Question, applied
from scheduler.domain.points import Point, hear
from scheduler.grid.loads import LoadForecast
from scheduler.live.cycle import LiveControl
from scheduler.live.true_grid import TrueGrid
from tests.support.feeders import START


def with_points(site, *points, **settings):
    """A point is `line 0 p_mw`, which is also its id."""
    points = tuple(each if isinstance(each, Point) else Point(each, *each.rsplit(" ", 1)) for each in points)
    return replace(site, points=points, settings=site.settings.model_copy(update={"live": LiveSettings(**settings)}))


def sticking():
    first = {}
    return lambda value: first.setdefault("value", value)


@cache
def _control(site):
    return LiveControl(site)


@cache
def _true_grid(site, noise):
    return TrueGrid(site, noise=noise)


class Loop:
    """Change its attributes between runs."""

    def __init__(self, site, inputs, mode="release", *, load=1.0, start=START, seed=0, noise=1.0, lag=0, truth=None):
        """`load` is the true load over the forecast. `lag` is in cycles. `truth` is the site as it really is."""
        self.site, self.inputs, self.mode, self.now, self.load = site, inputs, mode, start, load
        self.control = _control(site)
        self.grid = (TrueGrid if site.regulators else _true_grid)(truth or site, noise=noise)  # taps remember
        self.grid.reseed(seed)
        self.plan = self.plan_at(1)
        self.state, self.measurements, self.telemetry = LiveState(), {}, {}
        self.switching, self.faults, self.deaf, self.extra = (), {}, {}, {}
        self.has_telemetry, self.has_available, self.available_mw, self.importing = True, False, None, False
        self.silent, self.delay, self._on_the_way = False, timedelta(), deque()
        self.actions, self._sent = [], deque(maxlen=lag + 1)

    def plan_at(self, load, **changes):
        """The plan that one would make, knowing the load."""
        demand = self.inputs.demand
        values = demand.values * [load if column.table == "load" else 1 for column in demand.columns]
        inputs = replace(self.inputs, demand=replace(demand, values=values, scale=demand.scale * load))
        return self.control.makers.plain.plan(replace(inputs, **changes), created=START)

    def best_mw(self, **changes):
        return self.plan_at(self.load, **changes).expected_mw[self.inputs.horizon.index_of(self.now)].sum()

    @property
    def present(self):
        return Present.of(self.plan, self.inputs, self.now)

    @property
    def limits(self):
        return applied(self.present.planned, self.site.register, self.state.trims, self.state.leases, self.now)

    @property
    def truth(self):
        """The grid under the limits that the gateways follow."""
        present, limits = self.present, self._sent[0] if self._sent and self._sent.maxlen > 1 else self.limits
        available_mw = (
            present.inputs.forecast_mw[0] if self.available_mw is None else np.array(self.available_mw, float)
        )
        export_mw = np.minimum(limits.limit_mw, available_mw * ~present.idle)
        if self.importing:
            export_mw = np.where(limits.import_limit_mw > 0, -limits.import_limit_mw, export_mw)
        for der, mw in self.deaf.items():
            export_mw[self.site.register.column[der]] = mw
        loads = LoadForecast(self.site.net, present.inputs.demand).at(0)
        loads = {**loads, "load": loads["load"] * self.load}
        return self.grid.run(loads, export_mw, self.now, self.switching, available_mw if self.has_available else None)

    @property
    def export_mw(self):
        return self.truth.export_mw.sum()

    def run(self, cycles=1, seconds=None):
        """Returns the breaches that stood after each cycle."""
        return [self._cycle(seconds or self.site.settings.live.cycle_seconds) for _ in range(cycles)]

    def health(self):
        return {point.id: point.health for point in self.outcome.points if point.health != "good"}

    def _cycle(self, seconds):
        if not self._sent:
            self._sent.extend([self.limits] * self._sent.maxlen)
        truth = self.truth
        self._on_the_way.extend(() if self.silent else truth.measurements.items())
        while self._on_the_way and self._on_the_way[0][1].time + self.delay <= self.now:
            name, measurement = self._on_the_way.popleft()
            if name in self.faults:
                measurement = measurement._replace(value=self.faults[name](measurement.value))
            hear(self.measurements, name, measurement, self.now)
        if self.has_telemetry and not self.silent:
            self.telemetry = {
                der: self.faults.get(der, lambda same: same)(each) for der, each in truth.telemetry.items()
            }
        heard = dict(self.measurements), self.telemetry
        self.question = Question(self.now, self.mode, self.present, self.limits, *heard, self.state, **self.extra)
        self.outcome = self.control.cycle(self.question)
        self.state = self.outcome.state
        self.actions += self.outcome.actions
        self._sent.append(self.limits)
        breaches = self.truth.breaches
        self.now += timedelta(seconds=seconds)
        return breaches
