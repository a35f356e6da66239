"""From a question's readings to the grid as it stands: its switches, its load, and each point's health."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from scheduler.domain.arrays import Floats
from scheduler.domain.live import MEASURED, Question
from scheduler.domain.points import Point, PointState
from scheduler.domain.site import Site
from scheduler.domain.standing import Change, Switching, split_element, state_at
from scheduler.grid.loads import LoadForecast
from scheduler.grid.states import Grids
from scheduler.live.ders import Ders
from scheduler.live.estimation.model import Model
from scheduler.live.estimation.news import Given, Past
from scheduler.live.estimation.observation import Observation, observe
from scheduler.live.estimation.switches import Closed, Switches, believed
from scheduler.live.estimation.tracks import Tracks
from scheduler.live.estimation.unknowns import Unknowns
from scheduler.live.meters import POSITIONS, Meters

_KEPT_MODELS = 8


@dataclass(frozen=True, eq=False)
class Picture:
    observation: Observation
    switches: Switches
    switching: Switching
    """The measured positions that differ from the planned ones."""
    positions: Mapping[str, float]
    points: tuple[PointState, ...]


class Estimator:
    def __init__(self, site: Site, grids: Grids) -> None:
        self._site, self._grids = site, grids
        self.meters, self.unknowns = Meters(site), Unknowns(site)
        self._models: dict[Switching, Model | None] = {}

    def picture(self, question: Question, ders: Ders, past: Past | None, switches: Switches) -> Picture:
        states = {point.id: self._state(point, question) for point in self._site.points}
        read = {
            point.element: (state.time.timestamp(), state.measured)
            for point, state in zip(self._site.points, states.values(), strict=True)
            if point.quantity in POSITIONS and state.health == "good" and state.time and state.measured is not None
        }
        given = self._given(question, ders, states, {element: value for element, (_, value) in read.items()})
        works = [row for row in question.present.inputs.outages or () if row.reason != MEASURED]
        listed = state_at(works, question.now)
        planned = self._planned(listed)
        # A switch that has fallen silent follows the plan again, unless it was last seen to depart from it.
        claimed = planned | {each: state == "closed" for each, state in question.state.switching if each in planned}
        claimed |= {each: bool(read[each][1]) for each in planned if each in read}
        closed, observation, switches = believed(
            claimed,
            {each: read[each][0] if each in read else ders.time for each in planned},
            replace(switches, known=planned | dict(switches.known)),
            past or Past(Tracks(len(self.meters))),
            lambda each, *since: observe(self.meters, self._model(listed, _departures(each, planned)), given, *since),
        )
        positions = {each: float(closed[each]) for each in closed} | self._taps(observation, given.taps)
        self._add_meters(states, observation, question.present.expected_mw if given.forecast else None)
        for point in self._site.points:
            if point.quantity in POSITIONS:
                states[point.id] = _at(states[point.id], positions.get(point.element), planned.get(point.element))
        return Picture(observation, switches, _departures(closed, planned), positions, tuple(states.values()))

    def _state(self, point: Point, question: Question) -> PointState:
        measurement = question.measurements.get(point.id)
        if measurement is None:
            return PointState(point.id, "missing")
        value = np.nan if measurement.value is None else measurement.value * point.scale
        if (question.now - measurement.time).total_seconds() > self._site.settings.live.stale_seconds:
            return PointState(point.id, "stale", measurement.time, value if np.isfinite(value) else None)
        if not np.isfinite(value):
            return PointState(point.id, "bad_quality", measurement.time)
        if not self._is_possible(point, value):
            return PointState(point.id, "contradicted", measurement.time, value, note="is out of range")
        return PointState(point.id, "good", measurement.time, value)

    def _is_possible(self, point: Point, value: float) -> bool:
        if point.quantity == "tap_pos":
            table, index = split_element(point.element)
            trafos = self._site.net[table]
            return abs(value) < 100 and not (value < trafos.tap_min[index] or value > trafos.tap_max[index])
        return value in (0, 1) if point.quantity == "closed" else abs(value) < 1e9

    def _given(
        self, question: Question, ders: Ders, states: Mapping[str, PointState], read: Mapping[str, float]
    ) -> Given:
        """A tap that no regulator moves stays where it was last seen."""
        unknowns = self.unknowns
        kept = {trafo: at for trafo, at in question.state.positions.items() if trafo not in unknowns.regulated}
        fresh = [each if each.health == "good" else None for each in (states[point.id] for point in self.meters.points)]
        return Given(
            np.array([each.time.timestamp() if each and each.time else np.nan for each in fresh]),
            np.array([each and each.measured for each in fresh], float),
            ders,
            LoadForecast(self._site.net, question.present.inputs.demand).at(0),
            {trafo: at for trafo, at in {**kept, **read}.items() if trafo in unknowns.trafos},
            ders.time - self._site.settings.live.stale_seconds,
        )

    def _planned(self, listed: Switching) -> dict[str, bool]:
        changed, own = dict(listed), self._site.net.switch.closed
        return {
            each: changed[each] in ("closed", "in") if each in changed else bool(own[split_element(each)[1]])
            for each in (point.element for point in self._site.points if point.quantity == "closed")
        }

    def _model(self, listed: Switching, moved: Switching) -> Model | None:
        changes = {(each.element, isinstance(each.state, str)): each for each in (*listed, *moved)}
        state = tuple(changes[key] for key in sorted(changes))
        if state not in self._models:
            if len(self._models) >= _KEPT_MODELS:
                del self._models[next(iter(self._models))]
            grid = self._grids.intact(state)
            self._models[state] = Model(self._site, grid, self.unknowns, self.meters) if grid else None
        return self._models[state]

    def _taps(self, observation: Observation, read: Mapping[str, float]) -> dict[str, float]:
        if not observation.estimate:
            return dict(read)
        found = observation.estimate.flow.values[self.unknowns.taps].tolist()
        return {
            trafo: read[trafo] if abs(at - read[trafo]) < 0.7 else float(round(at))
            for trafo, at in zip(self.unknowns.trafos, found, strict=True)
            if trafo in read
        }

    def _add_meters(self, states: dict[str, PointState], observation: Observation, expected_mw: Floats | None) -> None:
        if (found := observation.estimate) is None:
            return
        as_planned = None
        if expected_mw is not None:
            values, loads = found.flow.values.copy(), slice(self.unknowns.q.stop)
            values[loads], values[self.unknowns.ders] = found.prior.mean[loads], expected_mw
            as_planned = found.flow.model.flow(values, found.flow)
        for row, point in enumerate(self.meters.points):
            health, note = observation.faults.get(row, (states[point.id].health, states[point.id].note))
            estimated = float(found.flow.readings[row]) if found.is_measured else None
            planned = float(as_planned.readings[row]) if as_planned else None
            states[point.id] = replace(states[point.id], health=health, note=note, estimated=estimated, planned=planned)


def _departures(closed: Closed, planned: Closed) -> Switching:
    return tuple(
        Change(each, "closed" if closed[each] else "open") for each in sorted(closed) if closed[each] != planned[each]
    )


def _at(state: PointState, position: float | None, planned: bool | None) -> PointState:
    """A switch's or tap's point, beside where that is taken to be."""
    state = replace(state, estimated=position, planned=None if planned is None else float(planned))
    if state.health == "good" and position not in (None, state.measured):
        return replace(state, health="contradicted", note="does not fit the flows")
    return state
