"""Which revisions were sent to each gateway, and which of them it may still be following."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Literal, NamedTuple, Self

import numpy as np

from scheduler.daemon.limits.revision import Issue
from scheduler.daemon.limits.timetable import Timetable, highest
from scheduler.domain.arrays import Ints


class Confirmation(NamedTuple):
    der: str
    revision: int
    time: datetime
    how: Literal["ack", "timeout"]


@dataclass(frozen=True)
class Account:
    """One gateway."""

    may_hold: tuple[int, ...] = ()
    """The revision last confirmed and all sent since, in order."""
    confirmed: int = 0
    """By an acknowledgement or, without `require_ack`, by time."""
    acknowledged: int | None = None
    accepted: tuple[tuple[int, datetime], ...] = ()
    """When the broker took each unconfirmed revision, on the present connection."""

    @property
    def latest(self) -> int:
        return self.may_hold[-1]

    @property
    def settled(self) -> bool:
        return self.confirmed == self.latest


@dataclass
class Ledger:
    accounts: dict[str, Account] = field(default_factory=dict)
    issues: dict[int, Issue] = field(default_factory=dict)
    """Those that some gateway may hold."""
    sent: Timetable = field(default_factory=Timetable.empty)
    """Every DER's latest revision, side by side."""
    revision: int = 0
    """The highest ever sent or seen."""

    def latest(self, der: str) -> Issue:
        return self.issues[self.accounts[der].latest]

    def held(self, ders: Sequence[str], edges: Ints, now: datetime) -> Timetable:
        """The most that each gateway may be following."""
        parts = (self.issues[revision].limits.for_ders(holders) for revision, holders in self.holders().items())
        return highest(parts, ders, edges, now)

    def next_revision(self, now: datetime) -> int:
        return max(self.revision + 1, int(np.ceil(now.timestamp())))

    def after(self, issues: Iterable[Issue], sent: Timetable) -> Self:
        """A copy with these issues sent, to take this one's place once it is stored."""
        ledger = type(self)(dict(self.accounts), dict(self.issues), sent, self.revision)
        for issue in issues:
            ledger.issues[issue.revision] = issue
            ledger.revision = max(ledger.revision, issue.revision)
            for der in issue.limits.ders:
                account = ledger.accounts.get(der, Account())
                ledger.accounts[der] = replace(account, may_hold=(*account.may_hold, issue.revision))
        return ledger

    def confirm(self, confirmation: Confirmation) -> None:
        """A gateway keeps the highest revision it has seen, so the earlier ones are out of use."""
        der, revision, _, how = confirmation
        account = self.accounts[der]
        self.accounts[der] = Account(
            tuple(held for held in account.may_hold if held >= revision),
            revision,
            revision if how == "ack" else account.acknowledged,
            tuple(entry for entry in account.accepted if entry[0] > revision),
        )

    def start_timer(self, der: str, revision: int, now: datetime) -> None:
        account = self.accounts.get(der)
        if account and revision > (account.accepted[-1][0] if account.accepted else account.confirmed):
            self.accounts[der] = replace(account, accepted=(*account.accepted, (revision, now)))

    def stop_timers(self) -> None:
        """Without a connection, the broker may have lost what it took, and no gateway can answer."""
        self.accounts = {der: replace(account, accepted=()) for der, account in self.accounts.items()}

    def overdue(self, patience: timedelta, now: datetime) -> Mapping[str, list[tuple[int, datetime]]]:
        """Per gateway, the revisions that the broker has had for `patience` and that are still unconfirmed."""
        deadline = now - patience
        return {
            der: [entry for entry in account.accepted if entry[1] <= deadline]
            for der, account in self.accounts.items()
            if account.accepted and account.accepted[0][1] <= deadline
        }

    def forget(self, der: str) -> None:
        del self.accounts[der]
        self.sent = self.sent.for_ders([other for other in self.sent.ders if other != der])

    def compact(self, now: datetime) -> None:
        """Drop what no longer bounds any gateway, so that one that stays silent costs no growing memory."""
        for der, account in self.accounts.items():
            if len(account.may_hold) > 1:
                kept = self._still_binding(der, account.may_hold, now)
                accepted = account.accepted[:1] + tuple(entry for entry in account.accepted[1:] if entry[0] in kept)
                self.accounts[der] = replace(account, may_hold=kept, accepted=accepted)
        self.issues = {revision: self.issues[revision].for_ders(ders) for revision, ders in self.holders().items()}

    def _still_binding(self, der: str, revisions: Sequence[int], now: datetime) -> tuple[int, ...]:
        """A schedule that has run out only leaves its firm powers, which a later one may cover."""
        kept, later_firm_mw = [], np.full(2, -1.0)
        for revision in reversed(revisions):
            limits = self.issues[revision].limits
            firm_mw = np.array([firm[limits.column[der]] for firm in (limits.firm_mw, limits.firm_import_mw)])
            if limits.edges[-1] > now.timestamp() or (firm_mw > later_firm_mw).any():
                kept.append(revision)
            later_firm_mw = np.maximum(later_firm_mw, firm_mw)
        return tuple(reversed(kept))

    def holders(self) -> dict[int, list[str]]:
        holders = defaultdict(list)
        for der, account in self.accounts.items():
            for revision in account.may_hold:
                holders[revision].append(der)
        return holders
