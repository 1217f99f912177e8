"""Warnings that count rows, and columns that are not imported but change what a row means."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from models.fund_row import HEADERS, FundRow
from models.text import count_of, quoted
from worker.files.cells import RawCell, is_null, shown
from worker.files.fund_table import FundCells, FundTable
from worker.files.headers import field_of, squashed


class Tally:
    """One warning for all the rows that share a cause, with the first as its example."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def add(self, message: str, example: str) -> None:
        """`message` has `{rows}` where the count and the example belong."""
        self._counts[message] += 1
        self._examples.setdefault(message, example)

    def warnings(self) -> Iterator[str]:
        for message, count in self._counts.items():
            example = f"{'first in ' if count > 1 else ''}{self._examples[message]}"
            yield message.replace("{rows}", f"{count_of(count, 'row')} ({example})")


class _Sign(NamedTuple):
    shows: Callable[[str], object]
    message: str
    needs_balance: bool = True


_is_set = re.compile(r"(?!(?:0(?:[.,]0*)?|f|false|n|no|falsch|faux)$)", re.IGNORECASE).match
_HOLD = "A balance that is left will expire: hold or void such funds if it is not revenue."
_SIGNS = {
    "done": _Sign(_is_set, f"Done is set in {{rows}}. {_HOLD}"),
    "rolled_over": _Sign(_is_set, f"Rolled Over is set in {{rows}}. {_HOLD}"),
    "status": _Sign(
        re.compile("delet|cancel|void|refund|revers|remov", re.IGNORECASE).search,
        f"Status, which is not imported, says that the fund is gone in {{rows}}. {_HOLD}",
    ),
    "hold_reason": _Sign(
        bool, "Hold Reason is given in {rows}, but a file places no hold. Use `fundsweep hold`."
    ),
    "voided": _Sign(
        _is_set,
        "Voided is above 0 in {rows}, but a file voids nothing: in a new fund, that counts as "
        "used. To keep it out of revenue, add it to the Balance and use `fundsweep void`.",
        needs_balance=False,
    ),
    "rollover_count": _Sign(
        _is_set,
        "Rollover Count is above 0 in {rows}, but no Is Rollover column says which funds will "
        "roll over again. Add it, or they will expire.",
    ),
}
# A fund's terms as related objects give them. Reading them unasked would change stored funds.
_TERMS = {
    "uom": r"(?:prepaidbalance|vpsummary|validityperiodsummary)uom|.*prepaiduom",
    "kind": r".*(?:commitmenttype|prepaymentunittype)",
    "billing_timing": r".+billingtiming",
    "org": r"accountorganizationid",
}
_RELATED = re.compile(
    r"account|product|rateplan|subscription|source|prepaidbalance(?!fund)|vpsummary|validity"
    r"|billto|soldto|parent|order|amendment|invoice|charge"
)


def note_signs(part: FundCells, funds: Sequence[FundRow], tally: Tally) -> None:
    """Count the funds of which a column that is not imported says more."""
    for name, sign in _SIGNS.items():
        if name not in part.cells or (name == "rollover_count" and "rollover_due" in part.cells):
            continue
        cells = part.cells[name]
        if found := {cell for cell in set(cells) if not is_null(cell) and sign.shows(shown(cell))}:
            for fund, cell in zip(funds, cells, strict=True):
                if cell in found and (fund.balance or not sign.needs_balance) and not fund.deleted:
                    tally.add(sign.message, f"row {fund.row}: {quoted(shown(cell))}")


def header_warnings(table: FundTable) -> Iterator[str]:
    unread: list[RawCell] = [cell for cell in table.header if not field_of(str(cell))]
    names = {squashed(str(cell)): quoted(cell) for cell in unread}
    for field, pattern in _TERMS.items():
        found = next((names[name] for name in names if re.fullmatch(pattern, name)), None)
        if found and field not in table.columns:
            yield (
                f"The column {found} is a related object's, and was not read. "
                f"If it holds for the funds too, rename it {HEADERS[field]}."
            )
    for name, header in names.items():
        if "delet" in name and not _RELATED.match(name) and "deleted" not in table.columns:
            yield f"The column {header} was not read. If it marks deleted funds, rename it Deleted."
