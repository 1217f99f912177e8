"""A cell as a file holds it, and the text in it."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date
from typing import TypeGuard

from models.errors import OverLimit
from models.text import MAX_ID_CHARS

# Only a workbook has cells that are not text.
RawCell = str | float | date

MAX_CELL_CHARS = 131_072  # the csv module's own limit
MAX_COLUMNS = 1_000
SPREADSHEET_DIGITS = 15

# Apostrophes count as part of the pattern, so that text that starts with one gets another and
# taking one off always restores the original.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@;]|[\t\r])")
_TEXT_FORMULA = re.compile(r'="([^"]*)"')
# 4.03E+31, what is left of 4,03E+31 once split at its comma, and the 1234.0 that pandas writes.
_NUMBER_ID = re.compile(r"(?:\d[.,]\d+E\+?|\d+E\+)\d+|\d+\.0", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NAME\?|(?:REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC)!)")
_BREAKS = re.compile("[\t\r\n\xa0\u202f]+")
_NULLS = {"", "NULL", "null", "\\N", "(null)", "<NA>"}  # none of them is anybody's name
_NULL_WORDS = {*map(str.lower, _NULLS), "none", "nan", "nat", "0000-00-00", "0000-00-00 00:00:00"}
_INVISIBLE = "\ufeff\u200b\u200e\u200f"


class Unreadable(Exception):
    """A cell has no certain value. The message continues a sentence that the cell begins."""


def too_large(what: str) -> OverLimit:
    return OverLimit(
        f"{what} is too large: the limits are {MAX_COLUMNS:,} columns "
        f"and {MAX_CELL_CHARS:,} characters in a cell."
    )


def every_cell(pattern: str) -> Callable[[Sequence[RawCell]], TypeGuard[Sequence[str]]]:
    """A test that a column is text in one form. One match for all its cells is the quickest."""
    matches = re.compile(rf"(?:{pattern}\n)*+", re.ASCII).fullmatch

    def test(cells: Sequence[RawCell]) -> TypeGuard[Sequence[str]]:
        try:
            lines = "\n".join([*cells, ""])  # type: ignore[list-item]
        except TypeError:
            return False
        return lines.count("\n") == len(cells) and matches(lines) is not None

    return test


_are_plain_ids = every_cell(f"(?!NULL|null)[0-9a-zA-Z_][0-9a-zA-Z_-]{{0,{MAX_ID_CHARS - 1}}}+")


def guarded(text: str) -> str:
    """`text` behind an apostrophe, if a spreadsheet could take it for a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    """`text` without the apostrophe, or the `="…"`, that kept a spreadsheet from changing it."""
    if text.startswith("'") and _FORMULA.match(text):
        return text[1:]
    if text.startswith('="') and (found := _TEXT_FORMULA.fullmatch(text)):
        return found[1]
    return text


def shown(cell: RawCell) -> str:
    """The cell as its user sees it, without the space around it."""
    if isinstance(cell, str):
        return cell.strip().strip(_INVISIBLE).strip()
    return f"{cell:.{SPREADSHEET_DIGITS}G}" if isinstance(cell, float) else str(cell)


def is_null(cell: RawCell) -> bool:
    """Empty, or a database's word for that."""
    return shown(cell) in _NULLS


def is_no_value(cell: RawCell) -> bool:
    """`is_null`, or another word for nothing. Only for a column that cannot hold names."""
    return shown(cell).lower() in _NULL_WORDS


def read_text(cell: RawCell) -> str | None:
    text = shown(cell)
    if text.startswith("#") and _SPREADSHEET_ERROR.fullmatch(text):
        raise Unreadable("is a spreadsheet error")
    return unguarded(text).strip() or None


def read_name(cell: RawCell) -> str | None:
    """Text on one line, spelled alike whichever system typed it."""
    text = read_text(cell)
    return text and unicodedata.normalize("NFC", _BREAKS.sub(" ", text))


def plain_ids(cells: Sequence[RawCell]) -> Sequence[str] | None:
    """What `read_id` gives for each cell, if none needs a closer look."""
    return cells if _are_plain_ids(cells) else None


def read_id(cell: RawCell) -> str | None:
    if isinstance(cell, str) and cell.isalnum():
        return cell
    text = read_text(cell)
    if isinstance(cell, date):
        became = "a date"
    elif (isinstance(cell, float) and not cell.is_integer()) or _NUMBER_ID.fullmatch(text or ""):
        became = "a number"
    else:
        return text
    raise Unreadable(
        f"is an ID that a spreadsheet has turned into {became}, losing its characters; "
        "export it again and open the column as text"
    )
