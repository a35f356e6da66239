"""A whole replay: days go out to workers a few at a time, and come back in their order."""

from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from time import perf_counter
from typing import NamedTuple, Protocol

from config.errors import InputError, NonfirmError, Problem
from config.settings import Settings
from config.sources import LoadSettings, RiskSettings
from scheduler.domain.horizon import Horizon, midnight
from scheduler.domain.site import Site
from scheduler.intake.feeds.sources import Feed, Period
from scheduler.studies.day_plans import YEARS
from scheduler.studies.replay.fingerprint import digest, site_digest
from scheduler.studies.replay.job import Job, Outcome
from scheduler.studies.replay.preparation import Preparation, Prepared
from scheduler.studies.replay.results import Day
from scheduler.studies.replay.totals import Replay
from scheduler.studies.replay.work_folder import WorkFolder

DAYS_IN_FLIGHT_PER_SLOT = 4
"""Bounds the memory, yet lets the other workers go on while the earliest day takes long."""


class Workers(Protocol):
    slots: int
    """How many days to hand over at once."""

    def plan(self, job: Job) -> Outcome:
        """Blocks until the day is done. Called from `slots` threads."""

    def close(self) -> None:
        """Also ends the calls of `plan` that are waiting."""


def replay_period(
    site: Site,
    first: date,
    last: date,
    *,
    start_workers: Callable[[Site], Workers],
    work_folder: Path,
    actual_files: Mapping[Feed, Path],
    on_day: Callable[[Day], None],
    live: bool = False,
) -> Replay:
    """`on_day` hears of each day as it is added. Raises what no day could get past, such as a malformed file."""
    started = perf_counter()
    period = _period(site, first, last)
    replay = Replay(site.settings, site.register, first, last, bool(actual_files), warnings=site.warnings)
    bare, kept = bare_site(site), WorkFolder(work_folder)
    if live:
        bare = _with_live_control(bare, site)
        replay.live_mode = bare.settings.live.mode
        if replay.live_mode != site.settings.live.mode:
            replay.warn('live.mode is "shadow", which sends nothing; the replay shows what "release" would do.')
    with ExitStack() as stack:
        dispatch = _Dispatch(start_workers(bare), kept, site_digest(bare), replay.caps.seniors)
        stack.callback(dispatch.close)
        preparation = Preparation(site, period, actual_files, stack)
        for offset in range(replay.day_count):
            day = first + timedelta(offset)
            prepared = preparation.of_day(Horizon.of_day(day, site.settings.zone, site.settings.step_minutes))
            replay.warn(*prepared.warnings)
            dispatch.start(day, prepared)
            while done := dispatch.next_day(wait=day == last):
                replay.add(done)
                on_day(done)
    kept.prune()
    if kept.trouble:
        replay.warn(kept.trouble)
    replay.seconds = perf_counter() - started
    return replay


def bare_site(site: Site) -> Site:
    """Only what planning reads: no secret, address or folder goes to a worker, or tells two equal sites apart."""
    settings, risk = site.settings, site.settings.risk
    paths = {key: Path(value.name) for key, value in settings.grid if isinstance(value, Path)}
    bare = Settings(
        name=settings.name,
        timezone=settings.timezone,
        step_minutes=settings.step_minutes,
        grid=settings.grid.model_copy(update=paths | {"outages": None}),
        allocation=settings.allocation,
        load=LoadSettings(source="network", margin_pct=settings.load.margin_pct),
        risk=RiskSettings(pct=risk.pct, actual=Path("actual"), days=risk.days) if risk.pct else RiskSettings(),
    )
    return replace(site, settings=bare, warnings=(), points=())


def _with_live_control(bare: Site, site: Site) -> Site:
    if not site.points:
        raise InputError(Problem("--live", "needs the site's measured points: name their list in live.points"))
    live = site.settings.live
    played = live.model_copy(update={"points": Path("points"), "mode": "trim" if live.mode == "trim" else "release"})
    return replace(bare, settings=bare.settings.model_copy(update={"live": played}), points=site.points)


def _period(site: Site, first: date, last: date) -> Period:
    for option, day in (("--from", first), ("--to", last)):
        if day.year not in YEARS:
            raise InputError(Problem(option, f"the year must be between {YEARS[0]} and {YEARS[-1]}"))
    if last < first:
        raise InputError(Problem("--to", f"{last} is before --from {first}"))
    return midnight(first, site.settings.zone), midnight(last + timedelta(1), site.settings.zone)


class _Flight(NamedTuple):
    day: date
    prepared: Prepared
    seniors: tuple[str, ...]
    future: Future[Day]


class _Dispatch:
    """Who is senior on a day follows from the days before it. Days go out ahead all the same, on the guess that it
    stays as it is, and go out again where the guess was wrong."""

    def __init__(
        self, workers: Workers, kept: WorkFolder, site_key: str, seniors: Callable[[date], tuple[str, ...]]
    ) -> None:
        self._workers, self._kept, self._site_key, self._seniors = workers, kept, site_key, seniors
        self._threads = ThreadPoolExecutor(workers.slots)
        self._flying: deque[_Flight] = deque()

    def start(self, day: date, prepared: Prepared) -> None:
        self._flying.append(self._send(day, prepared))

    def next_day(self, *, wait: bool) -> Day | None:
        """The earliest day, which must be added before the next call. Waits for it if enough are under way."""
        for place, flight in enumerate(list(self._flying)):
            if flight.seniors != self._seniors(flight.day):
                flight.future.cancel()
                self._flying[place] = self._send(flight.day, flight.prepared)
        wait |= len(self._flying) >= DAYS_IN_FLIGHT_PER_SLOT * self._workers.slots
        if self._flying and (wait or self._flying[0].future.done()):
            return self._flying.popleft().future.result()
        return None

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._workers.close()

    def _send(self, day: date, prepared: Prepared) -> _Flight:
        seniors = self._seniors(day)
        job = prepared.job and replace(prepared.job, seniors=seniors)
        return _Flight(day, prepared, seniors, self._threads.submit(self._settle, day, prepared._replace(job=job)))

    def _settle(self, day: date, prepared: Prepared) -> Day:
        """A day is kept as soon as it is done, even if earlier ones are not. A failure is never kept."""
        if prepared.job is None:
            return Day(day, None, prepared.notes)
        key = digest(self._site_key, prepared.job)
        if result := self._kept.get(key):
            return Day(day, result, prepared.notes, reused=True)
        outcome = self._workers.plan(prepared.job)
        if isinstance(outcome, NonfirmError):
            raise outcome
        if isinstance(outcome, str):
            return Day(day, None, (outcome,))
        self._kept.put(key, outcome)
        return Day(day, outcome, prepared.notes)
