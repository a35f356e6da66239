"""What is wrong with the plan's inputs, and who is near a cap."""

from collections.abc import Iterator

from scheduler.daemon.monitoring.snapshot import Snapshot
from scheduler.daemon.monitoring.status_page.finding import Finding
from scheduler.daemon.monitoring.status_page.grid_cards import holder
from scheduler.domain.caps import NEAR
from scheduler.domain.plan import Plan
from scheduler.domain.words import count, listed
from scheduler.report.standing import failed_losses


def input_findings(snapshot: Snapshot) -> Iterator[Finding]:
    if snapshot.plan:
        yield from _plan(snapshot.plan)
    for name, feed in snapshot.feeds.items():
        if feed.last_error and name == "outages":
            yield Finding(
                "warning",
                "NonfirmOutageListBroken",
                "The outage list cannot be read",
                feed.last_error,
                "Mend it now: new works are not allowed for. Meanwhile cap the DERs they touch with nonfirm override.",
            )
        elif feed.last_error:
            yield Finding(
                "warning",
                "NonfirmFeedDown",
                f"The {name} feed is down",
                feed.last_error,
                "Check its source. The daemon retries by itself.",
            )
    if snapshot.runs.site_error:
        yield Finding(
            "warning",
            "NonfirmSiteEditBroken",
            "An edit of the site cannot be loaded",
            snapshot.runs.site_error,
            "Fix it before the next restart; nonfirm check lists every problem. The last good site stays in force.",
        )


def cap_findings(snapshot: Snapshot) -> Iterator[Finding]:
    if spent := [holder(each) for each in snapshot.allowances if each.spent]:
        senior = snapshot.settings.allocation.spent_allowance == "senior"
        yield Finding(
            "notice",
            "NonfirmCapSpent",
            f"The cap on curtailment is spent at {listed(spent)}",
            "It moves to the front of its order. Safety may still cut it." if senior else "It is curtailed as before.",
            "Tell whoever manages the contract. nonfirm statement gives the account and any compensation.",
        )
    if near := [holder(each) for each in snapshot.allowances if each.near and not each.spent]:
        yield Finding(
            "notice",
            "NonfirmCapNear",
            f"Near the cap on curtailment: {listed(near)}",
            f"At least {NEAR:.0%} of this contract year's cap is used.",
            "Tell whoever manages the contract, and weigh further works against it.",
        )


def _plan(plan: Plan) -> Iterator[Finding]:
    risk, others = (
        "\n".join(dict.fromkeys(each.message for each in plan.fallbacks if (each.source == "risk") == wanted))
        for wanted in (True, False)
    )
    if others:
        yield Finding(
            "warning",
            "NonfirmPlanDegraded",
            "The plan is degraded",
            others,
            "Restore what is missing, and the daemon replans. Until then owners may be curtailed more than needed.",
        )
    if risk:
        yield Finding(
            "warning",
            "NonfirmNoRiskHistory",
            "The margins for forecast error lack history",
            risk,
            "Check that the actual load arrives. Until there is enough, only load.margin_pct guards against error.",
        )
    if failed := failed_losses(plan):
        yield Finding(
            "warning",
            "NonfirmCaseFailed",
            f"No power flow after the loss of {listed(list(failed))}",
            "\n".join(f"Without {name}, in {count(len(steps), 'step')}." for name, steps in failed.items()),
            "Tell grid planning. No limit on DERs makes that loss safe, and the limits promise nothing after it.",
        )
