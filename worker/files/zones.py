"""The zone that a name after a time stands for."""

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
