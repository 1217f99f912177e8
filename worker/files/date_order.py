"""Whether a file puts the day or the month first."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import Literal

from models.errors import Invalid
from models.text import quoted
from worker.files.cells import RawCell, Unreadable, every_cell, shown
from worker.files.date_cells import EITHER_ORDER, ORDER_NAMES, Order, is_iso, possible_days, tidied

Style = Literal["iso", "dotted", "local"]

_start_as_iso = every_cell("....-..-.*+")
_DAY_BEFORE_TIME = re.compile(r"([0-9/.-]{6,10}) [0-2][0-9]:[0-5][0-9](?::[0-5][0-9])?").fullmatch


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
        proven = self._examples.keys() & ORDER_NAMES.keys()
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
            day = isinstance(cell, str) and _DAY_BEFORE_TIME(cell)  # times differ, but days repeat
            for finding in _findings(day[1] if day else cell):
                if finding not in self._examples:
                    where = f"row {rows[cells.index(cell)]}, {column}"
                    self._examples[finding] = f"{quoted(shown(cell))} ({where})"

    def order(self, given: Order | None) -> Order:
        found = self._examples
        proven = [order for order in ORDER_NAMES if order in found]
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


@lru_cache(maxsize=4096)
def _findings(cell: RawCell) -> list[str]:
    if isinstance(cell, date):
        if cell.day == cell.month:
            return []
        return ["swappable cell" if cell.day <= 12 else "certain cell"]
    try:
        text, _ = tidied(cell)
    except Unreadable:
        return []
    if not text or is_iso(text):
        return []
    if not (found := EITHER_ORDER.fullmatch(text)) or not (days := possible_days(found)):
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
