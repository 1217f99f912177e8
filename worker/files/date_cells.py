"""Dates and times as people write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from typing import Literal

from models.dates import NEVER, NEVER_FROM
from worker.files.cells import RawCell, Unreadable, every_cell, read_text, shown
from worker.files.zones import named_zone, split_zone

Order = Literal["dmy", "mdy"]

ORDER_NAMES: dict[Order, str] = {"dmy": "day first", "mdy": "month first"}
_SERIAL_EPOCH = datetime.combine(date(1899, 12, 30), time())
_MIDNIGHT = time()
_DAY_ENDS = (time(23, 59), time(23, 59, 59))
_NEVER_WORDS = ("infinity", "never", "evergreen")
_CENTURY_PIVOT = 70
_MAX_DATE_CHARS = 100
_MONTH_NAMES = (  # English, German and French, in full and as spreadsheets shorten them
    "january jan januar jän jänner janvier janv",
    "february feb februar février févr fév",
    "march mar märz mär mrz mars",
    "april apr avril avr",
    "may mai",
    "june jun juni juin",
    "july jul juli juillet juil",
    "august aug août",
    "september sep sept septembre",
    "october oct oktober okt octobre",
    "november nov novembre",
    "december dec dezember dez décembre déc",
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}

_ISO_DAY = r"\d{4}-\d\d-\d\d"
_ISO_TIME = r"[T ]\d\d:\d\d:\d\d(?:\.\d++)?+"
_ISO_OFFSET = r"(?:Z|[+-][01]\d:?+[0-5]\d)"
is_iso = re.compile(rf"{_ISO_DAY}(?:{_ISO_TIME}{_ISO_OFFSET}?)?", re.ASCII).fullmatch
_are_iso_moments = every_cell("(?=19|2)" + _ISO_DAY + _ISO_TIME + _ISO_OFFSET)
_are_utc_moments = every_cell("(?=19|2)" + _ISO_DAY + _ISO_TIME + " UTC")
_are_local_moments = every_cell("(?=19|2)" + _ISO_DAY + _ISO_TIME)
# Five digits are the years 1927 to 2173; the others are the year 9999, which stands for "never".
_SERIAL = re.compile(r"(?:[1-9]\d{4}|2958[1-4]\d\d)(?:[.,]\d+)?", re.ASCII)
_TIME = (
    r"(?:(?:T|,? )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?"
    r" ?(?P<half>[AP]M)? ?(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<sign>[+-])(?P<hours>[01]\d|\d(?!\d))(?::?(?P<minutes>[0-5]\d))?)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun|[a-z]+(?:tag|woch|di)|dim)[a-z]*,? )?"
_MONTH = r"(?P<month>[a-zäéû]+)\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er|\.)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
EITHER_ORDER, *_ONE_ORDER = (
    re.compile(pattern + _TIME, re.ASCII | re.IGNORECASE)
    for pattern in (
        rf"(?P<first>\d\d?)(?P<gap>[/.-]) ?(?P<next>\d\d?)(?P=gap) ?{_YEAR}",
        r"(?P<year>\d{4})(?P<gap>[/.-])(?P<month>\d\d?|[a-z]+)(?P=gap)(?P<day>\d\d?)",
        r"(?P<year>(?:19|2\d)\d\d|9999)(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<year>\d{4})年(?P<month>\d\d?)月(?P<day>\d\d?)日",
        rf"{_WEEKDAY}{_DAY}[ /-]?{_MONTH},?[ /-]?{_YEAR}",
        rf"{_WEEKDAY}{_MONTH}[ /-]{_DAY}(?:, ?|[ /-]){_YEAR}",
    )
)


def read_date(
    order: Order, zone: tzinfo, cell: RawCell, *, ignore_times: bool = False
) -> date | None:
    return _read_day(order, zone, cell, {_MIDNIGHT}, ignore_times)


def read_inclusive_end(
    order: Order, zone: tzinfo, cell: RawCell, *, ignore_times: bool = False
) -> date | None:
    """The day after the one in the cell."""
    day = _read_day(order, zone, cell, {_MIDNIGHT, *_DAY_ENDS}, ignore_times)
    return day if day is None or day >= NEVER_FROM else day + timedelta(days=1)


def _read_day(
    order: Order, zone: tzinfo, cell: RawCell, times: set[time], ignore_times: bool
) -> date | None:
    """The day on which the cell is one of `times`, as it is written or else in `zone`."""
    if shown(cell).lower() in _NEVER_WORDS:
        return NEVER
    written, zone_name = _read(order, cell)
    if written is None:
        return None
    if written.time().replace(microsecond=0) in times or written.date() >= NEVER_FROM:
        return written.date()
    local = _in_named_zone(written, zone_name, zone)
    if local.tzinfo is not None:
        with suppress(OverflowError):
            local = local.astimezone(zone)
    if ignore_times or local.time().replace(microsecond=0) in times:
        return local.date()
    advice = f"--ignore-times takes the day in {zone}"
    if max(written.time(), local.time()) >= min(_DAY_ENDS):
        advice = f"if it is an End Date's last moment, use --end-date inclusive; else {advice}"
    raise Unreadable(f"has a time of day, so the day that it means is uncertain; {advice}")


def _in_named_zone(moment: datetime, name: str | None, business: tzinfo) -> datetime:
    if name is None or moment.tzinfo is not None:
        return moment
    if (zone := named_zone(name, moment, business)) is None:
        raise Unreadable("has a zone name that is unknown or has several meanings; give an offset")
    return moment.replace(tzinfo=zone)


def iso_moments(zone: tzinfo, cells: Sequence[RawCell]) -> list[datetime] | None:
    """What `read_moment` gives for each cell, if none needs a closer look."""
    with suppress(ValueError):
        if _are_iso_moments(cells):
            return list(map(datetime.fromisoformat, cells))
        if _are_utc_moments(cells):
            return [datetime.fromisoformat(cell.replace(" UTC", "Z")) for cell in cells]
        if _are_local_moments(cells):
            return [datetime.fromisoformat(cell).replace(tzinfo=zone) for cell in cells]
    return None


def read_moment(order: Order, zone: tzinfo, cell_zone: tzinfo, cell: RawCell) -> datetime | None:
    """A time without an offset is in `zone`; a workbook's date cell is in `cell_zone`."""
    moment, zone_name = _read(order, cell)
    moment = moment and _in_named_zone(moment, zone_name, zone)
    if moment is None or moment.tzinfo is not None:
        return moment
    return moment.replace(tzinfo=zone if isinstance(cell, str) else cell_zone)


def _read(order: Order, cell: RawCell) -> tuple[datetime | None, str | None]:
    """The time as it is written, and the name of its zone."""
    if isinstance(cell, date):
        return cell if isinstance(cell, datetime) else datetime.combine(cell, time()), None
    try:
        if isinstance(cell, str) and is_iso(cell):
            return datetime.fromisoformat(cell), None
        text, zone_name = tidied(cell)
        return _from_text(order, text) if text else None, zone_name
    except (ValueError, OverflowError):
        raise Unreadable("is not a date") from None


def tidied(cell: RawCell) -> tuple[str, str | None]:
    """The cell's text and, apart from it, the name of its zone."""
    return split_zone(" ".join((read_text(cell) or "").split())[:_MAX_DATE_CHARS])


def _from_text(order: Order, text: str) -> datetime:
    if _SERIAL.fullmatch(text):
        return _SERIAL_EPOCH + timedelta(seconds=round(Decimal(text.replace(",", ".")) * 86_400))
    if found := EITHER_ORDER.fullmatch(text):
        days = possible_days(found)
        if days and order not in days:
            raise Unreadable(f"is not a date with the {ORDER_NAMES[order]}")
        if days:
            return datetime.combine(days[order], _time(found))
    for pattern in _ONE_ORDER:
        if found := pattern.fullmatch(text):
            month = _MONTHS.get(found["month"].lower()) or int(found["month"])
            return datetime.combine(date(_year(found), month, int(found["day"])), _time(found))
    raise ValueError(text)


def possible_days(found: re.Match[str]) -> dict[Order, date]:
    """The date in each order that gives one."""
    first, second = int(found["first"]), int(found["next"])
    days: dict[Order, date] = {}
    with suppress(ValueError):
        days["dmy"] = date(_year(found), second, first)
    with suppress(ValueError):
        days["mdy"] = date(_year(found), first, second)
    return days


def _year(found: re.Match[str]) -> int:
    year = int(found["year"])
    if len(found["year"]) == 4:
        return year
    return year + (2000 if year < _CENTURY_PIVOT else 1900)


def _time(found: re.Match[str]) -> time:
    hour, minute, second, hours, minutes = (
        int(found[name] or 0) for name in ("hour", "minute", "second", "hours", "minutes")
    )
    if found["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(found[0])
        hour = hour % 12 + (12 if found["half"].upper() == "PM" else 0)
    zone = UTC if found["utc"] else None
    if found["sign"]:
        offset = timedelta(hours=hours, minutes=minutes)
        zone = timezone(-offset if found["sign"] == "-" else offset)
    return time(hour, minute, second, int((found["part"] or "").ljust(6, "0")[:6]), zone)
