"""Yes and no as exports write them, and what a row's flags mean together."""

import re
from datetime import UTC, date

from worker.files.cells import RawCell, Unreadable, is_no_value, read_text, shown
from worker.files.date_cells import read_moment

_WORDS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "-1", "wahr", "ja", "vrai", "oui"), True),
    **dict.fromkeys(("verdadero", "verdadeiro", "vero", "waar", "sí", "si", "sim"), True),
    **dict.fromkeys(("x", "✓", "✔", "checked", "=true()"), True),
    **dict.fromkeys(("unchecked", "=false()"), False),
    **dict.fromkeys(("false", "f", "no", "n", "0", "falsch", "nein", "faux", "non"), False),
    **dict.fromkeys(("falso", "onwaar", "nee", "não"), False),
}
_STATES = {"deleted": True, "removed": True, "active": False, "not deleted": False}
_PADDING = re.compile(r"(?<=\d)[.,]0+$")  # a column with gaps becomes 1.0 and 0.0 in pandas
_EPOCH_YEAR = 1970


def read_flag(cell: RawCell) -> bool | None:
    if is_no_value(cell):
        return None
    if (flag := _WORDS.get(_PADDING.sub("", (read_text(cell) or "").lower()))) is None:
        raise Unreadable("is not true or false")
    return flag


def read_deleted(cell: RawCell) -> bool | None:
    """A flag, or the time of deletion. Databases write "no time" as their first or last day."""
    if (state := _STATES.get(shown(cell).lower())) is not None:
        return state
    try:
        return read_flag(cell)
    except Unreadable:
        for order in ("dmy", "mdy"):
            try:
                moment = read_moment(order, UTC, UTC, cell)
            except Unreadable:
                continue
            return moment is not None and _EPOCH_YEAR < moment.year < date.max.year
    raise Unreadable("is not true, false or a time of deletion")


def read_status(cell: RawCell) -> bool | None:
    """True if it says that the fund is deleted. Any other status leaves that open."""
    return _STATES.get(shown(cell).lower()) or None


def any_flag(*flags: bool | None) -> bool | None:
    return max((flag for flag in flags if flag is not None), default=None)


def rollover_due(is_rollover: bool | None, count: int | None, periods: int | None) -> bool | None:
    """A file that leaves out the limit does not show that it was reached."""
    return is_rollover and (periods is None or (count or 0) < periods)
