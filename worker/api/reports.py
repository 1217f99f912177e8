"""Routes for the breakage report and the fund export."""

from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query

from models.dates import checked_date
from tasks.books.report import breakage
from tasks.ledger.export import EXPORT_HEADERS, ExportFilter, export_funds
from worker.api import replies
from worker.api.access import TheCaller, TheRuntime
from worker.api.formats import AskedFormat, day, download
from worker.api.openapi import described
from worker.documents import report_headers, stream_document, stream_report
from worker.downloads import Download
from worker.files.writing import MEDIA_TYPES

routes = APIRouter(prefix="/v1", tags=["Reports"])


@routes.get("/reports/breakage", **described({200: replies.Report}, also=MEDIA_TYPES.values()))
async def report_breakage(
    runtime: TheRuntime,
    caller: TheCaller,
    format: AskedFormat,
    first: Annotated[str, day("from", "The first accounting date.")],
    last: Annotated[str, day("to", "The last accounting date, included.")],
    by: Literal["month", "day", "account", "product"] = "month",
) -> Download:
    """Breakage per currency, net of reversals. JSON unless another format is asked for."""
    rows = breakage(runtime, caller, checked_date("from", first), checked_date("to", last), by)
    as_json = partial(stream_report, by=by)
    return download("breakage", format or "json", report_headers(by), rows, as_json)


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
