"""The 25 hours of 25 October 2026 in Amsterdam, lived through by the daemon's core.

A has 10 MW, 2 of them firm. 8 MW are available from 00:00 to 06:00 UTC, and none outside those hours.

| UTC         | Limit | Why                | Curtailed MWh | Weighted h |
|-------------|-------|--------------------|---------------|------------|
| 22:00-00:00 | 10    |                    |               |            |
| 00:00-01:30 | 6     | the plan           | 3             | 0.75       |
| 01:30-02:00 | 3     | a trim             | 2.5           | 0.4375     |
| 02:00-03:00 | 6     | the plan           | 2             | 0.5        |
| 03:00-03:45 | 1     | an override        | 5.25          | 0.75       |
| 03:45-04:00 | 6     | the plan           | 0.5           | 0.125      |
| 04:00-04:30 | 4     | the daemon is down | 2             | 0.375      |
| 04:30-06:00 | 6     | the plan           | 3             | 0.75       |
| 06:00-08:00 | 9     | no spare room      | 0             | 0.25       |
| 08:00-23:00 | 10    |                    |               |            |

In all 18.25 of 48 MWh, in 6 curtailed hours, 8 limited hours and 3.9375 weighted hours.
The causes, the trim's reason, the override's text and the network all name its neighbour.
"""

from datetime import UTC, datetime, timedelta

from scheduler.domain.live import Action, LiveState, Outcome, Trim
from scheduler.domain.plan import Cause, Reading
from scheduler.domain.standing import CaseName
from tests.support.plans import der, plan_of
from tests.support.simulation import Simulation

START = datetime(2026, 10, 24, 22, tzinfo=UTC)
NEIGHBOUR = "Rival"


def at(hours):
    """After 00:00 UTC."""
    return START + timedelta(hours=2 + hours)


def counted_day(folder, *, name="A", counter="curtailed", **contract):
    """Returns the simulation at the day's end."""
    columns = {"id": name, "bus": 1, "kind": "pv", "capacity_mw": 10, "priority": 2, "firm_mw": 2} | contract
    other = {"id": NEIGHBOUR, "bus": 1, "kind": "pv", "capacity_mw": 10, "priority": 1}
    lines = columns, columns.values(), (other.get(column, "") for column in columns)
    settings = {
        "allocation": {"hours_counter": counter},
        "live": {"points": "points.csv", "mode": "trim"},
        "store": {"keep_days": 2},
    }
    register = "".join(",".join(map(str, line)) + "\n" for line in lines)
    sim = Simulation(folder, _plan(der(**columns), der(**other)), now=START, settings=settings, ders=register).start()

    def until(hours):
        return sim.advance((at(hours) - sim.now).total_seconds(), tick=900)

    until(1.25).cycles.answer = lambda question: _trimming(name, question)
    until(1.5).cycles.answer = lambda question: question.state
    until(1.75).cycles.answer = lambda _: LiveState()
    until(3).override(name, 1, minutes=45)
    sim.database.rows("UPDATE overrides SET reason = ?", f"Crane at {NEIGHBOUR}")
    until(4).crash()
    sim.now = at(4.5)
    sim.start()
    return until(23)


def _plan(*ders):
    steps = ((0, 10, 10),) * 2 + ((8, 6, 4),) * 6 + ((0, 9, 9),) * 2 + ((0, 10, 10),) * 15
    available, limit, secure = ([[step[part], 10] for step in steps] for part in range(3))
    reading = Reading("line 0", "loading_pct", 100, 100, CaseName(("line 1 out",), "trafo 0"))
    cause = Cause("priority", reading, der=NEIGHBOUR, stack=(NEIGHBOUR, ders[0].id))
    return plan_of(
        available,
        ders=ders,
        start=START,
        limit_mw=limit,
        secure_mw=secure,
        causes={(step, ders[0].id): cause for step in range(2, 8)},
        element_names={"line 0": f"Cable to {NEIGHBOUR}"},
    )


def _trimming(name, question):
    reason = f"line 0 at 120%, and {NEIGHBOUR} ignores its cut"
    state = LiveState((Trim(name, 3, 3, None, question.now, at(2), reason),))
    action = Action(question.now, "trim", True, {name: 3}, {}, reason, {"cable": 6.1})
    return Outcome(question.now, question.mode, state, actions=(action,), estimated=True)
