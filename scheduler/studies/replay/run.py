"""A whole replay: days go out to workers a few at a time, and come back in their order."""

from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from time import perf_counter
from typing import Protocol

from config.errors import InputError, NonfirmError, Problem
from config.settings import Settings
from config.sources import LoadSettings
from scheduler.domain.horizon import Horizon, midnight
from scheduler.domain.site import Site
from scheduler.intake.feeds.sources import Feed, Period
from scheduler.studies.day_plans import YEARS
from scheduler.studies.replay.day import Job, Outcome
from scheduler.studies.replay.fingerprint import digest, site_digest
from scheduler.studies.replay.preparation import Preparation, Prepared
from scheduler.studies.replay.totals import Day, Replay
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
) -> Replay:
    """`on_day` hears of each day as it is added. Raises what no day could get past, such as a malformed file."""
    started = perf_counter()
    period = _period(site, first, last)
    replay = Replay(site.settings, site.register, first, last, bool(actual_files), warnings=site.warnings)
    bare, kept = bare_site(site), WorkFolder(work_folder)
    with ExitStack() as stack:
        dispatch = _Dispatch(start_workers(bare), kept, site_digest(bare))
        stack.callback(dispatch.close)
        preparation = Preparation(site, period, actual_files, stack)
        flying: deque[Future[Day]] = deque()
        for offset in range(replay.day_count):
            day = first + timedelta(offset)
            prepared = preparation.of_day(Horizon.of_day(day, site.settings.zone, site.settings.step_minutes))
            replay.warn(*prepared.warnings)
            flying.append(dispatch.start(day, prepared))
            while flying and (day == last or flying[0].done() or len(flying) >= dispatch.most_in_flight):
                done = flying.popleft().result()
                replay.add(done)
                on_day(done)
    kept.prune()
    if kept.trouble:
        replay.warn(kept.trouble)
    replay.seconds = perf_counter() - started
    return replay


def bare_site(site: Site) -> Site:
    """Only what planning reads: no secret, address or folder goes to a worker, or tells two equal sites apart."""
    settings = site.settings
    paths = {key: Path(value.name) for key, value in settings.grid if isinstance(value, Path)}
    bare = Settings(
        name=settings.name,
        timezone=settings.timezone,
        step_minutes=settings.step_minutes,
        grid=settings.grid.model_copy(update=paths),
        allocation=settings.allocation,
        load=LoadSettings(source="network", margin_pct=settings.load.margin_pct),
    )
    return replace(site, settings=bare, warnings=())


def _period(site: Site, first: date, last: date) -> Period:
    for option, day in (("--from", first), ("--to", last)):
        if day.year not in YEARS:
            raise InputError(Problem(option, f"the year must be between {YEARS[0]} and {YEARS[-1]}"))
    if last < first:
        raise InputError(Problem("--to", f"{last} is before --from {first}"))
    return midnight(first, site.settings.zone), midnight(last + timedelta(1), site.settings.zone)


class _Dispatch:
    def __init__(self, workers: Workers, kept: WorkFolder, site_key: str) -> None:
        self._workers, self._kept, self._site_key = workers, kept, site_key
        self._threads = ThreadPoolExecutor(workers.slots)
        self.most_in_flight = DAYS_IN_FLIGHT_PER_SLOT * workers.slots

    def start(self, day: date, prepared: Prepared) -> Future[Day]:
        return self._threads.submit(self._settle, day, prepared)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._workers.close()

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
