"""What goes into the auditor's pack, and the checks that its parts agree."""

from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Mapping
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any, NamedTuple

from models.money import EXACT, ZERO, add_amounts, in_currency
from tasks.actions.expiry_preview import list_expiry
from tasks.books.closes import Close, read_closes, read_stored
from tasks.books.journal import Line, account_names, read_journal
from tasks.books.loose_ends import WORDS
from tasks.books.report import read_breakage
from tasks.books.rollforward import RollRow, read_roll_forward
from tasks.core.caller import Caller
from tasks.core.log import events
from tasks.core.runtime import Runtime
from tasks.ledger.conflicts import open_conflicts
from tasks.ledger.movements import whole_ledger
from tasks.processes.progress import unresolved_failures
from tasks.processes.status import MAX_PAGE_PROCESSES, list_processes


class Figures(NamedTuple):
    totals: list[RollRow]
    months: list[RollRow]
    journal: list[Line]
    whole_journal: list[Line]
    deferred_account: str
    closes: list[Close]  # those that touch the period, oldest first
    stored: list[RollRow] | None  # what the closes stored for these days, if all are closed


class OpenItem(NamedTuple):
    kind: str
    subject: str  # a fund's ID or a process's
    account_id: str | None = None
    account_name: str | None = None
    account_number: str | None = None
    currency: str | None = None
    value: Decimal | None = None
    detail: str | None = None


class Tie(NamedTuple):
    what: str
    currency: str
    here: Decimal  # in the roll-forward
    there: Decimal


def pack_parts(
    runtime: Runtime, caller: Caller, first: date, last: date
) -> Generator[Any, None, None]:
    """`Figures`, and then three lists, each ended by None: breakage by fund, open items, the log.

    All figures are of one moment, so they tie even while work goes on.
    """
    accounts = account_names(runtime.accounts)
    with whole_ledger(runtime.engine) as connection:
        closes = [
            close
            for close in reversed(read_closes(connection, caller))
            if close.through >= first and (close.first_day or date.min) <= last
        ]
        totals = list(read_roll_forward(connection, caller, first, last))
        yield Figures(
            totals,
            list(read_roll_forward(connection, caller, first, last, "month")),
            read_journal(connection, caller, accounts, first, last),
            read_journal(connection, caller, accounts, first, last, everything=True),
            accounts["deferred"],
            closes,
            read_stored(connection, caller, first, last),
        )
        yield from read_breakage(connection, caller, first, last, "fund")
    yield None
    yield from _open_items(runtime, caller, last)
    yield None
    # The day after the least date, which has no time in UTC east of Greenwich.
    since = datetime.combine(max(first, date(1, 1, 2)), time(), runtime.timezone)
    yield from events(runtime, caller, since=since)
    yield None


def ties(figures: Figures, by_fund: Mapping[str, Decimal]) -> Iterator[Tie]:
    """Each compares the roll-forward with a figure that was worked out apart from it."""

    def deferred(lines: Iterable[Line]) -> dict[str, Decimal]:
        credited: dict[str, Decimal] = defaultdict(Decimal)
        for line in lines:
            if line.account == figures.deferred_account:
                add_amounts(credited, {line.currency: EXACT.subtract(line.credit, line.debit)})
        return credited

    booked = deferred(line for line in figures.journal if line.memo.startswith("Breakage"))
    moved = deferred(figures.whole_journal)
    for row in figures.totals:
        code = row.currency
        pairs = [
            ("Breakage, to the list by fund", row.breakage, by_fund.get(code, ZERO)),
            ("Breakage, to the journal", row.breakage, EXACT.minus(booked[code])),
            (
                "Closing less opening, to the full journal",
                EXACT.subtract(row.closing, row.opening),
                moved[code],
            ),
        ]
        if figures.stored is not None:
            stored = next((each for each in figures.stored if each.currency == code), None)
            pairs += [
                ("Breakage, to the close", row.breakage, stored.breakage if stored else ZERO),
                ("Closing, to the close", row.closing, stored.closing if stored else ZERO),
            ]
        for what, here, there in pairs:
            yield Tie(what, code, in_currency(here, code), in_currency(there, code))


def _open_items(runtime: Runtime, caller: Caller, last: date) -> Iterator[OpenItem]:
    for fund in list_expiry(runtime, caller, last):
        detail = f"Last valid on {fund.last_day}. {fund.hold_reason or ''}".strip()
        account = fund.account_id, fund.account_name, fund.account_number
        kind = WORDS[fund.left_out or "due"]
        yield OpenItem(kind, fund.fund_id, *account, fund.currency, fund.amount, detail)
    for each in open_conflicts(runtime, caller):
        named = each.account_id, each.account_name, None
        yield OpenItem(
            WORDS["conflicts"], each.fund_id, *named, each.currency, each.at_stake, each.message
        )
    for failed in unresolved_failures(runtime, caller):
        detail = f"{failed.kind}: {failed.to_requeue:,} failed"
        yield OpenItem(WORDS["failures"], failed.id, detail=detail)
    cursor = None
    while True:
        page, cursor = list_processes(
            runtime,
            caller,
            statuses=("queued", "running"),
            page_size=MAX_PAGE_PROCESSES,
            cursor=cursor,
        )
        for process in page:
            detail = f"{process.kind}: {process.pending:,} pending"
            yield OpenItem(WORDS["running"], process.id, detail=detail)
        if cursor is None:
            return
