"""The metrics of the present step: how the grid stands, what binds in which case, and pandapower's verdict."""

from collections.abc import Iterator

from scheduler.daemon.monitoring.metrics.exposition import Metric, by_der
from scheduler.daemon.monitoring.metrics.planned import PERCENT
from scheduler.daemon.monitoring.present import present_step
from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.domain.plan import Plan, Reading, StepVerdict
from scheduler.domain.sides import sides


def grid_metrics(snapshot: Snapshot) -> Iterator[Metric]:
    present = present_step(snapshot)
    works = {str(row.change): 1 for row in snapshot.outages_in_force}
    yield Metric("outages_in_force", "Rows of the outage list, and measured positions, that hold now.", len(works))
    yield Metric("outage_info", "Always 1, for each of them.", works, "change")
    yield Metric("plan_covers_present", "1 if the plan has a step for the present.", present is not None)
    if present:
        plan, step = present
        yield from _allocation(plan, step)
        yield from _flows(plan.verdicts[step])
        yield from _cases(plan, step)


def _allocation(plan: Plan, step: int) -> Iterator[Metric]:
    ids = plan.register.ids
    yield Metric("price_eur_per_mwh", "The price in the present step.", plan.price_eur_per_mwh[step])
    yield Metric("der_available_mw", "The forecast for this step.", by_der(ids, plan.available_mw[step]), "der")
    yield Metric("der_allocated_mw", "The allocation in this step.", by_der(ids, plan.allocated_mw[step]), "der")
    yield Metric("der_expected_mw", "The export expected in this step.", by_der(ids, plan.expected_mw[step]), "der")


def _flows(verdict: StepVerdict) -> Iterator[Metric]:
    uses = {"limit": verdict.limit, "secure": verdict.secure, "exposure": verdict.exposure, "imports": verdict.imports}
    flows = {use: flow for use, flow in uses.items() if flow}
    loading = {use: flow.loading.value * PERCENT for use, flow in flows.items() if flow.loading}
    bound = {use: flow.loading.bound * PERCENT for use, flow in flows.items() if flow.loading}
    highest = {use: flow.vm_max.value for use, flow in flows.items()}
    lowest = {use: flow.vm_min.value for use, flow in flows.items()}
    yield Metric("worst_loading_ratio", "The AC loading nearest to its limit now, at full use.", loading, "case")
    yield Metric("worst_loading_limit_ratio", "That element's limit.", bound, "case")
    yield Metric("highest_voltage_pu", "The highest AC voltage in the present step, at full use.", highest, "case")
    yield Metric("lowest_voltage_pu", "The lowest AC voltage in the present step, at full use.", lowest, "case")


def _cases(plan: Plan, step: int) -> Iterator[Metric]:
    verdict = plan.verdicts[step]
    cuts = {
        (der, side.direction, cause.kind, *_labels(cause.reading)): side.curtailed_mw[step, column]
        for side in sides(plan)
        for column, der in enumerate(plan.register.ids)
        if (cause := side.causes.get((step, der)))
    }
    loading = {_labels(each): each.margin * PERCENT for each in verdict.margins if each.quantity == "loading_pct"}
    voltage = {_labels(each): each.margin for each in verdict.margins if each.quantity != "loading_pct"}
    dark = dict.fromkeys((*plan.unsupplied, *verdict.unsupplied), 1)
    limit = "element", "quantity", "grid_case"
    yield Metric("der_cut_mw", "A planned cut in this step, by its cause.", cuts, "der", "direction", "cause", *limit)
    yield Metric("grid_cases", "The cases in which this step's limits hold.", verdict.cases)
    yield Metric("grid_cases_judged", "Those of them that pandapower judged.", verdict.judged_cases)
    yield Metric("der_unsupplied", "Always 1, for each DER without supply in this step.", dark, "der")
    yield Metric("margin_ratio", "The margin for forecast error on a loading limit that is near.", loading, *limit)
    yield Metric("margin_pu", "The same on a voltage limit.", voltage, *limit)
    yield Metric("margin_cost_mw", "How much more this step would allocate without margins.", verdict.margin_cost_mw)


def _labels(reading: Reading | None) -> tuple[str, str, str]:
    return (reading.element, reading.quantity, str(reading.case or "")) if reading else ("", "", "")
