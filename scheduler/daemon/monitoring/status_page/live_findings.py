"""What is wrong with live control, or with what it sees."""

from collections.abc import Iterator
from datetime import timedelta

from scheduler.daemon.live.view import LiveView
from scheduler.daemon.monitoring.present import measured_breaches, point_states
from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.monitoring.status_page.finding import Finding
from scheduler.daemon.monitoring.status_page.live_card import HEALTH
from scheduler.daemon.monitoring.status_page.times import ago
from scheduler.domain.live import Outcome
from scheduler.domain.words import count, listed, sentence

GRACE = timedelta(minutes=2)


def live_findings(snapshot: Snapshot) -> Iterator[Finding]:
    if not (live := snapshot.live):
        return
    if live.error or (live.fallbacks and live.last and live.last.estimated):
        yield Finding(
            "warning",
            "NonfirmLiveDegraded",
            "Live control has failed" if live.error else "Live control acts on a fallback",
            "\n".join(filter(None, (live.error, *live.fallbacks))),
            "Watch the grid in SCADA. The plan and any trims stay in force, and each cycle tries again.",
        )
    if live.last:
        yield from _grid(snapshot, live, live.last)
        yield from _points(snapshot, live, live.last)


def _grid(snapshot: Snapshot, live: LiveView, last: Outcome) -> Iterator[Finding]:
    shadow = live.mode == "shadow"
    if breaches := measured_breaches(snapshot):
        yield Finding(
            "fault",
            "NonfirmLiveBreach",
            f"Past a limit now: {listed(list(dict.fromkeys(each.element for each in breaches)))}",
            "\n".join(map(sentence, map(str, breaches))),
            "Check it in SCADA. In shadow mode nothing is cut: use nonfirm override, or set the mode to trim."
            if shadow
            else "Live control is cutting. If this lasts beyond a few cycles, check SCADA and act there.",
        )
    if last.ignoring:
        yield Finding(
            "warning",
            "NonfirmCutIgnored",
            f"A cut is ignored at {listed(last.ignoring)}",
            "Other DERs are cut in its place.",
            "Call the owner. An override would be ignored too.",
        )
    if last.state.switching:
        follows = "In shadow mode the limits still assume the planned state." if shadow else "The plan follows it."
        yield Finding(
            "warning",
            "NonfirmUnplannedSwitching",
            f"Not as planned: {listed(list(map(str, last.state.switching)))}",
            follows,
            "If the position is true, enter it in the outage list. If not, have the point repaired.",
        )


def _points(snapshot: Snapshot, live: LiveView, last: Outcome) -> Iterator[Finding]:
    aside = [state for state in point_states(snapshot).values() if state.health != "good"]
    if not last.estimated and snapshot.now - snapshot.started < GRACE:
        return  # the first readings are on their way
    if not last.estimated:
        heard = f"The last measurement came {ago(snapshot, live.last_heard)}." if live.last_heard else "None has come."
        yield Finding(
            "warning",
            "NonfirmLiveBlind",
            "Live control has no estimate of the grid",
            "\n".join((*last.fallbacks, f"{heard} Nothing is released.")),
            "Check SCADA's link to the broker or the daemon, and its clock.",
        )
    elif aside:
        yield Finding(
            "warning",
            "NonfirmPointSetAside",
            f"{count(len(aside), 'point')} set aside: {listed([state.id for state in aside])}",
            "\n".join(
                sentence(
                    f"Point {state.id} {state.note}"
                    if state.note
                    else f"Point {state.id}: {HEALTH[state.health].lower()}"
                )
                for state in aside[:10]
            ),
            "Check the meter, and its row in the list of points. Until then less is released.",
        )
