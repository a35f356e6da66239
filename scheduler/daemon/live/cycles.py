"""Running cycles, in a process apart from the planner's. It knows neither the broker nor the store."""

import logging
import pickle
import time
from dataclasses import replace

from config.errors import NonfirmError
from config.settings import Settings
from scheduler.daemon.live.jobs import Cycle, CycleJob, CycleResult
from scheduler.daemon.logs import log_event
from scheduler.daemon.planning.edited_site import EditedSite
from scheduler.domain.live import Outcome, Question
from scheduler.live.cycle import LiveControl


class Cycles:
    def __init__(self, settings: Settings) -> None:
        self._edited = EditedSite(settings)
        self._control: LiveControl | None = None
        self._plan: str | None = None

    def do(self, job: CycleJob) -> CycleResult:
        """Never raises: whatever goes wrong, trims stay and leases lapse."""
        try:
            control = self._control_for(job)
            if job.question and control.site.register.ids != job.ders:
                self._plan = None
                return NonfirmError("The register has changed since the plan was made; cycles wait for the next run.")
            started = time.perf_counter()
            outcome = _cycle(control, job.question) if job.question else None
            return Cycle(control.site.points, outcome, round(time.perf_counter() - started, 4))
        except NonfirmError as error:
            return error
        except Exception as error:
            log_event("cycle_crashed", logging.ERROR, exc_info=error)
            return NonfirmError(f"A cycle failed with {type(error).__name__}; the log has the details.")

    def _control_for(self, job: CycleJob) -> LiveControl:
        if self._control is None or job.plan != self._plan:
            site, self._plan = self._edited.read(), job.plan
            if self._control is None or self._control.site is not site:
                if self._control:
                    self._control.close()
                self._control = LiveControl(site)
        return self._control


def _cycle(control: LiveControl, question: Question) -> Outcome:
    """The cycle's notes travel as bytes. To unpack them, the daemon's own process would have to load pandapower."""
    state = question.state
    outcome = control.cycle(replace(question, state=replace(state, memory=state.memory and pickle.loads(state.memory))))
    return replace(outcome, state=replace(outcome.state, memory=pickle.dumps(outcome.state.memory)))
