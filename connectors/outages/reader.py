"""Reading the list of works and ratings."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, tzinfo
from typing import Any, NamedTuple

from config.findings import Findings, did_you_mean, quoted
from config.formats import FileSettings
from config.text import Source
from connectors.network.elements import ElementFinder
from connectors.outages.cells import State, moment_of, state_of
from connectors.tables.headings import plain
from connectors.tables.rows import Row, tidy
from connectors.tables.stamps import shows_day_first
from connectors.tables.table import Table, open_table

MAX_OUTAGES = 50_000
_REQUIRED = ("start", "end", "element", "state")
_COLUMNS = (*_REQUIRED, "reason")
_NEVER = datetime.max.replace(tzinfo=UTC)


class OutageRow(NamedTuple):
    start: datetime
    end: datetime | None
    """Excluded. None means until further notice."""
    element: str
    """As a plan names it: `line 3`."""
    state: State
    """A number is the part of the rating that is left: 0.85."""
    reason: str = ""


def read_outages(source: Source, net: Any, zone: tzinfo, files: FileSettings, *, name: str) -> list[OutageRow]:
    """Every row, in the file's order and with times in UTC. Raises `InputError` about `name` with all that is wrong.

    Only a header with nothing below it means that there are no outages.
    """
    findings = Findings(name)
    with open_table(source, findings, files, _header_score, "the columns start, end, element and state") as table:
        for warning in findings.warnings:
            if warning.cause.startswith("the sheet"):  # works on a sheet that is passed over would count as none
                findings.error("has a list of outages on more than one sheet; put them all on one")
        columns = _find_columns(table)
        rows: list[Row] = []
        for row in table.rows():
            if len(rows) == MAX_OUTAGES:
                raise findings.fatal(f"has more than the limit of {MAX_OUTAGES:,} outages")
            rows.append(row)
    times = (tidy(row.cells[columns[column]]) for row in rows for column in ("start", "end"))
    day_first = next((order for order in map(shows_day_first, times) if order is not None), files.day_first)
    reader = _RowReader(columns, ElementFinder(net), zone, day_first, findings)
    outages = {row.number: outage for row in rows if (outage := reader.outage(row))}
    _note_contradictions(outages, zone, findings)
    findings.raise_errors()
    return list(outages.values())


def _header_score(cells: Sequence[str], following: Sequence[str]) -> int:
    known = len(set(map(plain, cells)).intersection(_COLUMNS))
    return known if known > 1 else 0


def _find_columns(table: Table) -> dict[str, int]:
    findings, headings = table.findings.at(table.header_row), [plain(heading) for heading in table.header]
    others = [heading for heading in table.header if plain(heading) not in _COLUMNS]
    for column in _COLUMNS:
        if headings.count(column) > 1:
            findings.error(f"has more than one column {quoted(column)}")
        elif column in _REQUIRED and column not in headings:
            hint = did_you_mean(column, others).replace("did you mean", "is it")
            findings.error(f"has no column {quoted(column)}{hint}")
    if "reason" not in headings and headings[-1] in ("r", "re", "rea", "reas", "reaso"):
        findings.error("is cut off in its header")
    findings.raise_errors()
    return {column: headings.index(column) for column in _COLUMNS if column in headings}


class _RowReader:
    def __init__(
        self, columns: dict[str, int], elements: ElementFinder, zone: tzinfo, day_first: bool | None, findings: Findings
    ) -> None:
        self._columns, self._elements, self._findings = columns, elements, findings
        self._zone, self._day_first = zone, day_first

    def outage(self, row: Row) -> OutageRow | None:
        """None for a faulty row, whose faults are noted."""
        errors = len(self._findings.errors)
        start = self._cell(row, "start", self._moment)
        end = self._cell(row, "end", self._moment) if self._text(row, "end") else None
        element = self._cell(row, "element", self._elements.find)
        state = element and self._cell(row, "state", lambda text: state_of(text, element.table))
        if start and end and end <= start:
            hint = "; the end is excluded, so a whole day ends on the next date" if end == start else ""
            self._findings.error(f"{quoted(self._text(row, 'end'))} is not after the start{hint}", row.number, "end")
        if len(self._findings.errors) > errors:
            return None
        return OutageRow(start, end, str(element), state, str(self._text(row, "reason")))

    def _moment(self, text: str) -> datetime:
        return moment_of(text, self._zone, self._day_first)

    def _text(self, row: Row, column: str) -> str:
        return tidy(row.cells[self._columns[column]]) if column in self._columns else ""

    def _cell(self, row: Row, column: str, read: Callable[[str], Any]) -> Any:
        try:
            if not (text := self._text(row, column)):
                raise ValueError("is blank")
            return read(text)
        except ValueError as error:
            self._findings.error(str(error), row.number, column)
            return None


def _note_contradictions(outages: dict[int, OutageRow], zone: tzinfo, findings: Findings) -> None:
    """An element has one state and one rating at a time. Rows that say the same may overlap."""
    lasting: dict[tuple[str, bool], dict[State, int]] = defaultdict(dict)
    for number, outage in sorted(outages.items(), key=lambda item: item[1].start):
        rivals = lasting[outage.element, isinstance(outage.state, str)]
        for state, other in list(rivals.items()):
            if (outages[other].end or _NEVER) <= outage.start:
                del rivals[state]
            elif state != outage.state:
                findings.error(
                    f"{outage.element} is {_shown(outage.state)} at {outage.start.astimezone(zone):%Y-%m-%d %H:%M}, "
                    f"which contradicts row {other}, where it is {_shown(state)} at that time",
                    number,
                    "state",
                )
        longest = rivals.setdefault(outage.state, number)
        if (outage.end or _NEVER) > (outages[longest].end or _NEVER):
            rivals[outage.state] = number


def _shown(state: State) -> str:
    return state if isinstance(state, str) else f"rated {100 * state:g}%"
