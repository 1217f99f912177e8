"""The auditor's pack: one workbook, whose first sheet shows that the others agree."""

from collections.abc import Iterator
from datetime import date, datetime
from functools import partial
from types import SimpleNamespace
from typing import Any

from models.money import EXACT
from tasks.books.closes import Close
from tasks.books.pack import Figures, pack_parts, ties
from tasks.core.caller import Caller
from tasks.core.runtime import Runtime
from worker import statements
from worker.files.sheets import Column, Sheet
from worker.log_words import details
from worker.statements import CURRENCY, NOTHING_POSTED, Scope, Statement

_MAX_LOGGED_ITEMS = 20

_OPEN_ITEMS = (
    Column("kind", "Kind"),
    Column("subject", "Fund or process"),
    *statements.ACCOUNT,
    CURRENCY,
    Column("value", "Value", "none"),
    Column("detail", "Detail"),
)
_LOG = tuple(Column(name, name.title()) for name in ("time", "type", "actor", "entity", "details"))
_TIES = (
    Column("what", "Check"),
    CURRENCY,
    Column("here", "Roll-forward", "none"),
    Column("there", "Other figure", "none"),
    Column("difference", "Difference", "none"),
    Column("result", "Result"),
)
_METHOD = (
    "Breakage is recognised when a fund expires and its further use is remote "
    "(ASC 606-10-55-48, IFRS 15 B46).",
    "Unclaimed property is voided as escheat, and is never revenue. No exchange rate is applied.",
    "What is dated in a closed period is posted on the first open day.",
)


def pack_statement(runtime: Runtime, caller: Caller, first: date, last: date) -> Statement:
    scope = Scope(runtime, caller, first, last)
    return Statement(scope.file_name("pack"), pack_parts(*scope), {"xlsx": partial(_encode, scope)})


def _encode(scope: Scope, parts: Iterator[Any]) -> Iterator[bytes]:
    from worker.files.xlsx_writing import encode_workbook

    return encode_workbook(partial(_fill, scope, parts))


def _fill(scope: Scope, parts: Iterator[Any], book: Any) -> None:
    notes = scope.notes()
    figures: Figures = next(parts)

    def sheet(name: str, title: str) -> Sheet:
        return Sheet(book, name, title, notes)

    def next_list() -> Iterator[Any]:
        return iter(parts.__next__, None)

    summary = sheet("Summary", "Prepaid funds: period-end pack")
    sheet("Roll-forward", "Deferred revenue roll-forward by month").listing(
        statements.roll_forward_columns("month"), figures.months, NOTHING_POSTED
    )
    for name, lines in (("Journal", figures.journal), ("Full journal", figures.whole_journal)):
        title = statements.journal_title(everything=name != "Journal")
        sheet(name, title).listing(statements.JOURNAL_COLUMNS, lines, NOTHING_POSTED)
    by_fund = sheet("Breakage by fund", "Breakage by fund").listing(
        statements.for_people(statements.breakage_columns("fund")), next_list(), NOTHING_POSTED
    )
    sheet("Loose ends", "Loose ends, as they are now").listing(
        _OPEN_ITEMS, next_list(), "There are none."
    )
    entries = (
        SimpleNamespace(
            **event._asdict() | {"time": _local(scope, event.time)}, details=_words(event.data)
        )
        for event in next_list()
    )
    sheet("Log", "The log, from the period's first day until now").listing(
        _LOG, entries, "There are no entries."
    )
    _summarise(summary, scope, figures, {c: sums["recognized"] for c, sums in by_fund.items()})


def _summarise(sheet: Sheet, scope: Scope, figures: Figures, by_fund: dict[str, Any]) -> None:
    checks = [
        SimpleNamespace(
            **tie._asdict(),
            difference=EXACT.subtract(tie.here, tie.there),
            result="Ties" if tie.here == tie.there else "DOES NOT TIE",
        )
        for tie in ties(figures, by_fund)
    ]
    if any(check.difference for check in checks):
        sheet.say("The figures do not tie. Run `fundsweep verify` before using them.", "heading")
    totals = [row._replace(group="Prepaid funds") for row in figures.totals]
    columns = Column("group", "Balance"), *statements.roll_forward_columns("total")
    sheet.section("Deferred revenue", columns, totals)
    sheet.section("Checks", _TIES, checks)
    sheet.say("Closes", "heading")
    for line in [line for close in figures.closes for line in _told(scope, close)] or ["None."]:
        sheet.say(line, "body")
    sheet.say("")
    sheet.say("Method", "heading")
    for line in _METHOD:
        sheet.say(line, "body")


def _told(scope: Scope, close: Close) -> Iterator[str]:
    forced = " with --force" if close.forced else ""
    yield (
        f"Entity {close.entity} was closed through {close.through}{forced} by {close.closed_by} "
        f"on {_local(scope, close.closed_at):%Y-%m-%d %H:%M}."
    )
    for end in close.loose_ends:
        value = "; ".join(f"{currency} {amount:,f}" for currency, amount in end.value.items())
        yield f"    {end.words} at that time: {end.count:,}{value and f' ({value})'}"
    if close.reopened_at:
        when = f"{_local(scope, close.reopened_at):%Y-%m-%d %H:%M}"
        yield f"    Reopened by {close.reopened_by} on {when}: {close.reopen_reason}"


def _local(scope: Scope, moment: datetime) -> datetime:
    return moment.astimezone(scope.runtime.timezone).replace(tzinfo=None)


def _words(data: dict[str, Any]) -> str:
    return "; ".join(f"{label}: {said}" for label, said in details(data, _MAX_LOGGED_ITEMS))
