"""The answer to "why was I curtailed?", from a plan alone."""

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from config.errors import InputError, Problem
from scheduler.domain import words
from scheduler.domain.plan import CURTAILED_MW, Plan
from scheduler.domain.register import Der
from scheduler.domain.sides import Side, sides, unsupplied
from scheduler.report import circumstances, findings, readings
from scheduler.report.circumstances import Paragraph
from scheduler.report.local_time import LocalTime
from scheduler.report.reasons import Spell, gist, reason


def explanation(plan: Plan, der_id: str, at: str | None = None, *, name: str = "the plan", width: int = 80) -> str:
    """For the whole plan, or for the step that holds `at`. `name` stands for the plan in errors."""
    local = LocalTime.of(plan)
    story = _Story(plan, _find_der(plan, der_id, name), local)
    if at is None:
        steps = list(range(plan.horizon.count))
        paragraphs = [*story.whole_plan(), *story.remarks(steps)]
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
        size = f" of {self._power([der.capacity_mw])}" if der.capacity_mw or not der.import_capacity_mw else ""
        contract = [f"{der.kind}{size} at bus {der.bus}", f"rank {der.priority}"]
        contract += [f"group {der.group}"] if der.group else []
        contract += [f"floor {self._power([der.floor_mw])}"] if der.floor_mw else []
        contract += [f"import capacity {self._power([der.import_capacity_mw])}"] if der.import_capacity_mw else []
        contract += [f"firm import {self._power([der.firm_import_mw])}"] if der.firm_import_mw else []
        return (
            words.printable(f"{der.id} on site {plan.site}, {self.local.period} ({plan.timezone})"),
            words.printable(f"Contract: {', '.join(contract)}. Planned with {findings.method(plan)}."),
        )

    def whole_plan(self) -> Iterator[Paragraph]:
        steps = list(range(self.plan.horizon.count))
        for side in self._sides():
            yield self._export_total(side) if side.direction == "export" else self._import_total(side)
            yield from self._spells(side, steps)
            yield from circumstances.stacks(self.plan, side, self.der.id, steps)

    def one_step(self, step: int) -> Iterator[Paragraph]:
        when = self.local.span(step, step)
        for side in self._sides():
            asked_mw = self._own(side.asked_mw)[step]
            if self._own(side.curtailed)[step]:
                yield from self._spells(side, [step])
                yield from circumstances.stacks(self.plan, side, self.der.id, [step])
            elif side.direction == "export":
                gets = f"It gets all {self._power([asked_mw])} available" if asked_mw else "It asks for nothing"
                yield f"{when}  Not curtailed. {gets}.", self._headroom([step])
            elif asked_mw:
                yield f"{when}  It may import all {self._power([asked_mw])}.", ""
        yield from self.remarks([step])

    def _sides(self) -> list[Side]:
        """Those in which it has a contract."""
        every = sides(self.plan)
        return [side for side in every if side.capacity_mw[self._column]] or every[:1]

    def _export_total(self, side: Side) -> Paragraph:
        name, available_mw = words.printable(self.der.id), self._own(side.asked_mw)
        if self._own(side.curtailed).any():
            return f"{name} is curtailed in {self._shortfall(side, 'available')}.", ""
        available = words.energy(available_mw.sum() * self.plan.horizon.step_hours)
        gets = f"it gets all {available} that it has available" if available_mw.any() else "it asks for nothing"
        return f"{name} is not curtailed: {gets}.", self._headroom(list(range(len(available_mw))))

    def _import_total(self, side: Side) -> Paragraph:
        subject = f"The import of {words.printable(self.der.id)}"
        if self._own(side.curtailed).any():
            return f"{subject} is limited in {self._shortfall(side, 'of import capacity')}.", ""
        supply = "" if self._own(side.asked_mw).all() else " whenever it has supply"
        return f"{subject} is not limited: it may take all {self._power([self.der.import_capacity_mw])}{supply}.", ""

    def _shortfall(self, side: Side, whole: str) -> str:
        horizon = self.plan.horizon
        asked_mwh, cut_mwh = (self._own(mw).sum() * horizon.step_hours for mw in (side.asked_mw, side.curtailed_mw))
        return (
            f"{self._own(side.curtailed).sum()} of {words.count(horizon.count, 'step')}, by {words.energy(cut_mwh)} "
            f"of {words.energy(asked_mwh)} {whole} ({words.percent(100 * cut_mwh / asked_mwh)})"
        )

    def _spells(self, side: Side, steps: list[int]) -> Iterator[Paragraph]:
        plan, curtailed = self.plan, self._own(side.curtailed)
        verb, outcome = ("Gets", "curtailed") if side.direction == "export" else ("May import", "withheld")

        def key(step: int) -> tuple[bool, object]:
            cause = side.causes.get((step, self.der.id))
            return bool(curtailed[step]), cause and gist(plan, step, cause)

        for (is_curtailed, has_cause), stretch in groupby(steps, key):
            if not is_curtailed:
                continue
            run = list(stretch)
            asked_mw, granted_mw = self._own(side.asked_mw)[run], self._own(side.granted_mw)[run]
            cut = words.energy((asked_mw - granted_mw).sum() * plan.horizon.step_hours)
            gets = self._power(granted_mw) if granted_mw.any() else "nothing"
            yield (
                f"{self.local.span(run[0], run[-1])}  {verb} {gets} of {self._power(asked_mw)}; {cut} {outcome}.",
                reason(Spell(plan, side, self.der, run)) if has_cause else "The plan records no cause.",
            )

    def remarks(self, steps: list[int]) -> Iterator[Paragraph]:
        """What else lowers its export or its limits in these steps."""
        plan = self.plan
        yield from circumstances.of_the_grid(plan, self.der.id, steps)
        yield from self._idle([step for step in steps if plan.idle[step, self._column]])
        lower = self._own(plan.limit_mw) - self._own(plan.secure_mw) > CURTAILED_MW
        yield from self._secure([step for step in steps if lower[step]])
        broken = [each for each in plan.broken_promises if each.der == self.der.id and each.step in steps]
        for imports, why in dict.fromkeys((each.tier == "import", each.reason) for each in broken):
            same = [each for each in broken if (each.tier == "import", each.reason) == (imports, why)]
            when = self.local.spans((each.step for each in same), most=6)
            yield (
                f"A promised {'import ' if imports else ''}limit was lowered for safety: {when}.",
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
        if overloads := [reading for step in steps for reading in readings.overloads_if_all_ran(plan, step)]:
            peak = readings.most_severe(overloads)
            text += (
                f" Were every limit used in full, {words.element(plan, peak.element)} would reach "
                f"{(words.level(peak.quantity, peak.value) + words.case(peak)).removesuffix('.')}."
            )
        text += (
            " The gateway follows the secure limit while the daemon is offline, or once an idle DER is seen running."
        )
        yield f"Its secure limit is below its limit: {self.local.spans(steps, most=6)}.", text

    def _headroom(self, steps: list[int]) -> str:
        """Why an uncurtailed DER's limit is, or is not, its capacity."""
        if self._own(unsupplied(self.plan))[steps].all():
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
        return words.powers(values_mw, max(self.der.capacity_mw, self.der.import_capacity_mw))

    def _own(self, values: NDArray[Any]) -> NDArray[Any]:
        return values[:, self._column]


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
