"""The metrics that change only with the plan. KPIs cover its whole horizon."""

from collections.abc import Iterator
from dataclasses import asdict

from scheduler.daemon.monitoring.metrics.exposition import Metric
from scheduler.domain.kpis import Kpis, kpis_of
from scheduler.domain.plan import Plan

HOUR = 3600
PERCENT = 0.01

# Metric, field of DerKpis, factor to Prometheus's base units, help.
_DER_KPIS = (
    ("available_mwh", "available_mwh", 1, "Forecast energy."),
    ("allocated_mwh", "allocated_mwh", 1, "Allocated energy."),
    ("expected_mwh", "expected_mwh", 1, "Energy that the owner is expected to export."),
    ("curtailed_mwh", "curtailed_mwh", 1, "Available less allocated energy."),
    ("mean_severity_mw", "mean_severity_mw", 1, "Mean curtailment over all steps."),
    ("max_severity_mw", "max_severity_mw", 1, "Largest curtailment in one step."),
    ("mean_severity_ratio", "mean_severity_pct", PERCENT, "Curtailed over available energy."),
    ("max_severity_ratio", "max_severity_pct", PERCENT, "Largest part of the available power cut in one step."),
    ("curtailed_intervals", "curtailed_intervals", 1, "Steps with curtailment."),
    ("curtailed_seconds", "curtailed_hours", HOUR, "Time with curtailment."),
    ("temporal_variability_ratio", "temporal_variability", 1, "Mean change of the allocation between steps."),
    ("allocation_consistency_ratio", "allocation_consistency", 1, "Standard deviation of the allocated share."),
    ("curtailment_cost_eur", "curtailment_cost_eur", 1, "The DSO's cost of curtailing this DER."),
    ("revenue_eur", "revenue_eur", 1, "The owner's expected revenue, net of marginal cost."),
    ("revenue_eur_per_mw", "revenue_eur_per_mw", 1, "Revenue over contracted capacity."),
)


def plan_metrics(plan: Plan) -> Iterator[Metric]:
    yield from _about(plan)
    kpis = kpis_of(plan)
    yield from _site_kpis(kpis)
    for name, field, factor, text in _DER_KPIS:
        values = {der: getattr(own, field) * factor for der, own in kpis.ders.items()}
        yield Metric(f"der_{name}", text, values, "der")
    imports = {der.id: kpis.ders[der.id].import_curtailed_mwh for der in plan.register if der.import_capacity_mw}
    yield Metric("der_import_curtailed_mwh", "Import capacity less import limits.", imports, "der")


def _about(plan: Plan) -> Iterator[Metric]:
    fallback_steps: dict[str, set[int]] = {}
    for fallback in plan.fallbacks:
        fallback_steps.setdefault(fallback.source, set()).update(fallback.steps)
    by_source = {source: len(steps) for source, steps in fallback_steps.items()}
    failed = sum(not verdict.passed for verdict in plan.verdicts)
    inherited = sum(bool(verdict.inherited) for verdict in plan.verdicts)
    unsolved = sum(bool(verdict.failed_cases) for verdict in plan.verdicts)
    yield Metric("plan_created_timestamp_seconds", "When the plan was made.", plan.created)
    yield Metric("plan_start_timestamp_seconds", "The start of its first step.", plan.horizon.start)
    yield Metric("plan_end_timestamp_seconds", "The end of its last step.", plan.horizon.end)
    yield Metric("plan_duration_seconds", "From inputs to the checked plan.", plan.timing.get("total_seconds"))
    yield Metric("plan_degraded", "1 if the plan had to do without something.", plan.degraded)
    yield Metric("plan_fallback_steps", "Steps planned without this input or stage.", by_source, "source")
    yield Metric("plan_failed_steps", "Steps that did not pass the AC check.", failed)
    yield Metric("plan_inherited_breach_steps", "Steps with a breach that DERs do not cause.", inherited)
    yield Metric("plan_failed_case_steps", "Steps in which some loss leaves no power flow.", unsolved)
    yield Metric("plan_broken_promises", "Promised limits that safety made lower.", len(plan.broken_promises))


def _site_kpis(kpis: Kpis) -> Iterator[Metric]:
    yield Metric("available_mwh", "Forecast energy of all DERs.", kpis.available_mwh)
    yield Metric("allocated_mwh", "Allocated energy.", kpis.allocated_mwh)
    yield Metric("expected_mwh", "Energy that owners are expected to export.", kpis.expected_mwh)
    yield Metric("curtailed_mwh", "Available less allocated energy.", kpis.curtailed_mwh)
    yield Metric("curtailed_ratio", "Curtailed over available energy.", kpis.curtailed_pct * PERCENT)
    yield Metric("curtailed_ders", "DERs curtailed in any step.", kpis.curtailed_ders)
    yield Metric("curtailed_intervals", "Steps with curtailment, summed over DERs.", kpis.curtailed_intervals)
    yield Metric("curtailment_cost_eur", "The DSO's cost of curtailment.", kpis.curtailment_cost_eur)
    yield Metric("penalty_eur", "The grid-usage penalty.", kpis.penalty_eur)
    yield Metric("base_charge_eur", "The base charge.", kpis.base_charge_eur)
    yield Metric("total_cost_eur", "Curtailment cost, penalty and base charge.", kpis.total_cost_eur)
    yield Metric("revenue_eur", "Owners' expected revenue, net of marginal cost.", kpis.revenue_eur)
    yield Metric("unpriced_steps", "Steps without a price, which revenue leaves out.", kpis.unpriced_steps)
    yield Metric("import_limit_mwh", "Import limits, summed.", kpis.import_limit_mwh)
    yield Metric("import_curtailed_mwh", "Import capacity less import limits.", kpis.import_curtailed_mwh)
    yield Metric("margin_cost_mwh", "Energy that the margins for forecast error withhold.", kpis.margin_cost_mwh)
    yield Metric("margin_cost_eur", "Their part of the curtailment cost.", kpis.margin_cost_eur)
    spread = asdict(kpis.line_loading_pct) if kpis.line_loading_pct else {}
    ratios = {statistic: pct * PERCENT for statistic, pct in spread.items()}
    yield Metric("line_utilisation_ratio", "Line loading at the expected output.", ratios, "statistic")
