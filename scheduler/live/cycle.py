"""From readings to limits: the step that the daemon and replay share."""

from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from scheduler.domain.arrays import Floats, Mask
from scheduler.domain.live import MEASURED, LiveState, Outcome, Question
from scheduler.domain.plan import Reading
from scheduler.domain.site import Site
from scheduler.domain.standing import Change
from scheduler.grid.columns import Columns
from scheduler.live import acting, margins
from scheduler.live.ders import Ders, read_ders
from scheduler.live.estimation.estimate import Estimate
from scheduler.live.estimation.estimator import Estimator
from scheduler.live.estimation.news import Past
from scheduler.live.estimation.switches import Switches
from scheduler.live.estimation.tracks import MAX_COUNT
from scheduler.live.ignoring import Offences, offences
from scheduler.live.makers import Makers
from scheduler.live.record import actions
from scheduler.live.room import NoRoom
from scheduler.live.rooms import Rooms
from scheduler.live.standing import NOISE_MW, Standing

_LOOK_SECONDS, _REFINED_AT = 60, 4


@dataclass(frozen=True, eq=False)
class Memory:
    site: object
    """What must be the same for the rest to mean anything."""
    timers: acting.Timers
    ders: Ders | None = None
    past: Past | None = None
    switches: Switches = field(default_factory=Switches)
    offences: Offences | None = None
    sources: tuple[float, ...] | None = None
    step: datetime | None = None
    breached: frozenset[margins.Limit] = frozenset()
    """The limits that a meter has shown broken in this step."""
    planned_for: frozenset[Change] | None = None
    """The measured switch positions that the plan had when the trims were set."""
    asked: object = None
    steady: int = 0
    """Readings since the grid or the question last changed."""
    looked: float = -np.inf
    """When it last looked for room."""


class LiveControl:
    """`cycle` is a function of its question. The object only keeps what is slow to build from the site."""

    def __init__(self, site: Site) -> None:
        self.site, self.columns, self.makers = site, Columns(site.register), Makers(site)
        self.estimator = Estimator(site, self.makers.plain.grids)
        self._mark = site.points, self.columns.register.ids, self.estimator.unknowns.size

    def cycle(self, question: Question) -> Outcome:
        memory = question.state.memory
        if memory is None or memory.site != self._mark:
            memory = Memory(self._mark, acting.Timers())
        return _Cycle(self, question, memory).run()

    def close(self) -> None:
        self.makers.plain.close()


class _Cycle:
    def __init__(self, control: LiveControl, question: Question, memory: Memory) -> None:
        self._control, self._site, self._question = control, control.site, question
        noisiness = memory.past.tracks.noisiness()[1] if memory.past else 1.0
        self._ders = ders = read_ders(self._site, question, memory.ders, noisiness)
        self._picture = picture = control.estimator.picture(question, ders, memory.past, memory.switches)
        self._memory = replace(memory, ders=ders, past=picture.observation.past, switches=picture.switches)
        state, mode = question.state, question.mode
        trims = (state.shadow_trims or state.trims) if mode == "shadow" else state.trims
        leases = state.leases if mode == "release" else state.shadow_leases
        self._standing = Standing(self._site.register, self._site.settings.live, question, trims, leases)
        self._breaches: tuple[Reading, ...] = ()
        outages = question.present.inputs.outages or ()
        self._planned_for = frozenset(row.change for row in outages if row.reason == MEASURED)

    def run(self) -> Outcome:
        question, picture, found = self._question, self._picture, self._picture.observation.estimate
        estimated = bool(found and found.is_measured)
        fallbacks, solved = [], False
        if found is None:
            fallbacks.append("The readings give no power flow, so the plan and the trims in force stand.")
        elif estimated or self._planned_for != set(picture.switching):
            try:
                fallbacks += [f"In live control, {trouble}." for trouble in self._act(found)]
                solved = estimated
            except NoRoom as error:
                fallbacks.append(
                    f"Live control cannot solve the step, so the plan and the trims in force stand: {error}."
                )
        if not solved:
            self._standing.end_leases()
            self._memory = replace(self._memory, timers=acting.Timers(), steady=0, offences=None)
        state = self._state(solved)
        if state.trims and found and not estimated:
            fallbacks.append("No flow or voltage is measured, so the trims in force are held.")
        good = {
            each.id: each.measured for each in picture.points if each.health == "good" and each.measured is not None
        }
        ignoring = np.flatnonzero(self._memory.offences.held_mw if self._memory.offences else ())
        return Outcome(
            question.now,
            question.mode,
            state,
            picture.points,
            tuple(actions(self._site.register, question, state, good, read=estimated)),
            estimated,
            picture.switching != question.state.switching,
            self._breaches,
            tuple(dict.fromkeys(self._control.columns.register.ids[column] for column in ignoring)),
            tuple(fallbacks),
        )

    def _state(self, solved: bool) -> LiveState:
        picture, mode = self._picture, self._question.mode
        trims = self._standing.trims(renew=solved)
        leases = self._standing.leases(renew=picture.observation.taken_at is not None)
        return LiveState(
            trims=() if mode == "shadow" else trims,
            positions=picture.positions,
            switching=picture.switching,
            leases=leases if mode == "release" else (),
            shadow_trims=trims if mode == "shadow" else (),
            shadow_leases=() if mode == "release" else leases,
            memory=self._memory,
        )

    def _act(self, found: Estimate) -> tuple[str, ...]:
        """Returns what went wrong in solving."""
        standing, observation, ders, inputs = (
            self._standing,
            self._picture.observation,
            self._ders,
            self._question.present.inputs,
        )
        doubtful = not found.settled or found.verdict.doubted or ders.time < observation.past.wary_until
        sure, read_at = bool(found.is_measured and inputs.demand.known[0] and not doubtful), observation.taken_at
        if self._memory.step != inputs.horizon.start and read_at is not None:
            if self._memory.step and sure:
                standing.end_old_trims()  # a new step's limits are trimmed anew
            self._memory = replace(self._memory, step=inputs.horizon.start, breached=frozenset())
        if sure and read_at is not None and self._planned_for != self._memory.planned_for:
            if self._memory.planned_for is not None:
                standing.end_trims()  # they stood in for this plan, which may have cut others
            self._memory = replace(self._memory, planned_for=self._planned_for)
        rooms = self._rooms(found)
        if not sure:
            standing.end_leases()
        asked = (
            self._question.mode,
            standing.planned_mw.tobytes(),
            standing.override_mw.tobytes(),
            ders.idle.tobytes(),
            sure,
        )
        timers, replanned = self._memory.timers if sure else acting.Timers(), asked != self._memory.asked
        timers, fell = acting.protect(standing, rooms, timers, replanned=replanned)

        steady = 0 if observation.jumped or fell or replanned else self._memory.steady
        self._memory = replace(self._memory, timers=timers, asked=asked, steady=steady + (read_at is not None))
        if standing.has_cut:  # it goes out without waiting for raises
            return rooms.troubles
        hold_seconds = 60 * self._site.settings.live.hold_minutes
        if (
            sure
            and read_at is not None
            and (self._is_time_to_look() or np.any(read_at - timers.room_since >= hold_seconds))
        ):
            columns = self._control.columns
            wanted_mw = columns.join(ders.wanted_mw, self._site.register.import_capacity_mw)
            timers, reserved = acting.lift(standing, rooms.to_raise, timers, wanted_mw, read_at, hold_seconds)
            timers = acting.lease(
                standing,
                rooms.to_raise,
                timers,
                reserved,
                wanted_mw,
                *self._candidates(),
                refining=self._memory.steady == _REFINED_AT,
            )
            self._memory = replace(self._memory, timers=timers, looked=ders.time)
        return rooms.troubles

    def _is_time_to_look(self) -> bool:
        """Readings are averaged, so a steady grid has less to tell with each one."""
        steady = self._memory.steady
        return (
            steady <= MAX_COUNT and steady.bit_count() == 1
        ) or self._ders.time - self._memory.looked >= _LOOK_SECONDS

    def _rooms(self, found: Estimate) -> Rooms:
        control, memory, ders, question = self._control, self._memory, self._ders, self._question
        unknowns, values = control.estimator.unknowns, found.flow.values
        self._breaches, measured = margins.breaches(found, ders)
        fixed = set(unknowns.trafos) - unknowns.regulated.keys()
        taps = {trafo: at for trafo, at in self._picture.positions.items() if trafo in fixed}
        maker, sources, rest_pu = control.makers.at(taps, values[unknowns.sources], memory.sources)
        known = ders.told | (self._picture.observation.past.correction_mw > 0)
        agreed_mw = _nearer_zero(values[unknowns.ders], self._picture.observation.past.exports_mw(ders))
        offended = offences(control.columns, ders, agreed_mw, known, memory.offences)
        silent_mw = np.array([question.silent_mw.get(der, 0.0) for der in self._site.register.ids])
        held_mw = np.maximum(offended.held_mw, control.columns.join(silent_mw, 0 * silent_mw))
        self._memory = memory = replace(memory, breached=memory.breached | measured, sources=sources, offences=offended)
        kept_back = margins.kept_back(found, ders, agreed_mw, memory.breached, rest_pu)
        readings = self._picture.observation.past.tracks.count.max(initial=1)
        return Rooms(maker, question, ders, found, self._picture.switching, kept_back, held_mw, readings)

    def _candidates(self) -> tuple[Mask, Mask]:
        """The columns that are curtailed, and those that would follow a lease."""
        ders, columns, planned_mw = self._ders, self._control.columns, self._standing.planned_mw[0]
        limit_mw = columns.exports(planned_mw)
        pressing = ders.told & (ders.export_mw > np.maximum(limit_mw - ders.slack_mw, ders.slack_mw))
        cannot = self._site.settings.iec104.secure_only | self._question.silent_mw.keys()
        follows = np.array([der not in cannot for der in self._site.register.ids])
        curtailed = columns.join(((ders.wanted_mw > limit_mw) | pressing) & ~ders.idle, np.ones(len(follows), bool))
        assert self._memory.offences
        ignoring = self._memory.offences.held_mw > 0
        return curtailed & (planned_mw < columns.register.capacity_mw - NOISE_MW), columns.join(
            follows, follows
        ) & ~ignoring


def _nearer_zero(one_mw: Floats, other_mw: Floats) -> Floats:
    return np.where(np.abs(one_mw) < np.abs(other_mw), one_mw, other_mw)
