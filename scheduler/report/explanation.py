"""The answer to "why was I curtailed?", from a plan alone."""

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import groupby

import numpy as np

from config.errors import InputError, Problem
from scheduler.domain import words
from scheduler.domain.arrays import Floats
from scheduler.domain.plan import CURTAILED_MW, Plan
from scheduler.domain.register import Der
from scheduler.report import findings
from scheduler.report.local_time import LocalTime
from scheduler.report.reasons import Spell, gist, reason

Paragraph = tuple[str, str]
"""A line that leads, and the text indented below it."""


def explanation(plan: Plan, der_id: str, at: str | None = None, *, name: str = "the plan", width: int = 80) -> str:
    """For the whole plan, or for the step that holds `at`. `name` stands for the plan in errors."""
    local = LocalTime.of(plan)
    story = _Story(plan, _find_der(plan, der_id, name), local)
    if at is None:
        steps = list(range(plan.horizon.count))
        paragraphs = [*story.total(), *story.spells(steps), *story.remarks(steps)]
    else:
        paragraphs = [paragraph for step in _find_steps(local, at, name) for paragraph in story.one_step(step)]

    def wrap(text: str, indent: str) -> list[str]:
        return textwrap.wrap(text, width, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False)

    return "\n\n".join("\n".join(wrap(lead, "") + wrap(text, "  ")) for lead, text in [story.heading(), *paragraphs])


@dataclass(frozen=True)
class _Story:
    plan: Plan
    der: Der
    local: LocalTime

    def heading(self) -> Paragraph:
        plan, der = self.plan, self.der
        contract = [f"{der.kind} of {self._power([der.capacity_mw])} at bus {der.bus}", f"rank {der.priority}"]
        contract += [f"group {der.group}"] if der.group else []
        contract += [f"floor {self._power([der.floor_mw])}"] if der.floor_mw else []
        return (
            words.printable(f"{der.id} on site {plan.site}, {self.local.period} ({plan.timezone})"),
            words.printable(f"Contract: {', '.join(contract)}. Planned with {findings.method(plan)}."),
        )

    def total(self) -> Iterator[Paragraph]:
        plan, name = self.plan, words.printable(self.der.id)
        available_mw, cut = self._own(plan.available_mw), plan.curtailed[:, self._column]
        available = words.energy(available_mw.sum() * plan.horizon.step_hours)
        if cut.any():
            cut_mw = (available_mw - self._own(plan.allocated_mw))[cut].sum()
            yield (
                f"{name} is curtailed in {cut.sum()} of {words.count(len(cut), 'step')}, by "
                f"{words.energy(cut_mw * plan.horizon.step_hours)} of {available} available "
                f"({words.percent(100 * cut_mw / available_mw.sum())}).",
                "",
            )
        else:
            gets = f"it gets all {available} that it has available" if available_mw.any() else "it asks for nothing"
            yield f"{name} is not curtailed: {gets}.", self._headroom(list(range(len(cut))))

    def one_step(self, step: int) -> Iterator[Paragraph]:
        plan = self.plan
        if plan.curtailed[step, self._column]:
            yield from self.spells([step])
        else:
            available_mw = self._own(plan.available_mw)[step]
            gets = f"It gets all {self._power([available_mw])} available" if available_mw else "It asks for nothing"
            yield f"{self.local.span(step, step)}  Not curtailed. {gets}.", self._headroom([step])
        yield from self.remarks([step])

    def spells(self, steps: list[int]) -> Iterator[Paragraph]:
        plan, curtailed = self.plan, self.plan.curtailed[:, self._column]

        def key(step: int) -> tuple[bool, object]:
            cause = plan.causes.get((step, self.der.id))
            return bool(curtailed[step]), cause and gist(plan, step, cause)

        for (is_curtailed, has_cause), stretch in groupby(steps, key):
            if not is_curtailed:
                continue
            run = list(stretch)
            available_mw, allocated_mw = self._own(plan.available_mw)[run], self._own(plan.allocated_mw)[run]
            cut = words.energy((available_mw - allocated_mw).sum() * plan.horizon.step_hours)
            gets = self._power(allocated_mw) if allocated_mw.any() else "nothing"
            yield (
                f"{self.local.span(run[0], run[-1])}  Gets {gets} of {self._power(available_mw)}; {cut} curtailed.",
                reason(Spell(plan, self.der, run)) if has_cause else "The plan records no cause.",
            )

    def remarks(self, steps: list[int]) -> Iterator[Paragraph]:
        """What else lowers its export or its limits in these steps."""
        plan = self.plan
        yield from self._idle([step for step in steps if plan.idle[step, self._column]])
        lower = self._own(plan.limit_mw) - self._own(plan.secure_mw) > CURTAILED_MW
        yield from self._secure([step for step in steps if lower[step]])
        broken = [each for each in plan.broken_promises if each.der == self.der.id and each.step in steps]
        for why in dict.fromkeys(each.reason for each in broken):
            same = [each for each in broken if each.reason == why]
            yield (
                f"A promised limit was lowered for safety: {self.local.spans((each.step for each in same), most=6)}.",
                f"From {self._power(each.promised_mw for each in same)}, it is now "
                f"{self._power(each.now_mw for each in same)}. " + words.sentence(words.printable(why)),
            )
        for fallback in plan.fallbacks:
            if touched := set(fallback.steps).intersection(steps):
                yield f"The plan is degraded: {self.local.spans(touched)}.", words.printable(fallback.message)

    def _idle(self, steps: list[int]) -> Iterator[Paragraph]:
        if steps and self.der.marginal_cost_eur_per_mwh is not None:
            price = words.between(self.plan.price_eur_per_mwh[steps], "{:z.2f} EUR/MWh".format)
            exports = f"only its minimum of {self._power([self.der.min_mw])}" if self.der.min_mw else "nothing"
            yield (
                f"It is counted as idle: {self.local.spans(steps, most=6)}.",
                f"The price of {price} is below its marginal cost of {self.der.marginal_cost_eur_per_mwh:g} EUR/MWh, "
                f"so its owner is expected to export {exports}. That is not curtailment.",
            )

    def _secure(self, steps: list[int]) -> Iterator[Paragraph]:
        if not steps:
            return
        plan = self.plan
        secure, limit = (self._power(self._own(mw)[steps]) for mw in (plan.secure_mw, plan.limit_mw))
        text = f"It is {secure}, against {limit}."
        if idle := [words.printable(plan.register.ids[at]) for at in np.flatnonzero(plan.idle[steps].any(axis=0))]:
            text += f" The higher limit counts on {words.listed(idle)} staying idle; the secure one holds if all run."
        if overloads := [reading for step in steps for reading in findings.overloads_if_all_ran(plan, step)]:
            peak = findings.most_severe(overloads)
            text += (
                f" Were every limit used in full, {words.element(plan, peak.element)} would reach "
                f"{words.level(peak.quantity, peak.value).removesuffix('.')}."
            )
        text += (
            " The gateway follows the secure limit while the daemon is offline, or once an idle DER is seen running."
        )
        yield f"Its secure limit is below its limit: {self.local.spans(steps, most=6)}.", text

    def _headroom(self, steps: list[int]) -> str:
        """Why an uncurtailed DER's limit is, or is not, its capacity."""
        if self.der.id in self.plan.unsupplied:
            return "Its bus has no supply, so its limit is its floor."
        limit_mw = self._own(self.plan.limit_mw)[steps]
        if (limit_mw > self.der.capacity_mw - CURTAILED_MW).all():
            return f"Its limit is its whole capacity of {self._power([self.der.capacity_mw])}."
        spare = (
            "plus what spare capacity is secure and within the safe loading"
            if self.plan.rules.allocation.release_spare
            else "as this site releases no spare capacity"
        )
        return f"Its limit is {self._power(limit_mw)}: its forecast or its floor, {spare}."

    @property
    def _column(self) -> int:
        return self.plan.register.column[self.der.id]

    def _power(self, values_mw: Iterable[float]) -> str:
        return words.powers(values_mw, self.der.capacity_mw)

    def _own(self, power_mw: Floats) -> Floats:
        return power_mw[:, self._column]


def _find_der(plan: Plan, der_id: str, name: str) -> Der:
    if der_id in plan.register.column:
        return plan.register.ders[plan.register.column[der_id]]
    ids = {known.lower(): words.printable(known) for known in plan.register.ids}
    nearest = get_close_matches(der_id.lower(), ids, n=1, cutoff=0.5)
    hint = (
        f"did you mean {ids[nearest[0]]}?" if nearest else f"it has {words.listed([*ids.values()], most=8) or 'none'}"
    )
    raise InputError(Problem(name, f"has no DER {der_id!r}; {hint}"))


def _find_steps(local: LocalTime, at: str, name: str) -> list[int]:
    try:
        steps = local.steps_at(at)
    except (ValueError, OverflowError):
        example = f"{local.start(0):%Y-%m-%d}T14:30"
        raise InputError(Problem("--at", f"{at!r} is not a time; give one like 14:30 or {example}")) from None
    if not steps:
        first, end = (f"{local.start(step):%Y-%m-%d %H:%M %Z}" for step in (0, local.horizon.count))
        raise InputError(Problem(name, f"has no step at {at!r}; it runs from {first} to {end}"))
    return steps
