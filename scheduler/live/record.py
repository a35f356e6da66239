"""What a cycle changed, for the record."""

from collections.abc import Iterator, Mapping, Sequence

from scheduler.domain.live import Action, Lease, LiveState, Question, Trim, applied
from scheduler.domain.register import Register

_NO_TRIM = (float("inf"),) * 3


def actions(
    register: Register, question: Question, state: LiveState, readings: Mapping[str, float], *, read: bool
) -> Iterator[Action]:
    """From the question's state to this one. `read` is whether there were readings to go by."""
    before = question.state
    for sent, old_trims, trims, old_leases, leases in (
        (True, before.trims, state.trims, before.leases, state.leases),
        (False, before.shadow_trims, state.shadow_trims, before.shadow_leases, state.shadow_leases),
    ):
        limits = applied(question.present.planned, register, (*state.trims, *trims), leases, question.now)
        assert limits.import_limit_mw is not None
        old_caps, caps, old_loans, loans = _caps(old_trims), _caps(trims), _loans(old_leases), _loans(leases)
        cut = [der for der in caps if any(map(float.__lt__, caps[der], old_caps.get(der, _NO_TRIM)))]
        lifted = [der for der in old_caps if caps.get(der) != old_caps[der] and der not in cut]
        lent = [der for der in loans if loans[der] != old_loans.get(der)]
        why = "the readings, the step or the mode no longer allow it" if read else "there are no fresh readings"
        for kind, ders, reason in (
            ("lease_end", [der for der in old_loans if der not in loans], why),
            ("trim", cut, next((trim.reason for trim in trims if trim.der in cut), "")),
            ("lift", lifted, "it is no longer needed" if read else "its time is up"),
            ("lease", lent, "the readings show room"),
        ):
            if columns := {der: register.column[der] for der in ders if der in register.column}:
                limit_mw = {der: float(limits.limit_mw[column]) for der, column in columns.items()}
                import_mw = {
                    der: float(limits.import_limit_mw[column])
                    for der, column in columns.items()
                    if register.import_capacity_mw[column]
                }
                yield Action(question.now, kind, sent, limit_mw, import_mw, reason, readings)  # type: ignore[arg-type]


def _caps(trims: Sequence[Trim]) -> dict[str, tuple[float, ...]]:
    return {
        trim.der: tuple(
            _NO_TRIM[0] if mw is None else float(mw) for mw in (trim.limit_mw, trim.secure_mw, trim.import_limit_mw)
        )
        for trim in trims
    }


def _loans(leases: Sequence[Lease]) -> dict[str, tuple[float | None, float | None]]:
    return {lease.der: (lease.limit_mw, lease.import_limit_mw) for lease in leases}
