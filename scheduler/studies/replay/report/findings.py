"""What a reader must know of a replay, worked out once for the terminal and the page."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date, timedelta

from scheduler.domain import words
from scheduler.report.findings import WITHOUT_ELEMENT, Fact, Verdict
from scheduler.studies.replay.report import actuals, contracts
from scheduler.studies.replay.results import Blame, Limiter
from scheduler.studies.replay.totals import Replay, percent_of

QUANTITIES = {"loading_pct": "loading", "vm_max_pu": "high voltage", "vm_min_pu": "low voltage"}
_REASONS_SHOWN = 3


def title(replay: Replay) -> str:
    days = (f"{day.day} {day:%B %Y}" for day in dict.fromkeys((replay.first, replay.last)))
    return f"{words.printable(replay.settings.name)}, {' to '.join(days)}"


def scope(replay: Replay) -> str:
    settings, rules = replay.settings, replay.settings.allocation
    priority = f", priority {rules.priority}" if rules.policy == "bilevel" else ""
    ders = words.count(len(replay.register), "DER")
    return f"{ders}, steps of {settings.step_minutes} min, policy {rules.policy}{priority}"


def verdict(replay: Replay) -> Verdict:
    period, degraded = words.count(replay.day_count, "day"), len(replay.degraded_days)
    cover = f"only {len(replay.days):,} of {period}" if replay.failed_days else f"the whole period of {period}"
    doubt = f", {degraded:,} of them degraded" if degraded else ""
    text = f"The totals cover {cover}{doubt}."
    if actuals.any_breach(replay):
        return Verdict("breached", f"{actuals.outcome(replay)} {text}")
    if replay.with_actuals:
        text += f" {actuals.outcome(replay)}"
    return Verdict("degraded" if replay.degraded or replay.steps["unsolved"] else "passed", text)


def facts(replay: Replay) -> Iterator[Fact]:
    for label, days in (("Left out", replay.failed_days), ("Degraded", replay.degraded_days)):
        if days:
            yield Fact(label, spans(days))
    if inherited := replay.steps["inherited"]:
        yield Fact(
            "Inherited", f"past a limit with the DERs at zero or their floors in {words.count(inherited, 'step')}"
        )
    if works := replay.steps["works"]:
        yield Fact("Works", f"outages or ratings in force in {words.count(works, 'step')}")
    if risk_pct := replay.settings.risk.pct:
        yield Fact("Margins", f"hold back {words.energy(replay.margin_cost_mwh)}, for a risk of {risk_pct:g}%")
    if over := contracts.over_a_cap(replay):
        yield Fact("Caps", f"exceeded for {words.listed(over)}")
    if lost := [f"{name} on {words.count(days, 'day')}" for name, days in replay.failed_cases.most_common()]:
        yield Fact("Not covered", f"no power flow even at the floors after the loss of {words.listed(lost)}")


def curtailment(replay: Replay) -> str:
    cut_mwh, available_mwh = replay.totals["curtailed_mwh"], replay.totals["available_mwh"]
    if not cut_mwh:
        return f"Nobody is curtailed: all {words.energy(available_mwh)} available are allocated."
    return (
        f"{curtailed_ders(replay):,} of {words.count(len(replay.register), 'DER')} curtailed, by "
        f"{words.energy(cut_mwh)} of {words.energy(available_mwh)} available "
        f"({words.percent(percent_of(cut_mwh, available_mwh))})."
    )


def curtailed_ders(replay: Replay) -> int:
    return int((replay.per_der["curtailed_mwh"] > 0).sum())


def is_priced(replay: Replay) -> bool:
    return replay.steps["unpriced"] < replay.steps["planned"]


def revenue(replay: Replay) -> str:
    if not is_priced(replay):
        return "Without prices, revenue is unknown."
    earned, lost = (words.money(replay.totals[measure]) for measure in ("revenue_eur", "lost_revenue_eur"))
    unpriced = replay.steps["unpriced"]
    return f"Revenue {earned}, lost revenue {lost}" + (
        f"; both leave out {words.count(unpriced, 'step')} without a price." if unpriced else "."
    )


def limiter_name(replay: Replay, limiter: Limiter) -> str:
    if limiter.element is None:
        return WITHOUT_ELEMENT[limiter.kind]
    return f"{words.element(replay, limiter.element)}, {QUANTITIES[limiter.kind]}"


def main_case(blame: Blame) -> str:
    """The named case that curtails most. The network file's own state has no name."""
    case, mwh = next(((case, mwh) for case, mwh in blame.cases if case), ("", 0))
    if not case or len(blame.cases) == 1:
        return case
    return f"{words.percent(percent_of(mwh, blame.curtailed_mwh))} of it {case}"


def spans(days: Iterable[date]) -> str:
    """Every day, with neighbours merged."""
    held = set(days)
    firsts, lasts = (sorted(day for day in held if day + timedelta(side) not in held) for side in (-1, 1))
    return ", ".join(" to ".join(map(str, dict.fromkeys(ends))) for ends in zip(firsts, lasts, strict=True))


def by_reason(days: Mapping[date, str]) -> dict[str, list[date]]:
    shared: dict[str, list[date]] = {}
    for day, reason in days.items():
        shared.setdefault(words.printable(reason), []).append(day)
    return shared


def first_reasons(days: Mapping[date, str]) -> list[str]:
    lines = [f"{spans(shared)}: {reason}" for reason, shared in by_reason(days).items()]
    if rest := lines[_REASONS_SHOWN:]:
        return [*lines[:_REASONS_SHOWN], f"and {words.count(len(rest), 'more reason')}"]
    return lines


def why_no_day_counts(replay: Replay) -> str:
    heading = f"There are no totals, as every day is left out: {spans(replay.failed_days)}."
    return "\n".join([heading, *first_reasons(replay.failed_days)])
