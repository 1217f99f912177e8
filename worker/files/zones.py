"""The zone that a name after a time stands for."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

# Without CST, IST, BST and others that several regions use.
_HOURS = {
    "HST": -10,
    "AKST": -9,
    "AKDT": -8,
    "PST": -8,
    "PDT": -7,
    "MST": -7,
    "MDT": -6,
    "CDT": -5,
    "EST": -5,
    "EDT": -4,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "SGT": 8,
    "HKT": 8,
    "AWST": 8,
    "JST": 9,
    "KST": 9,
    "ACST": 9.5,
    "ACDT": 10.5,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
}
_REGIONS = {
    "PT": "AMERICA/LOS_ANGELES",
    "MT": "AMERICA/DENVER",
    "CT": "AMERICA/CHICAGO",
    "ET": "AMERICA/NEW_YORK",
}
# "08:00 PST", "08:00-08:00[America/Los_Angeles]", and Java's "Jan 01 08:00:00 PST 2026".
_NAMED_ZONE = re.compile(
    r"(?P<day>.+?)(?P<time>[T ]\d\d?:\d\d[\d:.,]*+(?: ?[AP]M\b)?+(?:Z| ?[+-][\d:]++)?+) ?[\[(]?"
    r"(?P<name>[A-Z]{2,5}|[A-Z]+(?:/[\w+-]+){1,2})[\])]?(?P<year> \d{4})?",
    re.ASCII | re.IGNORECASE,
)
_ONLY_DIGITS = re.compile(r"[0-9/.-]+(?: [0-9:]+)?").fullmatch
_REGION_NAME = re.compile(r"\b(Pacific|Mountain|Central|Eastern)(?: Standard| Daylight)? Time\b")
_NAME_AFTER_OFFSET = re.compile(r"(?<=[+-]\d{4}) \([\w ]+\)$")  # as JavaScript writes a time
_DAY_WITH_ZONE = re.compile(r"(\d{4}-\d\d-\d\d)(?:Z|[+-]\d\d:\d\d| [A-Z]{2,3}[CT])")  # as XML does


def split_zone(text: str) -> tuple[str, str | None]:
    """A time without the name of its zone, and that name."""
    if _ONLY_DIGITS(text):
        return text, None
    if day := _DAY_WITH_ZONE.fullmatch(text):
        return day[1], None
    text = _REGION_NAME.sub(lambda name: f"{name[1][0]}T", _NAME_AFTER_OFFSET.sub("", text))
    if not (found := _NAMED_ZONE.fullmatch(text)):
        return text, None
    bare = found["day"] + (found["year"] or "") + found["time"]
    if found["name"].upper() not in ("UTC", "GMT"):
        return bare, found["name"]
    return bare if re.search("[Zz+-]", found["time"]) else f"{bare}Z", None


@cache
def _full_names() -> dict[str, str]:
    return {name.upper(): name for name in available_timezones() if "/" in name}


def named_zone(name: str, moment: datetime, business: tzinfo) -> tzinfo | None:
    """An abbreviation that the business zone has at `moment` is taken for that zone's."""
    name = _REGIONS.get(name.upper(), name.upper())
    if "/" in name:
        return ZoneInfo(_full_names()[name]) if name in _full_names() else None
    if business.tzname(moment) == name:
        return business
    return timezone(timedelta(hours=_HOURS[name])) if name in _HOURS else None
