"""Dates and times as people and programs spell them."""

import re
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from config.findings import quoted
from connectors.tables.rows import StoredNumber

_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001
_EPOCH_DAY = _EPOCH.toordinal()
_EXCEL_DAYS_BEFORE_EPOCH = 25_569
_DAY_SECONDS = 86_400
_YEARS = range(1900, 2200)
_FIRST_SECOND = 365 * _DAY_SECONDS
"""1971. An earlier time in a series is some program's way to write none."""
_MONTH_NAMES = (  # English, German, Dutch, French
    "january januar jänner januari janvier",
    "february februar februari février",
    "march märz mrz maart mrt mars",
    "april avril",
    "may mai mei",
    "june juni juin",
    "july juli juillet",
    "august augustus août",
    "september septembre",
    "october oktober octobre",
    "november novembre",
    "december dezember décembre",
)
_WINTER_ZONES = {"wet": 0, "cet": 1, "mez": 1, "eet": 2}
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "west": 1, "bst": 1, "cest": 2, "mesz": 2, "eest": 3} | _WINTER_ZONES

_CLOCK = re.compile(
    r"(?:^|(?<=\d)[t_]|,? (?:at |um |- )?)(?P<hour>\d\d?)"
    r"(?:(?P<mark>[:.h])(?P<minute>\d\d)(?:(?P=mark)(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr|h)?"
    r" ?\(?(?P<zone>[a-z]{1,4})?\)? ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
    r"(?: ?\([\w /]+\)|\[[\w/]+\])?$"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ](?!24)[0-2]\d:\d\d(:\d\d)?(Z|[+-]\d\d:\d\d)?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t _]?(\d\d):?(\d\d):?(\d\d)?(z|[+-][\d:]+)?)?")
_RANGE = re.compile(r" (?:-|–|to|bis) |(?<=^\d\d:\d\d)[-–](?=\d\d:\d\d$)|(?<=[\dZ])/(?=\d{4}-\d\d-\d\dT)")


class Stamp(NamedTuple):
    seconds: int
    """What its clock shows, counted from 1970, or from midnight if it has no date."""
    offset: int | None = None
    """How far that clock is ahead of UTC, if the stamp says so."""
    has_date: bool = True
    late: float = 0.0
    """How many seconds later than `seconds` it was written, before rounding."""


Span = tuple[Stamp, Stamp | None]
"""A row's stamp, and its end if it states one too."""


class Ambiguous(ValueError):
    """A stamp that can be read in two ways. So can the others in its file, so it is reported once."""


def parse_span(text: str, day_first: bool | None) -> Span:
    """A stamp, or two as in `26.03.2022 00:00 - 26.03.2022 01:00`."""
    parts = _RANGE.split(text)
    if len(parts) == 2 and ":" in parts[0]:
        return parse_stamp(parts[0], day_first), parse_stamp(parts[1], day_first)
    return parse_stamp(text, day_first), None


def parse_stamp(text: str, day_first: bool | None) -> Stamp:
    """Raises ValueError with a sentence."""
    stamp = _stamp(text, day_first)
    if stamp is None or (stamp.has_date and stamp.seconds < _FIRST_SECOND):
        raise ValueError(f"{quoted(text)} is not a time such as 2026-07-25 13:00, 25.07.2026 13:00 or 13:00")
    return stamp


def parse_date(text: str, day_first: bool | None) -> datetime:
    """A date, with any time of day as its own clock shows it. Raises ValueError with a sentence."""
    stamp = _stamp(text, day_first)
    if stamp is None or not stamp.has_date:
        raise ValueError(f"{quoted(text)} is not a date such as 2026-07-25 or 25.07.2026")
    return _EPOCH + timedelta(seconds=stamp.seconds)


def is_date(text: str) -> bool:
    try:
        parse_date(text, shows_day_first(text))
    except ValueError as error:
        return isinstance(error, Ambiguous)
    return True


def _stamp(text: str, day_first: bool | None) -> Stamp | None:
    try:
        return _iso(text) or _counted(text) or _spelled(text[:100].casefold().replace("−", "-"), day_first)
    except Ambiguous as doubt:
        raise Ambiguous(f"{quoted(text)} {doubt}") from None
    except (ValueError, OverflowError, KeyError):
        return None


def is_stamp(text: str) -> bool:
    try:
        parse_span(text, shows_day_first(text))
    except ValueError as error:
        return isinstance(error, Ambiguous)
    return True


def _iso(text: str) -> Stamp | None:
    if not _ISO.fullmatch(text):
        return None
    moment = datetime.fromisoformat(text)
    offset = moment.utcoffset()
    return Stamp(_since_epoch(moment), None if offset is None else int(offset.total_seconds()))


def _counted(text: str) -> Stamp | None:
    """Unix seconds or milliseconds, or a spreadsheet's count of days."""
    if re.fullmatch(r"1\d{9}([.,]\d+|\d{3})?", text):
        return _rounded(float(f"{text[:10]}.{text[10:].lstrip('.,')}"), 1, 0)
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):
        seconds = (float(text.replace(",", ".")) - _EXCEL_DAYS_BEFORE_EPOCH) * _DAY_SECONDS
        is_precise = len(text) >= len("46228.4583218")
        return _rounded(round(seconds) if is_precise else round(seconds / 60) * 60, 60)
    if isinstance(text, StoredNumber) and 0 <= float(text) < 1:
        return Stamp(round(float(text) * 1440) * 60, has_date=False)
    return None


def _spelled(text: str, day_first: bool | None) -> Stamp:
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups("")
        text = f"{year}-{month}-{day} {hour or 0}:{minute or '00'}:{second or '00'}{zone}"
    clock = _CLOCK.search(text)
    if clock is None or (clock.start() == 0 and clock["mark"] == "."):  # 25.07.26 is a date
        return Stamp(_date(text, day_first))
    if clock.start() == 0:
        return _rounded(_time_of_day(clock), 1, _offset(clock))._replace(has_date=False)
    stamp = _rounded(_date(text[: clock.start()], day_first) + _time_of_day(clock), 1, _offset(clock))
    if clock["zone"] in _WINTER_ZONES and not clock["sign"] and _is_summer(stamp.seconds):
        raise Ambiguous("names winter time in summer, and may mean either; write the offset, as in 13:00+02:00")
    return stamp


def _rounded(seconds: float, to: int, offset: int | None = None) -> Stamp:
    whole = round(seconds / to) * to
    return Stamp(whole, offset, late=round(seconds - whole, 7))


def _is_summer(seconds: int) -> bool:
    """In Europe, and not within hours of a change."""
    return all(datetime.fromtimestamp(seconds + hours * 3600, ZoneInfo("Europe/Brussels")).dst() for hours in (-6, 6))


def _time_of_day(clock: re.Match[str]) -> float:
    hour, minute, second = (
        int(clock["hour"]),
        int(clock["minute"] or 0),
        float((clock["second"] or "0").replace(",", ".")),
    )
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    seconds = hour * 3600 + minute * 60 + (min(second, 59.999) if second < 60 else second)
    if minute > 59 or second >= 60 or seconds > _DAY_SECONDS:
        raise ValueError
    return seconds


def _offset(clock: re.Match[str]) -> int | None:
    named = _ZONE_HOURS[clock["zone"]] * 3600 if clock["zone"] else None
    if not clock["sign"]:
        return named
    if int(clock["hours"]) > 14 or int(clock["minutes"] or 0) > 59:
        raise ValueError
    return int(f"{clock['sign']}1") * (int(clock["hours"]) * 3600 + int(clock["minutes"] or 0) * 60)


@lru_cache(maxsize=16)  # a day has many rows
def _date(text: str, day_first: bool | None) -> int:
    if re.search(r"[^\w\s.,/-]", text):
        raise ValueError
    numbers = re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if len(numbers) == 2 and words:  # the month is the last word; one before it is a weekday
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        month = str(_month(words[-1]))
    elif len(numbers) != 3 or re.search(r"\d.*[^\W\d_]", text):
        raise ValueError
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers
        if day_first is None and int(day) != int(month) and max(int(day), int(month)) <= 12 and "." not in text:
            raise Ambiguous(
                "may have the day or the month first, and no other date shows which; "
                "set day_first = true or false under [files] in site.toml"
            )
        if day_first is False and "." not in text:
            day, month = month, day
    century = 0 if len(year) != 2 else 2000 if int(year) < 69 else 1900
    return _since_epoch(datetime(century + int(year), int(month), int(day)))  # noqa: DTZ001


def shows_day_first(text: str) -> bool | None:
    """True for `25/07/2026`, False for `07/25/2026`, and None for a date that does not show its order."""
    date = re.search(r"(?<![\d:/-])(\d\d?)[/ -](\d\d?)[/ -]\d\d", text)
    if date is None or (int(date[1]) > 12) == (int(date[2]) > 12):
        return None
    return int(date[1]) > 12


def _month(word: str) -> int:
    (month,) = {
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    }
    return month


def _since_epoch(moment: datetime) -> int:
    """On its own clock."""
    if moment.year not in _YEARS:
        raise ValueError
    return (moment.toordinal() - _EPOCH_DAY) * _DAY_SECONDS + moment.hour * 3600 + moment.minute * 60 + moment.second
