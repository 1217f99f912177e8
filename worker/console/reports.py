"""Breakage, the roll-forward and the journal: on the page, down to funds, and as files."""

from collections.abc import Generator
from contextlib import closing
from datetime import date
from decimal import Decimal
from itertools import islice
from typing import TypeVar

from starlette.responses import Response

from models.dates import DAY, month_start
from models.money import add_amounts
from models.period import checked_period, month_end
from tasks.actions.expire import latest_through
from tasks.books import report, rollforward
from tasks.books.journal import journal
from tasks.books.month_end import period_to_close
from tasks.books.report import Only, breakage_detail
from tasks.books.rollforward import roll_forward
from worker import statements
from worker.console.guard import Routes
from worker.console.saving import saved_statement
from worker.console.visit import Visit
from worker.pack import pack_statement

routes = Routes()

_LISTED_ROWS = 500
_NARROWING = ("account", "product", "no_product", "currency")

_Row = TypeVar("_Row")


@routes.get("/reports/breakage")
def _breakage(visit: Visit) -> Response:
    days, by, only = _days(visit), _by(visit), _only(visit)
    asked = visit.runtime, visit.caller, *days
    rows, more = _first(breakage_detail(*asked, by, only))
    totals: dict[str, Decimal] = {}
    for row in breakage_detail(*asked, "month", only) if more else rows:
        add_amounts(totals, {row.currency: row.recognized})
    shown = {"rows": rows, "more": more, "totals": totals, "groupings": report.GROUPINGS}
    return _page(visit, "breakage", days, by=by, **shown)


@routes.get("/reports/breakage.{format}")
def _download_breakage(visit: Visit) -> Response:
    asked = visit.runtime, visit.caller, *_days(visit), _by(visit), _only(visit)
    return saved_statement(visit, statements.breakage_statement(*asked))


@routes.get("/reports/rollforward")
def _roll_forward(visit: Visit) -> Response:
    days, by, only = _days(visit), _by(visit), _only(visit)
    asked = visit.runtime, visit.caller, *days
    rows, more = _first(roll_forward(*asked, by, only))
    totals = [] if by == "total" else list(roll_forward(*asked, "total", only))
    shown = {"rows": rows, "more": more, "totals": totals, "groupings": rollforward.GROUPINGS}
    return _page(visit, "rollforward", days, by=by, **shown)


@routes.get("/reports/rollforward.{format}")
def _download_roll_forward(visit: Visit) -> Response:
    asked = visit.runtime, visit.caller, *_days(visit), _by(visit), _only(visit)
    return saved_statement(visit, statements.roll_forward_statement(*asked))


@routes.get("/reports/journal")
def _journal(visit: Visit) -> Response:
    runtime, caller = visit.runtime, visit.caller
    period = period_to_close(runtime, caller)
    if period.latest_close:
        period = period_to_close(runtime, caller, period.latest_close.through)
    days = _days(visit, (period.first_day, period.through))
    currency, everything = visit.text("currency") or None, bool(visit.text("all"))
    lines = journal(runtime, caller, *days, currency=currency, everything=everything)
    closed = period.latest_close and period.latest_close.through >= days[1]
    return _page(visit, "journal", days, lines=lines, all=visit.text("all"), closed=closed)


@routes.get("/reports/journal.{format}")
def _download_journal(visit: Visit) -> Response:
    currency, everything = visit.text("currency") or None, bool(visit.text("all"))
    statement = statements.journal_statement(
        visit.runtime, visit.caller, *_days(visit), currency=currency, everything=everything
    )
    return saved_statement(visit, statement)


@routes.get("/reports/pack.{format}")
def _download_pack(visit: Visit) -> Response:
    pack = pack_statement(visit.runtime, visit.caller, *_days(visit))
    return saved_statement(visit, pack)


def _page(visit: Visit, name: str, days: tuple[date, date], /, **values: object) -> Response:
    period = {"from": days[0], "to": days[1]}
    chosen = any(visit.fields("from", "to", "month").values())
    narrowed = visit.fields(*_NARROWING)
    return visit.page(f"reports/{name}", period=period, chosen=chosen, only=narrowed, **values)


def _days(visit: Visit, usual: tuple[date, date] | None = None) -> tuple[date, date]:
    """By default the last twelve months, and any open ones before them."""
    first, last, month = (visit.text(name) or None for name in ("from", "to", "month"))
    if first or last or month:
        return checked_period(first, last, month)
    if usual:
        return usual
    today = latest_through(visit.runtime) + DAY
    first_open = period_to_close(visit.runtime, visit.caller).first_day
    return min(month_start(today, -11), month_start(first_open, 0)), month_end(today)


def _by(visit: Visit) -> str:
    return visit.text("by") or "month"


def _only(visit: Visit) -> Only:
    account, product, no_product, currency = visit.fields(*_NARROWING).values()
    return Only(account or None, "" if no_product else product or None, currency or None)


def _first(rows: Generator[_Row, None, None]) -> tuple[list[_Row], bool]:
    with closing(rows):
        return list(islice(rows, _LISTED_ROWS)), next(rows, None) is not None
