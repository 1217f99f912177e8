"""Routes that bring funds in, and those for the record of imports and their conflicts."""

from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from fastapi.concurrency import run_in_threadpool

from tasks.ledger.conflicts import dismiss_conflicts, open_conflicts
from tasks.ledger.importing import import_list
from tasks.ledger.importing.findings import OMISSION_HEADERS
from tasks.ledger.importing.records import get_import, import_omissions, list_imports
from tasks.ledger.importing.undo import preview_undo, undo_import
from worker import records
from worker.api import import_bodies as bodies
from worker.api.access import TheCaller, TheRuntime
from worker.api.formats import AskedFormat, download
from worker.api.openapi import described
from worker.api.parsing import read_body
from worker.api.patience import patiently
from worker.api.replies import JsonReply
from worker.documents import import_document, stream_document
from worker.downloads import Download
from worker.files.writing import MEDIA_TYPES

routes = APIRouter(prefix="/v1", tags=["Imports"])


@routes.post("/prepaid-balance-funds", **described({200: bodies.Imported}, bodies.FundsRequest))
async def import_funds(request: Request, runtime: TheRuntime, caller: TheCaller) -> JsonReply:
    """Create or update up to 1,000 funds by the import rules. An invalid one refuses them all."""
    body = await read_body(request, bodies.FundsRequest)
    rows = await run_in_threadpool(body.rows, runtime.timezone)
    summary = await patiently(import_list, runtime, caller, rows, body.options())
    summary.warnings += body.warnings()
    return JsonReply(import_document(summary) | {"dryRun": body.dry_run})


@routes.get("/imports", **described({200: bodies.ImportList}))
def list_fund_imports(
    runtime: TheRuntime,
    caller: TheCaller,
    page_size: Annotated[int, Query(alias="pageSize")] = 20,
    cursor: str | None = None,
) -> JsonReply:
    """The imports, newest first."""
    found, more = list_imports(runtime, caller, page_size=page_size, cursor=cursor)
    return JsonReply(records.page_of("data", map(records.record_document, found), more))


@routes.get("/imports/{id}", **described({200: bodies.ImportRecord}))
def get_fund_import(id: str, runtime: TheRuntime, caller: TheCaller) -> JsonReply:
    """Who imported what, and the counts."""
    return JsonReply(records.record_document(get_import(runtime, caller, id)))


@routes.get(
    "/imports/{id}/report", **described({200: bodies.ImportReport}, also=MEDIA_TYPES.values())
)
async def report_fund_import(
    id: str, runtime: TheRuntime, caller: TheCaller, format: AskedFormat
) -> Download:
    """Every row that was left out and every absent fund. JSON unless another format is asked."""

    def as_json(rows: Iterator[Any]) -> Iterator[bytes]:
        documents = (dict(zip(OMISSION_HEADERS, row, strict=True)) for row in rows)
        return stream_document({"success": True}, "rows", documents)

    rows = import_omissions(runtime, caller, id)
    return download("import-report", format or "json", OMISSION_HEADERS, rows, as_json)


@routes.post("/imports/{id}/undo", **described({200: bodies.Undone}, bodies.UndoRequest))
async def undo_fund_import(
    id: str, request: Request, runtime: TheRuntime, caller: TheCaller
) -> JsonReply:
    """Withdraw the funds that an import made, and put back those that it changed."""
    body = await read_body(request, bodies.UndoRequest)
    if body.dry_run:
        undo = await run_in_threadpool(preview_undo, runtime, caller, id)
    else:
        undo = await run_in_threadpool(undo_import, runtime, caller, id, body.reason)
    return JsonReply(records.undo_document(undo, dry_run=body.dry_run))


@routes.get("/conflicts", **described({200: bodies.ConflictList}, also=MEDIA_TYPES.values()))
async def list_conflicts(runtime: TheRuntime, caller: TheCaller, format: AskedFormat) -> Download:
    """The open conflicts, by fund ID. JSON unless another format is asked for."""

    def as_json(rows: Iterator[Any]) -> Iterator[bytes]:
        return stream_document({"success": True}, "conflicts", map(records.conflict_document, rows))

    rows = open_conflicts(runtime, caller)
    return download("conflicts", format or "json", records.CONFLICT_HEADERS, rows, as_json)


@routes.post(
    "/conflicts/dismiss", **described({200: bodies.ConflictsDismissed}, bodies.ConflictsRequest)
)
async def dismiss_fund_conflicts(
    request: Request, runtime: TheRuntime, caller: TheCaller
) -> JsonReply:
    """Keep the stored figures, and lift the holds that the conflicts placed."""
    body = await read_body(request, bodies.ConflictsRequest)
    ids = await patiently(dismiss_conflicts, runtime, caller, body.fund_ids, body.reason)
    return JsonReply(records.dismissal_document(ids))
