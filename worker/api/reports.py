"""Routes for the breakage report, the roll-forward, the journal and the fund export."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request

from models.dates import checked_date
from models.errors import Invalid
from models.period import checked_period
from tasks.books.report import Only
from tasks.ledger.export import EXPORT_HEADERS, ExportFilter, export_funds
from worker import statements
from worker.api import period_bodies as bodies
from worker.api import replies
from worker.api.access import TheCaller, TheRuntime
from worker.api.errors import BAD_QUERY
from worker.api.formats import AskedFormat, asked_format, day, download
from worker.api.openapi import described
from worker.documents import stream_document
from worker.downloads import Download, download_statement
from worker.files.journal_layouts import XERO_TAX_RATE
from worker.files.writing import MEDIA_TYPES
from worker.rejected import Rejected

routes = APIRouter(prefix="/v1", tags=["Reports"])


async def _period(
    first: Annotated[str | None, day("from", "The first posting date.")] = None,
    last: Annotated[str | None, day("to", "The last posting date, included.")] = None,
    month: Annotated[str | None, Query(description="YYYY-MM, in place of from and to.")] = None,
) -> tuple[date, date]:
    try:
        return checked_period(first, last, month)
    except Invalid as error:
        raise Rejected(BAD_QUERY, str(error)) from None


async def _only(
    account_id: Annotated[str | None, Query(alias="accountId")] = None,
    product: str | None = None,
    currency: str | None = None,
) -> Only:
    return Only(account_id, product, currency)


Period = Annotated[tuple[date, date], Depends(_period)]
_Only = Annotated[Only, Depends(_only)]


@routes.get("/reports/breakage", **described({200: replies.Report}, also=MEDIA_TYPES.values()))
async def report_breakage(
    runtime: TheRuntime,
    caller: TheCaller,
    format: AskedFormat,
    days: Period,
    only: _Only,
    by: Literal["month", "day", "account", "product", "fund"] = "month",
) -> Download:
    """Breakage per currency, net of reversals. JSON unless another format is asked for."""
    statement = statements.breakage_statement(runtime, caller, *days, by, only)
    return download_statement(statement, format or "json")


@routes.get(
    "/reports/rollforward", **described({200: bodies.RollForward}, also=MEDIA_TYPES.values())
)
async def report_roll_forward(
    runtime: TheRuntime,
    caller: TheCaller,
    format: AskedFormat,
    days: Period,
    only: _Only,
    by: Literal["total", "month", "account", "product", "fund"] = "total",
) -> Download:
    """Deferred revenue: opening + funded - used - breakage - voided + adjusted = closing."""
    statement = statements.roll_forward_statement(runtime, caller, *days, by, only)
    return download_statement(statement, format or "json")


@routes.get("/reports/journal", **described({200: bodies.Journal}, also=MEDIA_TYPES.values()))
async def report_journal(
    request: Request,
    runtime: TheRuntime,
    caller: TheCaller,
    days: Period,
    format: Annotated[
        Literal["json", "csv", "xlsx", "jsonl", "netsuite", "xero", "quickbooks"] | None,
        Query(description="A type of file, or CSV in a general ledger's layout."),
    ] = None,
    currency: str | None = None,
    everything: Annotated[
        bool, Query(alias="all", description="Also funding, usage, adjustments and other voids.")
    ] = False,
    tax_rate: Annotated[str, Query(alias="taxRate", description="For Xero.")] = XERO_TAX_RATE,
) -> Download:
    """The entries for breakage and escheat: one journal per month and currency."""
    statement = statements.journal_statement(
        runtime, caller, *days, currency=currency, everything=everything, tax_rate=tax_rate
    )
    return download_statement(statement, format or await asked_format(request) or "json")


@routes.get(
    "/exports/prepaid-balance-funds", **described({200: replies.Export}, also=MEDIA_TYPES.values())
)
async def export_fund_data(
    runtime: TheRuntime,
    caller: TheCaller,
    format: AskedFormat,
    account_id: Annotated[str | None, Query(alias="accountId")] = None,
    end_from: Annotated[str | None, day("endFrom", "End Date on or after this.")] = None,
    end_to: Annotated[str | None, day("endTo", "End Date on or before this.")] = None,
    min_balance: Annotated[Decimal | None, Query(alias="minBalance")] = None,
    remaining: Annotated[bool, Query(description="Only funds with a balance.")] = False,
) -> Download:
    """The fund data source, ordered by ID. CSV unless another format is asked for."""
    only = ExportFilter(
        account_id,
        None if end_from is None else checked_date("endFrom", end_from),
        None if end_to is None else checked_date("endTo", end_to),
        min_balance,
        remaining,
    )

    def as_json(rows: Iterator[Any]) -> Iterator[bytes]:
        funds = (dict(zip(EXPORT_HEADERS, row, strict=True)) for row in rows)
        return stream_document({"success": True}, "funds", funds)

    rows = export_funds(runtime, caller, only)
    return download("funds", format or "csv", EXPORT_HEADERS, rows, as_json)
