"""The operator's console: server-rendered pages over the same verbs as the API."""

from fastapi import FastAPI
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.responses import RedirectResponse

from models.errors import Refused
from tasks.core.runtime import Runtime
from worker.console import (
    access,
    assets,
    conflicts,
    funds,
    imports,
    log,
    month_end,
    overview,
    processes,
    reports,
    runs,
    tenant,
)
from worker.console.guard import refuse_request
from worker.console.rendering import PREFIX

_PARTS = (
    *(access, assets, overview, month_end, imports, tenant, conflicts),
    *(funds, processes, runs, reports, log),
)


def mount_console(app: FastAPI, runtime: Runtime) -> None:
    """An application of its own, so that it has its own sign-in, error pages and headers."""
    console = Starlette(
        routes=[route for part in _PARTS for route in part.routes],
        exception_handlers=dict.fromkeys((HTTPException, Refused, Exception), refuse_request),
    )
    console.state = app.state  # downloads share their limits with the API's
    console.state.runtime = runtime
    app.add_route(PREFIX, lambda _: RedirectResponse(f"{PREFIX}/"), include_in_schema=False)
    app.mount(PREFIX, console)
