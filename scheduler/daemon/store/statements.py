"""Drawing up a statement from the store."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta

from config.settings import Settings
from scheduler.daemon.store.counts import STATE, read_spans
from scheduler.daemon.store.database import Database
from scheduler.domain.caps import contract_year, directions
from scheduler.domain.horizon import midnight
from scheduler.domain.register import Der
from scheduler.domain.statement import Account, Statement


def statement_of(database: Database, settings: Settings, ders: Sequence[Der], first: date, last: date) -> Statement:
    zone, counter, period = settings.zone, settings.allocation.hours_counter, (first, last + timedelta(days=1))
    # From a New Year, because that is where a total that was carried over begins.
    earliest = min((contract_year(der, first)[0] for der in ders), default=first).replace(month=1, day=1)
    with database.transaction(write=False):
        state = database.json_state(STATE)
        spans = read_spans(database, [der.id for der in ders], midnight(earliest, zone), midnight(period[1], zone))
    accounts = tuple(
        Account.of(der, direction, spans[der.id, direction], period, counter, zone)
        for der in ders
        for direction in ("export", "import")
        if direction in directions(der) or (der.id, direction) in spans
    )
    reach = (state.get(name) and datetime.fromisoformat(state[name]) for name in ("complete_from", "until"))
    return Statement(settings.name, zone, first, last, counter, accounts, *reach)
