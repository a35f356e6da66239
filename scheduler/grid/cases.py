"""The cases of one step: each switching state in it, intact and after each loss, at each edge of the regulators."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from scheduler.domain.arrays import Floats
from scheduler.domain.plan import Reading
from scheduler.domain.standing import CaseName, Switching
from scheduler.grid.ac_rows import breaches
from scheduler.grid.case import SPENT_ON_INHERITED, Case, NoBaseline
from scheduler.grid.loads import Loads
from scheduler.grid.margins import Doubt
from scheduler.grid.network import Grid
from scheduler.grid.states import Grids


class Outline(NamedTuple):
    """All that makes a case, but for the floors."""

    grid: Grid | None
    loads: Loads
    name: CaseName | None
    doubt: Doubt | None


class Cases(NamedTuple):
    cases: list[Case]
    """The main case first."""
    failed: list[CaseName]
    """Losses that leave no power flow even at the floors."""
    beyond: list[Reading]
    """Breaches that only a partial use of the floors causes."""


def outlines(
    grids: Grids, states: Sequence[Switching], levels: Sequence[Loads], doubt: Doubt | None, *, losses: bool = True
) -> Iterator[Outline]:
    """`states` has the longest first, and `levels` the load that is planned for."""
    for state in states:
        works, intact = tuple(map(str, state)), grids.intact(state)
        after: dict[str | None, Grid | None] = {None: intact}
        after.update(grids.losses(state) if intact and losses else {})
        for lost, grid in after.items():
            for edge in grid.flow.origins if grid else [None]:
                name = CaseName(works, lost, edge) if works or lost or edge else None
                yield from (Outline(grid, loads, name, doubt) for loads in levels)


def cases_above(
    wanted: Iterable[Outline | Case], floor_mw: Floats, growth: Floats | float = SPENT_ON_INHERITED
) -> Cases:
    """Raises NoBaseline, with the case's name, if an intact grid has no power flow."""
    found = Cases([], [], [])
    for each in wanted:
        try:
            if each.grid is None:
                raise NoBaseline
            case = Case(each.grid, each.loads, floor_mw, each.name, each.doubt, growth)
            if floor_mw.any():
                if (rows := breaches(case, floor_mw)) is None:
                    raise NoBaseline
                found.beyond.extend(case.tolerate(rows.gauge, rows.value))
            found.cases.append(case)
        except NoBaseline:
            if not (each.name and each.name.lost):
                raise NoBaseline(each.name) from None
            found.failed.append(each.name)
    return found
