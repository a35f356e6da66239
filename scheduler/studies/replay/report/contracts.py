"""In words: how imports were limited, and whether caps on curtailment would be kept."""

from scheduler.domain import words
from scheduler.domain.caps import Cap
from scheduler.studies.replay.cap_years import CapYear, is_kept
from scheduler.studies.replay.totals import Replay, percent_of

IMPORT_HEADINGS = "DER", "Rank", "Asked MWh", "Cut MWh", "Cut", "Hours"
_UNITS = {"cap_mwh": " MWh", "cap_pct": "%", "cap_hours": " h"}


def importers(replay: Replay) -> list[int]:
    """Their columns, the most curtailed first."""
    columns = replay.register.import_capacity_mw.nonzero()[0].tolist()
    return sorted(columns, key=lambda column: -replay.per_der["import_curtailed_mwh"][column])


def imports(replay: Replay) -> str:
    cut_mwh, asked_mwh = replay.totals["import_curtailed_mwh"], replay.totals["import_available_mwh"]
    if not cut_mwh:
        return f"No import is limited: all {words.energy(asked_mwh)} of capacity are granted."
    share = words.percent(percent_of(cut_mwh, asked_mwh))
    return f"Imports are cut by {words.energy(cut_mwh)} of {words.energy(asked_mwh)} of capacity ({share})."


def import_row(replay: Replay, column: int) -> list[str]:
    der = replay.register.ders[column]
    asked_mwh, cut_mwh, hours = (
        replay.per_der[f"import_{name}"][column] for name in ("available_mwh", "curtailed_mwh", "curtailed_hours")
    )
    figures = words.number(asked_mwh), words.number(cut_mwh), words.percent(percent_of(cut_mwh, asked_mwh))
    return [words.printable(der.id), str(der.priority), *figures, words.number(hours)]


def over_a_cap(replay: Replay) -> list[str]:
    return list(dict.fromkeys(words.printable(year.allowance.der.id) for year in replay.caps.listed() if not year.kept))


def caps(replay: Replay) -> str:
    years, over = replay.caps.listed(), over_a_cap(replay)
    text = f"A cap is exceeded for {words.listed(over)}." if over else "Every cap is kept."
    if any(year.days < year.year_days for year in years):
        text += " Only a whole contract year tells whether a cap holds."
    return text


def cap_rows(year: CapYear) -> list[list[str]]:
    """For each cap: the DER, the contract year with its days, the outcome, the cap and what is used of it."""
    allowance = year.allowance
    der = words.printable(allowance.der.id) + (" import" if allowance.direction == "import" else "")
    when = f"{allowance.year[0]}, {year.days} of {year.year_days} days"
    return [[der, when, _outcome(year, cap), _amount(cap, cap.cap), _amount(cap, cap.used)] for cap in allowance.caps]


def beyond(year: CapYear) -> list[str]:
    """Since when it is spent, the energy beyond the caps, and its compensation."""
    owed_eur = year.allowance.compensation_eur
    owed = "no rate" if owed_eur is None else f"{owed_eur:z,.0f}"
    return [str(year.spent_on or ""), words.number(year.allowance.excess_mwh), owed]


def _outcome(year: CapYear, cap: Cap) -> str:
    """Only a share of the energy can fall again as the year goes on."""
    is_open = year.days < year.year_days
    if is_kept(cap):
        return "kept so far" if is_open else "kept"
    return "over so far" if is_open and cap.name == "cap_pct" else "exceeded"


def _amount(cap: Cap, value: float) -> str:
    return f"{words.number(value)}{_UNITS[cap.name]}"
