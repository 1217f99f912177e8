"""Routes for an entity that mirrors a Zuora tenant."""

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool

from tasks.tenant.connect import connect
from tasks.tenant.reconcile import reconcile
from tasks.tenant.state import set_writes, tenant_state
from tasks.tenant.sync import get_sync, start_sync
from worker import tenant as documents
from worker.api import tenant_bodies as bodies
from worker.api.access import TheCaller, TheRuntime
from worker.api.openapi import described
from worker.api.parsing import read_body
from worker.api.processes import POLL_AGAIN, preferred_wait
from worker.api.replies import JsonReply
from worker.documents import Document

routes = APIRouter(prefix="/v1/tenant", tags=["Tenant"])


@routes.get("", **described({200: bodies.Tenant}))
def get_tenant(runtime: TheRuntime, caller: TheCaller) -> JsonReply:
    """The connection, the last sync, calls in doubt and any pause. It calls no tenant."""
    return JsonReply(documents.state_document(tenant_state(runtime, caller)))


@routes.post("/connect", **described({200: bodies.Tried}, bodies.EmptyRequest, optional=True))
async def try_tenant(request: Request, runtime: TheRuntime, caller: TheCaller) -> JsonReply:
    """Try each kind of read for a mirror. Only the command line makes an entity one."""
    await read_body(request, bodies.EmptyRequest)

    def act() -> Document:
        return documents.connected_document(connect(runtime, caller), tenant_state(runtime, caller))

    return JsonReply(await run_in_threadpool(act))


@routes.post(
    "/sync", **described({200: bodies.Sync, 202: bodies.Sync}, bodies.SyncRequest, optional=True)
)
async def sync_tenant(request: Request, runtime: TheRuntime, caller: TheCaller) -> JsonReply:
    """Bring the mirror up to date, on the workers. It waits only if asked to."""
    body = await read_body(request, bodies.SyncRequest)
    process_id = await run_in_threadpool(start_sync, runtime, caller, full=body.full)
    seconds = preferred_wait(request, 0)
    await request.app.state.waiting.for_process(process_id, seconds)
    sync = await run_in_threadpool(get_sync, runtime, caller, process_id)
    if seconds and sync.process.finished:
        return JsonReply(documents.sync_document(sync))
    elsewhere = {"Location": f"/v1/tenant/sync/{process_id}"} | POLL_AGAIN
    return JsonReply(documents.sync_document(sync), 202, elsewhere)


@routes.get("/sync/{id}", **described({200: bodies.Sync}))
def get_tenant_sync(id: str, runtime: TheRuntime, caller: TheCaller) -> JsonReply:
    """A sync's counts so far, or those of an expiry run's. Unfinished, it has Retry-After."""
    sync = get_sync(runtime, caller, id)
    headers = None if sync.process.finished else POLL_AGAIN
    return JsonReply(documents.sync_document(sync), headers=headers)


@routes.post("/writes", **described({200: bodies.Tenant}, bodies.WritesRequest))
async def set_tenant_writes(request: Request, runtime: TheRuntime, caller: TheCaller) -> JsonReply:
    """Allow or stop depleting in the tenant. Zuora has no undo."""
    body = await read_body(request, bodies.WritesRequest)
    state = await run_in_threadpool(set_writes, runtime, caller, on=body.enabled)
    return JsonReply(documents.state_document(state))


@routes.post(
    "/reconcile", **described({200: bodies.Reconciliation}, bodies.EmptyRequest, optional=True)
)
async def reconcile_tenant(request: Request, runtime: TheRuntime, caller: TheCaller) -> JsonReply:
    """Compare every fund with the tenant, and change nothing. The reply waits for the last."""
    await read_body(request, bodies.EmptyRequest)
    found = await run_in_threadpool(reconcile, runtime, caller)
    return JsonReply(documents.reconciliation_document(found))
