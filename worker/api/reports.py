"""Routes for the breakage report and the fund export."""

from collections.abc import Callable, Generator, Iterator, Sequence
from decimal import Decimal
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request

from models.dates import checked_date
from tasks.books.report import breakage
from tasks.ledger.export import EXPORT_HEADERS, ExportFilter, export_funds
from worker.api import replies
from worker.api.access import TheCaller, TheRuntime
from worker.api.openapi import described
from worker.documents import report_headers, stream_document, stream_report
from worker.downloads import Download
from worker.files.writing import MEDIA_TYPES, encode_table

_Format = Literal["json", "csv", "xlsx", "jsonl"]

_MEDIA_TYPES: dict[_Format, str] = {"json": "application/json"}
_MEDIA_TYPES.update(MEDIA_TYPES.items())

routes = APIRouter(prefix="/v1", tags=["Reports"])


async def _asked_format(
    request: Request,
    format: Annotated[_Format | None, Query(description="Or name its type in Accept.")] = None,
) -> _Format | None:
    accept = request.headers.get("Accept", "")
    named = (each for each, media in _MEDIA_TYPES.items() if media.partition(";")[0] in accept)
    return format or next(named, None)


_AskedFormat = Annotated[_Format | None, Depends(_asked_format)]


def _day(name: str, description: str) -> Any:
    # Read as text: the framework's dates would also take a count of seconds.
    return Query(alias=name, description=description, json_schema_extra={"format": "date"})


@routes.get("/reports/breakage", **described({200: replies.Report}, also=MEDIA_TYPES.values()))
async def report_breakage(
    runtime: TheRuntime,
    caller: TheCaller,
    format: _AskedFormat,
    first: Annotated[str, _day("from", "The first accounting date.")],
    last: Annotated[str, _day("to", "The last accounting date, included.")],
    by: Literal["month", "day", "account", "product"] = "month",
) -> Download:
    """Breakage per currency, net of reversals. JSON unless another format is asked for."""
    rows = breakage(runtime, caller, checked_date("from", first), checked_date("to", last), by)
    as_json = partial(stream_report, by=by)
    return _download("breakage", format or "json", report_headers(by), rows, as_json)


@routes.get(
    "/exports/prepaid-balance-funds", **described({200: replies.Export}, also=MEDIA_TYPES.values())
)
async def export_fund_data(
    runtime: TheRuntime,
    caller: TheCaller,
    format: _AskedFormat,
    account_id: Annotated[str | None, Query(alias="accountId")] = None,
    end_from: Annotated[str | None, _day("endFrom", "End Date on or after this.")] = None,
    end_to: Annotated[str | None, _day("endTo", "End Date on or before this.")] = None,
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
    return _download("funds", format or "csv", EXPORT_HEADERS, rows, as_json)


def _download(
    name: str,
    format: _Format,
    columns: Sequence[str],
    rows: Generator[Any, None, None],
    as_json: Callable[[Iterator[Any]], Iterator[bytes]],
) -> Download:
    headers = {"Content-Type": _MEDIA_TYPES[format]}
    if format == "json":
        return Download(rows, as_json, headers)
    headers["Content-Disposition"] = f'attachment; filename="{name}.{format}"'
    return Download(rows, partial(encode_table, columns, format=format), headers)
