"""Dates and times as people write them, and whether a file puts the day or the month first."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from typing import Literal

from models.dates import NEVER, NEVER_FROM
from models.errors import Invalid
from models.text import quoted
from worker.files.cells import RawCell, Unreadable, every_cell, read_text, shown
from worker.files.zones import named_zone, split_zone

Order = Literal["dmy", "mdy"]
Style = Literal["iso", "dotted", "local"]

_ORDER_NAMES: dict[Order, str] = {"dmy": "day first", "mdy": "month first"}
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
_ISO = re.compile(rf"{_ISO_DAY}(?:{_ISO_TIME}{_ISO_OFFSET}?)?", re.ASCII).fullmatch
_start_as_iso = every_cell("....-..-.*+")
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
_EITHER_ORDER, *_ONE_ORDER = (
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
        if isinstance(cell, str) and _ISO(cell):
            return datetime.fromisoformat(cell), None
        text, zone_name = _tidy(cell)
        return _from_text(order, text) if text else None, zone_name
    except (ValueError, OverflowError):
        raise Unreadable("is not a date") from None


def _tidy(cell: RawCell) -> tuple[str, str | None]:
    """The cell's text and, apart from it, the name of its zone."""
    return split_zone(" ".join((read_text(cell) or "").split())[:_MAX_DATE_CHARS])


def _from_text(order: Order, text: str) -> datetime:
    if _SERIAL.fullmatch(text):
        return _SERIAL_EPOCH + timedelta(seconds=round(Decimal(text.replace(",", ".")) * 86_400))
    if found := _EITHER_ORDER.fullmatch(text):
        days = _days(found)
        if days and order not in days:
            raise Unreadable(f"is not a date with the {_ORDER_NAMES[order]}")
        if days:
            return datetime.combine(days[order], _time(found))
    for pattern in _ONE_ORDER:
        if found := pattern.fullmatch(text):
            month = _MONTHS.get(found["month"].lower()) or int(found["month"])
            return datetime.combine(date(_year(found), month, int(found["day"])), _time(found))
    raise ValueError(text)


def _days(found: re.Match[str]) -> dict[Order, date]:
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


class OrderEvidence:
    """What all the date columns of a file show about its order. Examples are for messages."""

    def __init__(self) -> None:
        self._examples: dict[str, str] = {}

    @property
    def style(self) -> Style:
        """How the dates are written, which hints at the region that saved the file."""
        if "dots" in self._examples:
            return "dotted"
        return "local" if "not iso" in self._examples else "iso"

    @property
    def stands_alone(self) -> bool:
        """Whether these dates are certain, whatever other columns show."""
        proven = self._examples.keys() & _ORDER_NAMES.keys()
        return "swappable cell" not in self._examples and bool(
            proven or "dotted" not in self._examples
        )

    def joined(self, other: "OrderEvidence") -> "OrderEvidence":
        both = OrderEvidence()
        both._examples = other._examples | self._examples
        return both

    def add(self, column: str, rows: Sequence[int], cells: Sequence[RawCell]) -> None:
        if _start_as_iso(cells):
            return
        for cell in dict.fromkeys(cells):
            if isinstance(cell, str) and (cell[4:5] == "-" == cell[7:8] or not cell):
                continue
            for finding in self._findings(cell):
                if finding not in self._examples:
                    where = f"row {rows[cells.index(cell)]}, {column}"
                    self._examples[finding] = f"{quoted(shown(cell))} ({where})"

    def _findings(self, cell: RawCell) -> list[str]:
        if isinstance(cell, date):
            if cell.day == cell.month:
                return []
            return ["swappable cell" if cell.day <= 12 else "certain cell"]
        try:
            text, _ = _tidy(cell)
        except Unreadable:
            return []
        if not text or _ISO(text):
            return []
        if not (found := _EITHER_ORDER.fullmatch(text)) or not (days := _days(found)):
            return ["not iso"]
        dotted = found["gap"] == "."
        findings: list[str] = ["dots" if dotted else "not iso"]
        if len(days) == 1:
            findings.extend(days)
        if len(set(days.values())) > 1:
            findings.append("dotted" if dotted else "doubt")
        # 26/01/15 is also how some regions write 2026-01-15.
        may_start_with_year = (
            len(found["year"]) == len(found["first"]) == 2
            and int(found["next"]) <= 12
            and int(found["year"]) <= 31
        )
        return [*findings, "short year" if may_start_with_year and not dotted else "year last"]

    def order(self, given: Order | None) -> Order:
        found = self._examples
        proven = [order for order in _ORDER_NAMES if order in found]
        if proven and "swappable cell" in found:
            self._check_not_half_converted(found[proven[0]])
        if given:
            return given
        if len(proven) > 1:
            raise Invalid(
                f"{found['dmy']} has the day first but {found['mdy']} has the month first. "
                "Correct the file, or choose with --date-order dmy|mdy."
            )
        if "short year" in found and "year last" not in found:
            raise Invalid(
                f"{found['short year']} could start with the day, the month or the year. Use "
                "--date-order dmy|mdy if the year is last; otherwise save it with four digits."
            )
        if not proven and "doubt" in found:
            raise Invalid(
                f"{found['doubt']} could have the day or the month first, and no date in the "
                "file settles it. Name the order with --date-order dmy|mdy."
            )
        return proven[0] if proven else "dmy"  # dates with dots have the day first everywhere

    def _check_not_half_converted(self, text_date: str) -> None:
        # A spreadsheet that expects the other order swaps what it can and leaves the rest as text.
        if not self._examples.keys() & {"certain cell", "doubt", "dotted"}:
            raise Invalid(
                f"{text_date} is text while {self._examples['swappable cell']} is a date cell: "
                "the spreadsheet has probably swapped day and month wherever it could. "
                "Import the file that it was made from."
            )
