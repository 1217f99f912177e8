"""When a fund lapses, and how lengths of time are written."""

import re
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from models.errors import Invalid
from models.text import quoted

DAY = timedelta(days=1)
# The end date of a fund that has none. Any end date from NEVER_FROM on means the same.
NEVER = date.max
NEVER_FROM = date(9999, 1, 1)

_UNIT_SECONDS = {"d": 86_400, "h": 3_600, "m": 60, "s": 1}


def last_ended_day(now: datetime, zone: ZoneInfo, grace: timedelta = timedelta()) -> date:
    """The latest day that ended in `zone` at least `grace` ago.

    A fund whose last valid day is that day or earlier is due.
    """
    # In UTC, so that the grace period is elapsed time even across a change of clocks.
    return (now.astimezone(UTC) - grace).astimezone(zone).date() - DAY


def month_start(day: date, months_later: int = 0) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + months_later, 12)
    return date(year, month + 1, 1)


def checked_date(what: str, text: str) -> date:
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text := text.strip()):
        try:
            return date.fromisoformat(text)
        except ValueError:
            pass
    raise Invalid(f"{what} {quoted(text)} is not a date of the form YYYY-MM-DD.")


def checked_duration(what: str, text: str) -> timedelta:
    """Read `15m`, `6h`, `1h30m` or `0`."""
    compact = text.lower().replace(" ", "")
    if not re.fullmatch(r"0|(\d{1,8}[dhms]){1,4}", compact):
        raise Invalid(f"{what} {quoted(text)} is not a length of time such as 90s, 15m, 6h or 2d.")
    parts = re.findall(r"(\d+)([dhms])", compact)
    return timedelta(seconds=sum(int(count) * _UNIT_SECONDS[unit] for count, unit in parts))


def duration_text(duration: timedelta) -> str:
    rest, text = int(duration.total_seconds()), ""
    for unit, seconds in _UNIT_SECONDS.items():
        count, rest = divmod(rest, seconds)
        text += f"{count}{unit}" if count else ""
    return text or "0s"
