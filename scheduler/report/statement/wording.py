"""What a statement says, the same in the terminal, the CSV file and the page."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from scheduler.domain.caps import Cap, HoursCounter
from scheduler.domain.horizon import midnight
from scheduler.domain.register import Der
from scheduler.domain.spans import Kind, Span, Why
from scheduler.domain.statement import HOUR_DECIMALS, Account, Figures, Statement, Year, decimals, mwh_decimals

CAUSES: dict[Kind, str] = {
    "limit": "Grid limit",
    "penalty": "Heavy use of the grid",
    "site-capacity": "The capacity of the site as a whole was used up",
    "priority": "Order of priority",
    "smoothing": "Kept near the limits before and after",
    "promise": "The room had already been promised",
    "held": "Room was kept for a connection that did not answer",
    "fallback": "Fallback, because the plan lacked data or could not be completed",
    "forecast": "No room beyond the forecast",
    "override": "Instruction from the control room",
    "trim": "Cut on live measurements",
    "guard": "Secure limit, because a connection counted as idle was running or not reporting",
    "offline": "Secure limit, because the control system was offline",
    "secure-only": "Secure limit, because the plant's set point does not expire by itself",
    "handover": "A raise was waiting for cuts elsewhere to be confirmed",
    "expired": "Firm power only, because no schedule covered this time",
    "unsupplied": "No supply",
    "carried": "Total taken over from earlier records, with no times or causes",
}
BOUNDS = {"loading_pct": "loading", "vm_max_pu": "upper voltage", "vm_min_pu": "lower voltage"}
COUNTERS: dict[HoursCounter, str] = {
    "curtailed": "time with less than was available",
    "limited": "time with a limit under the capacity",
    "weighted": "time × the reduction ÷ the non-firm capacity",
}
HEADINGS = "Curtailed MWh", "Curtailed h", "Limited h", "Weighted h", "No supply h", "Excess MWh", "Compensation EUR"


def cause(why: Why) -> str:
    if not why.element:
        return CAUSES[why.kind]
    place = f"{BOUNDS[why.quantity]} of {why.element}" if why.quantity else why.element
    return f"{CAUSES[why.kind]}: {place}{f', if {why.lost} trips' * bool(why.lost)}{', during works' * why.works}"


def basis(span: Span) -> str:
    """Where the available power came from."""
    hours = (span.end - span.start).total_seconds() / 3600
    if span.direction == "import":
        return "capacity"
    if span.reported_hours:
        return "reported" if span.reported_hours > hours - 1e-6 else "partly reported"
    return "unknown" if span.why.kind in ("expired", "carried", "unsupplied") else "forecast"


def title(account: Account) -> str:
    return f"{account.der.id}, {account.direction}"


def contract(account: Account) -> str:
    der = account.der
    capacity_mw, firm_mw = der.capacity_mw, der.firm_mw
    if account.direction == "import":
        capacity_mw, firm_mw = der.import_capacity_mw, der.firm_import_mw
    rate = "" if der.excess_eur_per_mwh is None else f" Beyond a cap, {der.excess_eur_per_mwh:,.10g} EUR per MWh."
    return f"Capacity {capacity_mw:g} MW, of which {firm_mw:g} MW is firm.{rate}"


def shown_columns(account: Account) -> list[int]:
    """Of the figures, leaving out those that cannot apply."""
    capped = any(year.allowance.caps for year in account.years)
    priced = capped and account.der.excess_eur_per_mwh is not None
    return [0, 1, 2, 3, *[4] * bool(account.total.unsupplied_hours), *[5] * capped, *[6] * priced]


def cells(figures: Figures, account: Account) -> list[str]:
    places = decimals(account.der)
    return [f"{figures[column]:z,.{places[column]}f}" for column in shown_columns(account)]


def times(span: Span, zone: ZoneInfo) -> tuple[str, str]:
    """Its start and end on the site's clocks. An hour that occurs twice is told apart by the zone's name."""
    start, end = span.start.astimezone(zone), span.end.astimezone(zone)
    if end.date() == start.date():
        return f"{start.date()} {_clock(start)}", _clock(end)
    at_midnight = span.end == midnight(start.date() + timedelta(days=1), zone)
    return f"{start.date()} {_clock(start)}", "24:00" if at_midnight else f"{end.date()} {_clock(end)}"


def limits(span: Span, der: Der) -> str:
    if span.lowest_mw is None or span.highest_mw is None or span.why.kind == "unsupplied":
        return ""
    ends = (f"{mw:.{mwh_decimals(der) - 1}f}" for mw in (span.lowest_mw, span.highest_mw))
    return " to ".join(dict.fromkeys(ends))


def year_title(year: Year) -> str:
    first, end = year.allowance.year
    so_far = f", up to and including {_day_before(year.until)}" if year.until < end else ""
    return f"Contract year {first} to {_day_before(end)}{so_far}"


def cap_use(cap: Cap, year: Year) -> str:
    allowance = year.allowance
    if cap.name == "cap_mwh":
        return f"{cap.used:,.{mwh_decimals(allowance.der)}f} of {cap.cap:,.10g} MWh curtailed"
    if cap.name == "cap_pct":
        available = f"{allowance.counters.available_mwh:,.{mwh_decimals(allowance.der)}f} MWh"
        return f"{cap.used:.2f}% of the available {available} curtailed, against a cap of {cap.cap:g}%"
    return f"{cap.used:,.{HOUR_DECIMALS}f} of {cap.cap:,.10g} {allowance.hours_counter} hours"


def year_notes(year: Year) -> Iterator[str]:
    allowance, places = year.allowance, mwh_decimals(year.allowance.der)
    if not allowance.caps:
        yield "The contract has no cap."
    elif year.to_date.excess_mwh:
        excess = f"{year.to_date.excess_mwh:,.{places}f} MWh were curtailed beyond the cap in this contract year"
        if allowance.compensation_eur is None:
            yield f"{excess}. The contract names no compensation."
        else:
            yield f"{excess}: {year.to_date.compensation_eur:,.2f} EUR."
    if allowance.der.cap_pct is not None and year.until < allowance.year[1]:
        yield "The share, and any compensation for it, can still rise or fall until the year ends."
    if year.left_out_mwh:
        yield (
            f"Earlier records hold another {year.left_out_mwh:,.{places}f} MWh, which cannot be divided between this "
            "contract year and its neighbour, and are left out."
        )


def gaps(statement: Statement) -> Iterator[str]:
    """What the counts do not cover."""
    complete, until, zone = statement.complete_from, statement.counted_until, statement.zone
    if not (complete and until):
        yield "Nothing has been counted yet."
        return
    years = [year.allowance.year[0] for account in statement.accounts for year in account.years]
    if midnight(min(years, default=statement.first), zone) < complete:
        yield (
            f"The counts are complete from {_moment(complete, zone)}. "
            "For the time before, they hold only what earlier records still show, if anything."
        )
    if until < statement.end:
        yield f"The counts reach to {_moment(until, zone)}, which is before the period ends."


def _clock(moment: datetime) -> str:
    repeated = moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()
    return f"{moment:%H:%M:%S}".removesuffix(":00") + (f" {moment:%Z}" if repeated else "")


def _moment(moment: datetime, zone: ZoneInfo) -> str:
    return f"{moment.astimezone(zone).date()} {_clock(moment.astimezone(zone))}"


def _day_before(day: date) -> date:
    return day - timedelta(days=1)
