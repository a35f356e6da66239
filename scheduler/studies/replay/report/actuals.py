"""In words: how the limits fared at the actual load, with and without live control."""

from scheduler.domain import words
from scheduler.studies.replay.results import Breach
from scheduler.studies.replay.totals import Replay, percent_of

LOOP_HEADINGS = "Limits", "Delivered MWh", "Of foresight", "Steps breached"


def any_breach(replay: Replay) -> bool:
    """With live control, a breach that the loop ends within its first cycles has still happened."""
    return bool(replay.steps["breached"] or replay.loop.get("breached_before_steps"))


def outcome(replay: Replay) -> str:
    """What the verdict says of the actuals."""
    steps, risk_pct = replay.steps, replay.settings.risk.pct
    if not steps["compared"]:
        return "No step has all its actual values, so nothing was compared."
    first = replay.loop.get("breached_before_steps", steps["breached"])
    text = f"At the actual load a limit is broken in {_steps(replay, first)}"
    if replay.live_mode:
        text += f" before live control has acted, and in {_steps(replay, steps['breached'])} after"
    elif risk_pct and steps["breached"]:
        text += f", {'within' if replay.breached_pct <= risk_pct else 'more than'} the {risk_pct:g}% of risk.pct"
    if steps["unsolved"]:
        text += f", and there is no power flow in {words.count(steps['unsolved'], 'step')}"
    return f"{text}."


def delivery(replay: Replay) -> str:
    delivered, withheld = (words.energy(replay.totals[measure]) for measure in ("delivered_mwh", "withheld_mwh"))
    text = f"Really delivered: {delivered}, with {withheld} withheld by the limits."
    if foresight_mwh := replay.totals["foresight_mwh"]:
        share = of_foresight(replay, replay.totals["delivered_mwh"])
        text += f" That is {share} of the {words.energy(foresight_mwh)} of perfect foresight."
    return text


def of_foresight(replay: Replay, mwh: float) -> str:
    whole_mwh = replay.totals["foresight_mwh"]
    return f"{percent_of(mwh, whole_mwh):.1f}%" if whole_mwh else "-"


def safety(replay: Replay) -> str:
    breached, unsolved, compared = (replay.steps[kind] for kind in ("breached", "unsolved", "compared"))
    risk_pct, margin_pct = replay.settings.risk.pct, replay.settings.load.margin_pct
    return (
        f"AC breaches in {f'{breached:,}' if breached else 'none'} of the {words.count(compared, 'step')} compared"
        f"{f', and no power flow solution in {unsolved:,}' if unsolved else ''}, "
        + (f"with margins for a risk of {risk_pct:g}%" if risk_pct else f"at a load margin of {margin_pct:g}%")
        + (", after live control has acted." if replay.live_mode else ".")
    )


def advice(replay: Replay) -> str:
    setting = "lower risk.pct" if replay.settings.risk.pct else "higher load.margin_pct, or a [risk] table,"
    return f"Where the load differed from its forecast, a {setting} prevents breaches."


def loop_rows(replay: Replay) -> list[list[str]]:
    totals, loop = replay.totals, replay.loop
    rows = [
        ("The plan alone", loop["plan_alone_mwh"], loop["plan_alone_breached_steps"]),
        ("Before the loop has acted", None, loop["breached_before_steps"]),
        (f"With live control ({replay.live_mode})", totals["delivered_mwh"], replay.steps["breached"]),
        ("Perfect foresight", totals["foresight_mwh"], None),
    ]
    return [
        [
            name,
            *(("", "") if mwh is None else (words.number(mwh), of_foresight(replay, mwh))),
            "" if steps is None else f"{steps:,.0f} ({percent_of(steps, replay.steps['compared']):.1f}%)",
        ]
        for name, mwh, steps in rows
    ]


def loop_work(replay: Replay) -> str:
    trimmed, leased = (words.count(int(replay.loop[kind]), "step") for kind in ("trimmed_steps", "leased_steps"))
    text = f"Live control trimmed in {trimmed} and released in {leased}. "
    text += f"Breaches lasted {replay.loop['breach_seconds']:,.0f} s in all."
    if restless := int(replay.loop["restless_steps"]):
        text += f" In {words.count(restless, 'step')} the limits did not come to rest."
    return text


def breach_row(replay: Replay, breach: Breach) -> list[str]:
    """The element with its worst case, when that was, in how many steps, its worst value and its limit."""
    worst = breach.worst
    return [
        f"{words.element(replay, worst.element)} {worst.case or ''}".strip(),
        f"{breach.worst_at.astimezone(replay.settings.zone):%Y-%m-%d %H:%M}",
        f"{breach.steps:,}",
        f"{worst.value:.1f}%" if worst.quantity == "loading_pct" else f"{worst.value:.4f} p.u.",
        words.bound(worst),
    ]


def _steps(replay: Replay, count: float) -> str:
    compared = replay.steps["compared"]
    if not count:
        return f"none of {words.count(compared, 'step')}"
    return f"{count:,.0f} of {words.count(compared, 'step')} ({percent_of(count, compared):.1f}%)"
