"""The breakage report, roll-forward and journal in each format, for every front end."""

import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from datetime import date
from functools import partial
from typing import Any, NamedTuple

from models.errors import Invalid
from models.text import checked_text, quoted
from tasks.books.closes import closed_days, closed_through
from tasks.books.journal import journal
from tasks.books.report import EVERYTHING, Only, breakage_detail
from tasks.books.rollforward import roll_forward
from tasks.core.caller import Caller
from tasks.core.database import database_now
from tasks.core.runtime import Runtime
from worker.documents import Document, stream_document, stream_report
from worker.files.journal_layouts import LAYOUTS, XERO_TAX_RATE, encode_layout
from worker.files.sheets import Column, Sheet
from worker.files.writing import encode_table

Encoder = Callable[[Iterator[Any]], Iterator[bytes]]

CURRENCY = Column("currency", "Currency")
NAMES = Column("account_name", "Account name"), Column("account_number", "Account number")
ACCOUNT = Column("account_id", "Account"), *NAMES
JOURNAL_COLUMNS = (
    Column("journal", "Journal"),
    Column("date", "Date"),
    Column("account", "Account"),
    CURRENCY,
    Column("debit", "Debit", "sum"),
    Column("credit", "Credit", "sum"),
    Column("memo", "Memo"),
    Column("entity", "Entity"),
)
_MOVES = {
    "funded": "Funded",
    "used": "Less used",
    "breakage": "Less breakage",
    "voided": "Less voided",
    "adjusted": "Adjusted",
}
_DETAIL = {"account": NAMES, "fund": ACCOUNT}
_OF_FUND = (
    Column("product", "Product"),
    Column("accounting_date", "Accounting date"),
    Column("posting_date", "Posting date"),
)
NOTHING_POSTED = "Nothing was posted on these days."


class Statement(NamedTuple):
    name: str  # for its file; it holds no text of a user's
    rows: Generator[Any, None, None]  # nothing is read until these are
    encoders: dict[str, Encoder]

    def encoder(self, format: str) -> Encoder:
        if format not in self.encoders:
            raise Invalid(f"This comes as {', '.join(self.encoders)}, not {quoted(format)}.")
        return self.encoders[format]


class Scope(NamedTuple):
    runtime: Runtime
    caller: Caller
    first: date
    last: date

    def file_name(self, what: str) -> str:
        return f"{what}-{self.first}-to-{self.last}"

    def notes(self, only: Only = EVERYTHING) -> list[str]:
        """Whose figures these are, of which days, whether they are final, and as of when."""
        closed = closed_days(self.runtime, self.caller)
        with self.runtime.engine.connect() as connection:
            now = database_now(connection).astimezone(self.runtime.timezone)
        names = list(closed) or [self.caller.entity or "none"]
        whose = [f"{'Entity' if len(names) == 1 else 'Entities'}: {', '.join(names)}"]
        if self.caller.orgs is not None:
            whose.append(f"Orgs: {', '.join(org or '(none)' for org in self.caller.orgs)}")
        for label, value in zip(("Account", "Product", "Currency"), only, strict=True):
            whose += [] if value is None else [f"{label}: {value or '(none)'}"]
        return [
            "    ".join(whose),
            f"Period: {self.first} to {self.last}, by posting date. "
            + (open_warning(closed_through(closed), self.last) or "Closed."),
            f"Prepared {now:%Y-%m-%d %H:%M} {self.runtime.timezone} by {self.caller.actor}",
        ]


def open_warning(closed: date | None, last: date) -> str | None:
    if closed and closed >= last:
        return None
    state = f"Closed only through {closed}" if closed else "Not closed"
    return f"{state}, so these figures can still change."


def breakage_columns(by: str) -> tuple[Column, ...]:
    """Programs read a file's columns by place, so a new one goes last."""
    return (
        Column("group", by.title()),
        CURRENCY,
        Column("depletions", "Depletions", "sum"),
        Column("reversals", "Reversals", "sum"),
        Column("recognized", "Recognised", "sum"),
        *_DETAIL.get(by, ()),
        *(_OF_FUND if by == "fund" else ()),
    )


def roll_forward_columns(by: str) -> tuple[Column, ...]:
    def column(field: str, label: str, in_months: Any = "sum") -> Column:
        return Column(field, label, {"total": "none", "month": in_months}.get(by, "sum"))

    return (
        *([] if by == "total" else [Column("group", by.title())]),
        CURRENCY,
        column("opening", "Opening", "first"),
        *(column(field, label) for field, label in _MOVES.items()),
        column("closing", "Closing", "last"),
        *_DETAIL.get(by, ()),
    )


def for_people(columns: Sequence[Column]) -> list[Column]:
    """With what describes the group beside it, and the figures last."""
    return sorted(columns, key=lambda column: (column.total is not None, column is CURRENCY))


def documents_of(columns: Sequence[Column], by: str, rows: Iterable[Any]) -> Iterator[Document]:
    fields = dict(zip(_headers(columns, by), columns, strict=True))
    return ({name: getattr(row, each.field) for name, each in fields.items()} for row in rows)


def breakage_statement(
    runtime: Runtime,
    caller: Caller,
    first: date,
    last: date,
    by: str = "month",
    only: Only = EVERYTHING,
) -> Statement:
    scope, columns = Scope(runtime, caller, first, last), breakage_columns(by)

    def as_json(rows: Iterator[Any]) -> Iterator[bytes]:
        return stream_report(documents_of(columns, by, rows), by)

    # Programs written for release 1.0.0 read its groupings from the first sheet.
    plain = None if by == "fund" else by
    book = partial(_book, scope, only, "Breakage", f"Breakage by {by}", for_people(columns), plain)
    rows = breakage_detail(*scope, by, only)
    return Statement("breakage", rows, {**_tables(columns, by), "json": as_json, "xlsx": book})


def roll_forward_statement(
    runtime: Runtime,
    caller: Caller,
    first: date,
    last: date,
    by: str = "total",
    only: Only = EVERYTHING,
) -> Statement:
    scope, columns = Scope(runtime, caller, first, last), roll_forward_columns(by)
    title = "Deferred revenue roll-forward" + ("" if by == "total" else f" by {by}")
    encoders: dict[str, Encoder] = {
        **_tables(columns, by),
        "json": lambda rows: stream_document(
            {"success": True, "by": by}, "rows", documents_of(columns, by, rows)
        ),
        "xlsx": partial(_book, scope, only, "Roll-forward", title, for_people(columns), None),
    }
    return Statement(scope.file_name("rollforward"), roll_forward(*scope, by, only), encoders)


def journal_statement(
    runtime: Runtime,
    caller: Caller,
    first: date,
    last: date,
    *,
    currency: str | None = None,
    everything: bool = False,
    tax_rate: str = XERO_TAX_RATE,
) -> Statement:
    scope, tax_rate = Scope(runtime, caller, first, last), checked_text("Tax rate", tax_rate)

    def lines() -> Generator[Any, None, None]:
        yield from journal(*scope, currency=currency, everything=everything)

    title, only = journal_title(everything=everything), Only(currency=currency)
    encoders: dict[str, Encoder] = {
        **_tables(JOURNAL_COLUMNS, ""),
        "json": lambda rows: stream_document(
            {"success": True}, "lines", documents_of(JOURNAL_COLUMNS, "", rows)
        ),
        "xlsx": partial(_book, scope, only, "Journal", title, JOURNAL_COLUMNS, None),
        **{layout: partial(encode_layout, layout, tax_rate) for layout in LAYOUTS},
    }
    return Statement(scope.file_name("journal"), lines(), encoders)


def journal_title(*, everything: bool) -> str:
    return (
        f"Journal of {'all that moved deferred revenue' if everything else 'breakage and escheat'}"
    )


def _headers(columns: Sequence[Column], by: str) -> list[str]:
    """The fields' names in JSON and CSV."""
    return [
        by if each.field == "group" else re.sub("_(.)", lambda m: m[1].upper(), each.field)
        for each in columns
    ]


def _tables(columns: Sequence[Column], by: str) -> dict[str, Encoder]:
    def table(format: Any, rows: Iterator[Any]) -> Iterator[bytes]:
        cells = ([getattr(row, column.field) for column in columns] for row in rows)
        return encode_table(_headers(columns, by), cells, format)

    return {format: partial(table, format) for format in ("csv", "jsonl")}


def _book(
    scope: Scope,
    only: Only,
    name: str,
    title: str,
    columns: Sequence[Column],
    plain_by: str | None,
    rows: Iterator[Any],
) -> Iterator[bytes]:
    from worker.files.xlsx_writing import encode_workbook, plain_sheet

    def fill(book: Any) -> None:
        listed = rows
        if plain_by:
            as_csv = breakage_columns(plain_by)
            listed = _copied(rows, as_csv, plain_sheet(book, _headers(as_csv, plain_by)))
        sheet = Sheet(book, name, title, scope.notes(only))
        sheet.open_on_this()
        sheet.listing(columns, listed, NOTHING_POSTED)

    return encode_workbook(fill)


def _copied(
    rows: Iterator[Any], columns: Sequence[Column], add: Callable[[list[object]], None]
) -> Iterator[Any]:
    for row in rows:
        add([getattr(row, column.field) for column in columns])
        yield row
