"""Warnings that count rows, and columns that are not imported but change what a row means."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple, get_args

from models.fund_row import HEADERS, FundRow
from models.text import count_of, quoted
from worker.files.cells import RawCell, Unreadable, is_no_value, shown
from worker.files.fund_table import FundCells, FundTable
from worker.files.headers import field_of, squashed
from worker.files.numbers import Mark, read_number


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
    header: str  # a pattern for it, squashed
    shows: Callable[[str], object]
    message: str  # follows the header
    needs_balance: bool = True


_is_set = re.compile(r"(?!(?:0(?:[.,]0*)?(?:e-\d+)?|f|false|n|no|falsch|faux)$)", re.I).match
_GONE = "delet|cancel|void|refund|revers|remov|archiv|escheat|writ(?:e|ten).?off"
_OWN = "(?:prepaidbalancefund|fund)?"
_HOLD = "A balance that is left will expire: hold or void such funds if it is not revenue."
_VOID = "To keep it out of revenue, add it to the Balance and use `fundsweep void`."
_ROLLOVER = _Sign(
    r".*rollover(?:count|periods|enabled|validityperiodenddate)?",
    _is_set,
    "is set in {rows}, but no Is Rollover column says which funds will roll over. "
    "Add it, or they will expire.",
)
# A column has the first sign that its header fits.
_SIGNS = (
    _Sign(
        f"{_OWN}rolledover",
        _is_set,
        f"is above 0 in {{rows}}. What has left for another fund counts as used. {_VOID}",
        needs_balance=False,
    ),
    _Sign(
        f"{_OWN}voided",
        _is_set,
        "is above 0 in {rows}, but a file voids nothing: in a new fund, that counts as used. "
        + _VOID,
        needs_balance=False,
    ),
    _Sign(
        f"{_OWN}holdreason",
        bool,
        "is given in {rows}, but a file places no hold. Use `fundsweep hold`.",
    ),
    _ROLLOVER,
    _Sign(
        r".*(?:status|state|changetype)",
        re.compile(rf"(?!not )(?:.*[ _])?(?:{_GONE})", re.IGNORECASE).match,
        f"is not imported, but suggests that the fund is gone in {{rows}}. {_HOLD}",
    ),
    _Sign(
        rf"{_OWN}done|(?!(?:is)?not).*(?:delet|remov|cancell?|refund|archiv|revers)ed(?:at|\d)?",
        _is_set,
        f"is not imported, but is set in {{rows}}. {_HOLD}",
    ),
    _Sign(
        f"{_OWN}(?:is)?active",
        lambda text: not _is_set(text),
        f"is not imported, but is false in {{rows}}. {_HOLD}",
    ),
)
_UNBILLED = (
    "A lapsed fund's Total Billed is below its Funding Price in {rows}. Breakage is a share of "
    "the price: hold such funds if the rest will not be billed."
)
# Columns that may give a fund's terms. Reading them unasked would change stored funds.
_TERMS = {
    "currency": r"(?!.*(?:home|reporting)).*currency(?:code|isocode)?|währung|devise|moneda",
    "uom": r"(?:prepaidbalance|vpsummary|validityperiodsummary)uom|.*prepaiduom",
    "kind": r".*(?:commitmenttype|prepaymentunittype)",
    "billing_timing": r".+billingtiming",
    "entity": r"entity(?:name)?|.+entityid",
    "org": r"(?:account)?(?:org|organi[sz]ation)(?:id|name|label)?",
}
_RELATED = re.compile(
    r"account|product|rateplan|subscription|source|prepaidbalance(?!fund)|vpsummary|validity"
    r"|billto|soldto|parent|order|amendment|invoice|charge"
)


class Signs:
    """Counts the funds of which a column that is not imported says more."""

    def __init__(self, table: FundTable, today: date) -> None:
        self._today = today
        self._signs: list[tuple[int, str, _Sign]] = []
        self._billed: int | None = None
        for place, header in enumerate(map(shown, table.header)):
            if field_of(header) == ("deleted", 0):
                continue
            name = squashed(header)
            if re.fullmatch(f"{_OWN}totalbilled", name):
                self._billed = place
            sign = next((each for each in _SIGNS if re.fullmatch(each.header, name)), None)
            if sign is None or (sign is _ROLLOVER and "rollover_due" in table.columns):
                continue
            # A product that is no longer sold says nothing of the funds that were.
            if not name.startswith("product") or sign is _ROLLOVER:
                self._signs.append((place, f"{quoted(header)} {sign.message}", sign))

    def note(self, part: FundCells, funds: Sequence[FundRow], tally: Tally) -> None:
        for place, message, sign in self._signs:
            cells = part.columns[place]
            found = {
                each for each in set(cells) if not is_no_value(each) and sign.shows(shown(each))
            }
            for fund, cell in zip(funds, cells, strict=True) if found else ():
                if cell in found and (fund.balance or not sign.needs_balance) and not fund.deleted:
                    tally.add(message, f"row {fund.row}: {quoted(shown(cell))}")
        if self._billed is not None:
            for fund, cell in zip(funds, part.columns[self._billed], strict=True):
                if self._is_unbilled(fund, cell):
                    tally.add(_UNBILLED, f"row {fund.row}: {quoted(shown(cell))}")

    def _is_unbilled(self, fund: FundRow, billed: RawCell) -> bool:
        if fund.deleted or not (fund.balance and fund.price and fund.end_date):
            return False
        if fund.end_date > self._today:
            return False
        for mark in get_args(Mark):
            with suppress(Unreadable):
                return (amount := read_number(mark, billed)) is not None and amount < fund.price
        return False


def header_warnings(table: FundTable) -> Iterator[str]:
    unread: list[RawCell] = [cell for cell in table.header if not field_of(str(cell))]
    names = {squashed(str(cell)): quoted(cell) for cell in unread}
    for field, pattern in _TERMS.items():
        found = next((names[name] for name in names if re.fullmatch(pattern, name)), None)
        if found and field not in table.columns:
            yield (
                f"The column {found} was not read. "
                f"If it holds for the funds, rename it {HEADERS[field]}."
            )
    for name, header in names.items():
        if "delet" in name and not _RELATED.match(name) and "deleted" not in table.columns:
            yield f"The column {header} was not read. If it marks deleted funds, rename it Deleted."
