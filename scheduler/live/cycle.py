"""From readings to limits: the step that the daemon and replay share."""

from dataclasses import replace

from scheduler.domain.live import Outcome, Question
from scheduler.domain.site import Site


class LiveControl:
    """`cycle` is a function of its question. The object only keeps what is slow to build from the site."""

    def __init__(self, site: Site) -> None:
        self.site = site

    def cycle(self, question: Question) -> Outcome:
        trims = tuple(trim for trim in question.state.trims if question.now < trim.until)
        return Outcome(question.now, question.mode, replace(question.state, trims=trims, leases=()))

    def close(self) -> None:
        pass
