"""The days that a report covers."""

import calendar
import re
from datetime import date

from models.dates import checked_date
from models.errors import Invalid
from models.text import quoted


def month_end(day: date) -> date:
    return day.replace(day=calendar.monthrange(day.year, day.month)[1])


def checked_period(
    first: str | None, last: str | None, month: str | None, prefix: str = ""
) -> tuple[date, date]:
    """Both days, or a month that stands for them. `prefix` goes before each name in a refusal."""
    if month is None and first is not None and last is not None:
        days = checked_date(f"{prefix}from", first), checked_date(f"{prefix}to", last)
        require_in_order(*days)
        return days
    if month is None or first is not None or last is not None:
        names = (prefix + each if prefix else repr(each) for each in ("from", "to", "month"))
        raise Invalid("Give either {} and {}, or {}.".format(*names))
    if not re.fullmatch(r"(?!0000)[0-9]{4}-(0[1-9]|1[0-2])", month.strip()):
        raise Invalid(f"{prefix}month {quoted(month)} is not a month of the form YYYY-MM.")
    start = date.fromisoformat(f"{month.strip()}-01")
    return start, month_end(start)


def require_in_order(first: date, last: date) -> None:
    if first > last:
        raise Invalid(f"The report's first day, {first}, is after its last, {last}.")
