"""Routes that start processes, and that poll and steer them."""

import re
from collections.abc import Iterator
from typing import Annotated

import structlog
from fastapi import APIRouter, Query, Request
from fastapi.concurrency import run_in_threadpool
from sqlalchemy.exc import SQLAlchemyError

from models.dates import checked_date
from tasks.actions.dismiss import dismiss
from tasks.actions.expire import start_expiry
from tasks.actions.expiry_preview import LISTED_HEADERS, Listed, list_expiry, preview_expiry
from tasks.actions.previews import preview_requeue, preview_void
from tasks.actions.requeue import requeue
from tasks.actions.reverse import reverse
from tasks.actions.void import submit_void
from tasks.cancel import cancel
from tasks.processes import status
from tasks.processes.results import MAX_PAGE_RESULTS, result_page
from tasks.processes.submit import submit_depletion
from worker.api import replies, requests
from worker.api.access import TheCaller, TheRuntime
from worker.api.formats import AskedFormat, day, download
from worker.api.openapi import described
from worker.api.parsing import read_body
from worker.api.replies import JsonReply
from worker.documents import (
    dismissed_document,
    list_document,
    page_document,
    preview_document,
    stream_document,
)
from worker.downloads import Download
from worker.files.writing import MEDIA_TYPES

_WAIT_SECONDS = 30
_MAX_WAIT_SECONDS = 300
POLL_AGAIN = {"Retry-After": "1"}
_UNFINISHED = (replies.Process, replies.Accepted)
_STARTED = {200: replies.Process, 202: _UNFINISHED}
_STARTED_OR_SHOWN = {200: (replies.Process, replies.Outlook), 202: _UNFINISHED}

routes = APIRouter(prefix="/v1", tags=["Processes"])


@routes.post("/prepaid-balance-funds/deplete", **described(_STARTED, requests.DepleteRequest))
async def deplete_funds(request: Request, runtime: TheRuntime, caller: TheCaller) -> JsonReply:
    """Deplete up to 100 funds. Each gets its own outcome, and one's failure affects no other."""
    body = await read_body(request, requests.DepleteRequest)
    asked = runtime, caller, body.funds(), body.overrides
    return await _started(request, await run_in_threadpool(submit_depletion, *asked))


@routes.post("/prepaid-balance-funds/void", **described(_STARTED_OR_SHOWN, requests.VoidRequest))
async def void_funds(request: Request, runtime: TheRuntime, caller: TheCaller) -> JsonReply:
    """Clear what is left of funds, held or not, with no revenue, or with dryRun, preview that."""
    body = await read_body(request, requests.VoidRequest)
    named = runtime, caller, body.fund_ids
    if body.dry_run:
        return JsonReply(preview_document(await run_in_threadpool(preview_void, *named, body.date)))
    terms = body.cause, body.reason, body.date
    return await _started(request, await run_in_threadpool(submit_void, *named, *terms))


@routes.post(
    "/expiry-runs",
    **described(
        {200: (replies.Preview, replies.Process), 202: _UNFINISHED}, requests.ExpiryRequest
    ),
)
async def start_expiry_run(request: Request, runtime: TheRuntime, caller: TheCaller) -> JsonReply:
    """Deplete every lapsed fund, or with dryRun, preview that. It waits only if asked to."""
    body = await read_body(request, requests.ExpiryRequest)
    run = runtime, caller, body.through, body.account_id, body.overrides
    if body.dry_run:
        return JsonReply(preview_document(await run_in_threadpool(preview_expiry, *run)))
    return await _started(request, await run_in_threadpool(start_expiry, *run), wait_seconds=0)


@routes.get("/exports/lapsed-funds", **described({200: replies.Export}, also=MEDIA_TYPES.values()))
async def list_lapsed_funds(
    runtime: TheRuntime,
    caller: TheCaller,
    format: AskedFormat,
    through: Annotated[str, day("through", "The last day that the run would cover.")],
    account_id: Annotated[str | None, Query(alias="accountId")] = None,
    overrides: Annotated[tuple[str, ...], Query(alias="override")] = (),
) -> Download:
    """The funds behind an expiry run's preview, those left out too. CSV unless asked otherwise."""

    def as_json(rows: Iterator[Listed]) -> Iterator[bytes]:
        funds = (dict(zip(LISTED_HEADERS, row, strict=True)) for row in rows)
        return stream_document({"success": True}, "funds", funds)

    rows = list_expiry(runtime, caller, checked_date("through", through), account_id, overrides)
    return download("lapsed-funds", format or "csv", LISTED_HEADERS, rows, as_json)


@routes.get("/processes", **described({200: replies.ProcessList}))
def list_processes(
    runtime: TheRuntime,
    caller: TheCaller,
    statuses: Annotated[
        tuple[str, ...],
        Query(alias="status", description=f"Any of {', '.join(status.STATUSES)}."),
    ] = (),
    kind: str | None = None,
    page_size: Annotated[int, Query(alias="pageSize", ge=1, le=status.MAX_PAGE_PROCESSES)] = 20,
    cursor: str | None = None,
) -> JsonReply:
    """Processes, newest first, without their results."""
    wanted = [name for each in statuses for name in each.split(",")]
    page = status.list_processes(
        runtime, caller, statuses=wanted, kind=kind, page_size=page_size, cursor=cursor
    )
    return JsonReply(list_document(*page))


@routes.get("/processes/{id}", **described({200: replies.Process}))
def get_process(
    id: str,
    runtime: TheRuntime,
    caller: TheCaller,
    only: Annotated[
        str | None, Query(alias="status", pattern="^failed$", description="Only failed results.")
    ] = None,
    code: Annotated[str | None, Query(description="Only failures with this code.")] = None,
    page_size: Annotated[
        int, Query(alias="pageSize", ge=1, le=MAX_PAGE_RESULTS)
    ] = MAX_PAGE_RESULTS,
    cursor: str | None = None,
) -> JsonReply:
    """A process with a page of its results, in the order asked. Unfinished, it has Retry-After."""
    page = result_page(
        runtime, caller, id, cursor=cursor, page_size=page_size, failed_only=bool(only), code=code
    )
    return JsonReply(page_document(page), headers=None if page.process.finished else POLL_AGAIN)


@routes.post(
    "/processes/{id}/requeue",
    **described(_STARTED_OR_SHOWN, requests.RequeueRequest, optional=True),
)
async def requeue_process(
    id: str, request: Request, runtime: TheRuntime, caller: TheCaller
) -> JsonReply:
    """Try a process's failed funds again, in a new process. Each failure is re-queued once."""
    body = await read_body(request, requests.RequeueRequest)
    chosen = runtime, caller, id, body.codes or (), body.fund_ids or (), body.overrides
    if body.dry_run:
        return JsonReply(preview_document(await run_in_threadpool(preview_requeue, *chosen)))
    return await _started(request, await run_in_threadpool(requeue, *chosen))


@routes.post(
    "/processes/{id}/dismiss",
    **described({200: replies.DismissedFailures}, requests.DismissFailuresRequest),
)
async def dismiss_failures(
    id: str, request: Request, runtime: TheRuntime, caller: TheCaller
) -> JsonReply:
    """Take hopeless failures off every list and alert. The log has who did so, and why."""
    body = await read_body(request, requests.DismissFailuresRequest)
    chosen = runtime, caller, id, body.reason, body.codes or (), body.fund_ids or ()
    return JsonReply(dismissed_document(await run_in_threadpool(dismiss, *chosen)))


@routes.post("/processes/{id}/cancel", **described(_STARTED, requests.CancelRequest, optional=True))
async def cancel_process(
    id: str, request: Request, runtime: TheRuntime, caller: TheCaller
) -> JsonReply:
    """Stop a process. What has committed stays, and every other fund ends as CANCELLED."""
    await read_body(request, requests.CancelRequest)
    await run_in_threadpool(cancel, runtime, caller, id)
    process = await run_in_threadpool(status.get_process, runtime, caller, id)
    return await _started(request, process.id)


@routes.post("/processes/{id}/reverse", **described(_STARTED, requests.ReverseRequest))
async def reverse_process(
    id: str, request: Request, runtime: TheRuntime, caller: TheCaller
) -> JsonReply:
    """Undo a finished process's depletions or voids, in a new process, and hold those funds."""
    body = await read_body(request, requests.ReverseRequest)
    chosen = body.reason, body.fund_ids or ()
    return await _started(request, await run_in_threadpool(reverse, runtime, caller, id, *chosen))


async def _started(
    request: Request, process_id: str, wait_seconds: int = _WAIT_SECONDS
) -> JsonReply:
    """200 if the process finished while we waited, else 202."""
    structlog.contextvars.bind_contextvars(process_id=process_id)
    seconds = preferred_wait(request, wait_seconds)
    await request.app.state.waiting.for_process(process_id, seconds)
    elsewhere = {"Location": f"/v1/processes/{process_id}"} | POLL_AGAIN
    try:
        runtime, caller = request.app.state.runtime, request.state.caller
        page = await run_in_threadpool(result_page, runtime, caller, process_id)
    except SQLAlchemyError:
        # A 503 would say that nothing happened, and invite a second request.
        return JsonReply(replies.Accepted(success=True, processId=process_id), 202, elsewhere)
    if seconds and page.process.finished:
        return JsonReply(page_document(page))
    return JsonReply(page_document(page), 202, elsewhere)


def preferred_wait(request: Request, default: int) -> int:
    """By RFC 7240, a preference that we cannot read is passed over, and `wait` goes first."""
    prefer = ",".join(request.headers.getlist("Prefer")).lower()
    preferences = [each.partition(";")[0].strip() for each in prefer.split(",")]
    for each in preferences:
        if found := re.fullmatch(r'wait *= *"?([0-9]{1,9})"?', each):
            return min(int(found[1]), _MAX_WAIT_SECONDS)
    return 0 if "respond-async" in preferences else default
