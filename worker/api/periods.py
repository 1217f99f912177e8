"""Routes that close and reopen periods, list the closes and give the auditor's pack."""

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool

from tasks.books import close
from tasks.books.closes import list_closes
from worker.api import period_bodies as bodies
from worker.api.access import TheCaller, TheRuntime
from worker.api.openapi import described
from worker.api.parsing import read_body
from worker.api.replies import JsonReply
from worker.api.reports import Period
from worker.closes import close_preview_document, closes_document
from worker.documents import Document
from worker.downloads import Download, download_statement
from worker.files.writing import MEDIA_TYPES
from worker.pack import pack_statement

routes = APIRouter(prefix="/v1/periods", tags=["Periods"])


@routes.get("", **described({200: bodies.Closes}))
def list_periods(runtime: TheRuntime, caller: TheCaller) -> JsonReply:
    """The closes, newest first and with those that were reopened. Totals are of your orgs."""
    return JsonReply(closes_document(runtime, caller, list_closes(runtime, caller)))


@routes.post("/close", **described({200: bodies.Closes}, bodies.CloseRequest))
async def close_period(request: Request, runtime: TheRuntime, caller: TheCaller) -> JsonReply:
    """Lock every day through one that has ended, and store the totals. Not for some orgs only."""
    body = await read_body(request, bodies.CloseRequest)

    def act() -> Document:
        if body.dry_run:
            return close_preview_document(close.preview_close(runtime, caller, body.through))
        closes = close.close_period(runtime, caller, body.through, force=body.force)
        return closes_document(runtime, caller, closes)

    return JsonReply(await run_in_threadpool(act))


@routes.post("/reopen", **described({200: bodies.Closes}, bodies.ReopenRequest))
async def reopen_period(request: Request, runtime: TheRuntime, caller: TheCaller) -> JsonReply:
    """Reopen the latest close. What was moved out of it stays moved."""
    body = await read_body(request, bodies.ReopenRequest)

    def act() -> Document:
        closes = close.reopen_period(runtime, caller, body.reason, body.through)
        return closes_document(runtime, caller, closes)

    return JsonReply(await run_in_threadpool(act))


@routes.get("/pack", **described({}, also=[MEDIA_TYPES["xlsx"]]))
async def get_period_pack(runtime: TheRuntime, caller: TheCaller, days: Period) -> Download:
    """The auditor's workbook: summary, roll-forward, journal, funds, loose ends and log."""
    return download_statement(pack_statement(runtime, caller, *days), "xlsx")
