"""The journal as the CSV that a general ledger imports, or a refusal if it cannot hold it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal

from models.errors import Invalid, OverLimit
from models.money import EXACT
from tasks.books.journal import Line
from worker.files.writing import Cell, encode_table

XERO_TAX_RATE = "Tax Exempt"
_MAX_NETSUITE_LINES = 10_000
_MAX_NETSUITE_WHOLE_DIGITS = 10
_MAX_XERO_LINES = 300
_CENT = Decimal("0.01")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")

_Rows = Iterator[Sequence[Cell]]


def _netsuite(lines: Sequence[Line], _: str) -> _Rows:
    _require_at_most(_MAX_NETSUITE_LINES, lines, "NetSuite")
    yield (
        *("External ID", "Date", "Subsidiary", "Currency", "Memo"),
        *("Account", "Debit", "Credit", "Line Memo"),
    )
    for line in lines:
        amount = line.debit or line.credit
        if amount >= 10**_MAX_NETSUITE_WHOLE_DIGITS or EXACT.remainder(amount, _CENT):
            raise OverLimit(
                f"NetSuite takes {_MAX_NETSUITE_WHOLE_DIGITS} digits before the point and 2 after, "
                f"and journal {line.journal} has {line.currency} {amount:,f}. Ask for the other "
                "currencies one by one, and enter this one by hand from the format csv."
            )
        if amount.as_tuple().exponent < -2:  # type: ignore[operator]
            amount = amount.quantize(_CENT)
        sides = (amount, None) if line.debit else (None, amount)
        head = line.journal, _month_first(line.date), line.entity, line.currency, _narration(line)
        yield (*head, line.account, *sides, line.memo)


def _xero(lines: Sequence[Line], tax_rate: str) -> _Rows:
    if len(currencies := sorted({line.currency for line in lines})) > 1:
        raise Invalid(
            f"A Xero journal has no currency, and these are in {', '.join(currencies)}. "
            "Name the currency of your Xero organisation, as in --currency USD."
        )
    _require_at_most(_MAX_XERO_LINES, lines, "Xero")
    yield "*Narration", "*Date", "Description", "*AccountCode", "*TaxRate", "*Amount"
    for line in lines:
        day = f"{line.date.day:02} {_MONTHS[line.date.month - 1]} {line.date.year:04}"
        amount = line.debit or line.credit.copy_negate()
        yield _narration(line), day, line.memo, line.account, tax_rate, amount


def _quickbooks(lines: Sequence[Line], _: str) -> _Rows:
    yield (
        *("*JournalNo", "*JournalDate", "*AccountName"),
        *("*Debits", "*Credits", "Description", "Currency"),
    )
    for line in lines:
        sides, memo = (line.debit or None, line.credit or None), f"{line.memo} ({line.entity})"
        yield line.journal, _month_first(line.date), line.account, *sides, memo, line.currency


LAYOUTS: dict[str, Callable[[Sequence[Line], str], _Rows]] = {
    "netsuite": _netsuite,
    "xero": _xero,
    "quickbooks": _quickbooks,
}


def encode_layout(layout: str, tax_rate: str, lines: Iterable[Line]) -> Iterator[bytes]:
    """Complete, or refused, before its first chunk."""
    headers, *rows = LAYOUTS[layout](list(lines), tax_rate)
    return encode_table(list(map(str, headers)), rows, "csv")


def _narration(line: Line) -> str:
    """Xero makes one journal of the lines that share this and a date."""
    return f"{line.journal} Prepaid funds ({line.entity})"


def _month_first(day: date) -> str:
    return f"{day.month:02}/{day.day:02}/{day.year:04}"


def _require_at_most(limit: int, lines: Sequence[Line], ledger: str) -> None:
    if len(lines) > limit:
        raise OverLimit(
            f"{ledger} imports at most {limit:,} lines, and there are {len(lines):,}. "
            "Ask for fewer months, or for one entity."
        )
