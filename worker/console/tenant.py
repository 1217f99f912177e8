"""Where a mirror of a Zuora tenant stands. Syncing it, and its switch for writes."""

from starlette.responses import Response

from tasks.actions.schedule import preview_sweep, schedules
from tasks.processes.status import list_processes
from tasks.tenant.state import set_writes
from tasks.tenant.sync import start_sync
from worker.console.guard import Routes
from worker.console.visit import Visit, see

routes = Routes()

_LISTED_SYNCS = 5


@routes.get("/tenant")
def _show(visit: Visit) -> Response:
    syncs, _ = list_processes(visit.runtime, visit.caller, kind="sync", page_size=_LISTED_SYNCS)
    return visit.page("tenant", syncs=syncs)


@routes.post("/tenant/sync")
def _sync(visit: Visit) -> Response:
    process_id = start_sync(visit.runtime, visit.caller, full=bool(visit.text("full")))
    return see(f"/processes/{process_id}")


@routes.get("/tenant/writes", "operate")
def _preview_writes(visit: Visit) -> Response:
    if not visit.tenant:
        return see("/tenant")
    [schedule] = schedules(visit.runtime, visit.caller)
    sweep = preview_sweep(visit.runtime, visit.caller) if schedule.on else None
    return visit.confirmation("writes", preview=sweep)


@routes.post("/tenant/writes/on")
def _turn_on(visit: Visit) -> Response:
    set_writes(visit.runtime, visit.caller_once, on=True)
    return see("/tenant")


@routes.post("/tenant/writes/off")
def _turn_off(visit: Visit) -> Response:
    set_writes(visit.runtime, visit.caller, on=False)
    return see("/tenant")
