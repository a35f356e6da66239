"""Each kind of cause in plain sentences."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

from scheduler.domain import words
from scheduler.domain.kpis import ratio
from scheduler.domain.plan import CURTAILED_MW, Cause, CauseKind, Plan, Reading
from scheduler.domain.register import Der
from scheduler.domain.sides import Side, has_imports
from scheduler.report.bottlenecks import is_penalty
from scheduler.report.findings import WITHOUT_ELEMENT


@dataclass(frozen=True)
class Spell:
    """Neighbouring steps in which one DER is curtailed for the same reason."""

    plan: Plan
    side: Side
    der: Der
    steps: list[int]

    @property
    def causes(self) -> list[Cause]:
        return [self.side.causes[step, self.der.id] for step in self.steps]

    @property
    def cause(self) -> Cause:
        return self.causes[0]

    def share(self, der_id: str) -> str:
        """The part that a DER gets of what it asks above its floor."""
        column = self.plan.register.column[der_id]
        floor_mw = self.side.floor_mw[column]
        asked_mw, got_mw = (mw[self.steps, column] - floor_mw for mw in (self.side.asked_mw, self.side.granted_mw))
        return words.between(100 * ratio(got_mw, asked_mw).clip(0, 1), words.percent)


def gist(plan: Plan, step: int, cause: Cause) -> tuple[object, ...]:
    """What two steps must have in common to share an explanation."""
    reading = cause.reading
    binds = reading and (reading.element, reading.quantity, reading.case, _inherited(plan, step, reading))
    return cause.kind, cause.der, cause.partial_use, binds, is_penalty(plan, cause), (cause.per_mw or 0) > 0


def reason(spell: Spell) -> str:
    return " ".join(REASONS[spell.cause.kind](spell))


def _limit(spell: Spell) -> Iterator[str]:
    yield from (
        _binding(spell)
        if spell.cause.reading
        else ["The AC power flow allows no more; the plan names no single element."]
    )
    if spell.plan.rules.allocation.policy == "lifo-only":
        yield "The policy lifo-only then cuts the site as a whole, juniors first, wherever they are connected."


def _penalty(spell: Spell) -> Iterator[str]:
    yield from _binding(spell)
    costs = [cause.penalty_eur_per_mwh for cause in spell.causes if cause.penalty_eur_per_mwh is not None]
    amount = words.between(costs, words.money) if costs else "at least as much"
    saving = words.money(spell.plan.rules.allocation.curtailment_cost_eur_per_mwh)
    yield f"One more MWh would add {amount} to the grid-usage penalty and save {saving} in curtailment cost."


def _site_capacity(spell: Spell) -> Iterator[str]:
    caps_mw = [mw for step in spell.steps if (mw := spell.plan.verdicts[step].site_capacity_mw) is not None]
    size = f" of {words.between(caps_mw, words.power)}" if caps_mw else ""
    yield f"The site capacity{size} is used up. Each extra MW here would have to be taken from another DER."


def _priority(spell: Spell) -> Iterator[str]:
    plan, der, rules = spell.plan, spell.der, spell.plan.rules.allocation
    if spell.cause.der is None or spell.cause.der not in plan.register.column:
        yield "The priority rule caps its share."
        return
    other = plan.register.ders[plan.register.column[spell.cause.der]]
    name, share = words.printable(other.id), f"{spell.share(other.id)} of what it asks"
    share += " above its floor" if spell.side.floor_mw[plan.register.column[other.id]] else ""
    if rules.priority == "pro-rata" and rules.policy == "bilevel":
        yield f"Under pro-rata it gets the same share as {name}, which gets {share}."
    elif other.priority > der.priority:
        yield f"{name} stands ahead of it, as its cap on curtailment is spent, and gets only {share}."
    elif other.priority == der.priority:
        yield f"It has the same rank as {name}, which gets {share}, and equal ranks get equal shares."
    elif rules.priority == "lifo-strict" or rules.policy == "lifo-only":
        yield f"{name} is senior (rank {other.priority}) and gets only {share}; seniors are served in full first."
    else:
        yield f"{name} is senior (rank {other.priority}) and gets only {share}; no junior may get a larger share."
    if state := _state(spell):
        yield f"{name} is held back because {state.removesuffix('.')}."
        yield from _margin(spell)
        yield from _slope(spell)
    elif own := spell.side.causes.get((spell.steps[0], other.id)):
        yield f"{name} is held back by {WITHOUT_ELEMENT[own.kind]}."


def _smoothing(spell: Spell) -> Iterator[str]:
    yield (
        "Its share is kept near that of the neighbouring steps. A higher one would cost more in changes, at "
        f"{words.money(spell.plan.rules.allocation.smoothing_eur)} for a change from nothing to all, "
        "than it saves in curtailment."
    )


def _promise(spell: Spell) -> Iterator[str]:
    yield "The room went to limits that other DERs had already been promised, and a promise outranks priority."
    yield from _binding(spell)


def _held(spell: Spell) -> Iterator[str]:
    gateway = f"The gateway of {words.printable(spell.cause.der)}" if spell.cause.der else "A gateway"
    yield f"{gateway} is silent and may still follow an earlier, higher limit. That room stays free until it answers."
    yield from _binding(spell)


def _fallback(spell: Spell) -> Iterator[str]:
    side, column = spell.side, spell.plan.register.column[spell.der.id]
    if (side.granted_mw[spell.steps, column] > side.floor_mw[column] + CURTAILED_MW).any():
        yield "The plan is degraded here: its limit is safe, but may be lower than the grid allows."
    else:
        floor = words.powers([side.floor_mw[column]], max(spell.der.capacity_mw, spell.der.import_capacity_mw))
        yield f"The plan is degraded here, so it has only its floor of {floor}."


REASONS: Mapping[CauseKind, Callable[[Spell], Iterator[str]]] = {
    "limit": _limit,
    "penalty": _penalty,
    "site-capacity": _site_capacity,
    "priority": _priority,
    "smoothing": _smoothing,
    "promise": _promise,
    "held": _held,
    "fallback": _fallback,
}


def _binding(spell: Spell) -> Iterator[str]:
    if state := _state(spell):
        yield words.sentence(state)
        yield from _margin(spell)
        yield from _slope(spell)


def _state(spell: Spell) -> str:
    """A clause on the element that binds; empty if none does."""
    plan, cause, reading = spell.plan, spell.cause, spell.cause.reading
    if reading is None:
        return ""
    element = words.element(plan, reading.element)
    values = [each.reading.value for each in spell.causes if each.reading]
    level = words.between(values, lambda value: words.level(reading.quantity, value))
    what = "loading" if reading.quantity == "loading_pct" else "voltage"
    if is_penalty(plan, cause):
        penalty = f"a penalty applies above the safe loading of {words.bound(reading)}"
        return f"{element} is {level} loaded{words.case(reading, edge=False)}, and {penalty}"
    case = words.case(reading)
    if _inherited(plan, spell.steps[0], reading):
        past = f"is past its {what} limit with DERs at zero or their floors{f',{case}' if case else ''}"
        return f"{element} {past}, and may get no worse ({level})"
    limit = f"its {words.LIMITS[reading.quantity]} of {words.bound(reading)}"
    if any(each.reading and each.reading.margin for each in spell.causes):
        limit += f", less a margin{',' if case or cause.partial_use else ''}"
    if cause.partial_use:
        relief = "export" if not has_imports(plan) else "export or import"
        others = f"if other DERs, whose {relief} relieves it, used less than they may"
        return f"{element} would reach {limit}{f'{case},' if case else ''} {others}"
    return f"{element} is at {limit}{case}"


def _margin(spell: Spell) -> Iterator[str]:
    readings = [cause.reading for cause in spell.causes if cause.reading]
    if any(reading.margin for reading in readings):
        sizes = words.between((each.margin for each in readings), partial(words.margin, readings[0].quantity))
        yield words.sentence(f"The margin for forecast error is {sizes}")


def _slope(spell: Spell) -> Iterator[str]:
    slopes = [cause.per_mw for cause in spell.causes if cause.per_mw is not None]
    if not (slopes and spell.cause.reading):
        return
    way = "from" if spell.side.direction == "export" else "imported by"
    subject = f"Each extra MW {way} {words.printable(spell.der.id)} would"
    sizes, rises = [abs(slope) for slope in slopes], slopes[0] > 0
    loading = spell.cause.reading.quantity == "loading_pct"
    if max(sizes) < (0.005 if loading else 5e-5):
        yield f"{subject} hardly change that."
    elif loading:
        points = words.between(sizes, lambda size: f"{words.number(size)} points")
        yield f"{subject} {f'add {points} to' if rises else f'take {points} off'} that loading."
    else:
        yield f"{subject} {'raise' if rises else 'lower'} that voltage by {words.between(sizes, '{:.4f} p.u.'.format)}"


def _inherited(plan: Plan, step: int, reading: Reading) -> bool:
    return any(
        (breach.element, breach.quantity, breach.case) == (reading.element, reading.quantity, reading.case)
        for breach in plan.verdicts[step].inherited
    )
