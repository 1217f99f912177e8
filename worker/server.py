"""The application, and the server that runs it."""

import os
import resource
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from types import FrameType
from typing import cast

import structlog
import uvicorn
from fastapi import Depends, FastAPI
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware

from models.errors import Unavailable
from tasks.access.clients import list_clients
from tasks.core.runtime import Runtime
from worker.api import (
    access,
    events,
    funds,
    imports,
    objects,
    operations,
    periods,
    processes,
    reports,
    tenant,
)
from worker.api.bodies import BodyLimits
from worker.api.envelope import Compression, Envelope
from worker.api.errors import error_reply
from worker.api.openapi import openapi_document
from worker.api.readiness import Readiness
from worker.api.waiting import Waiting
from worker.console import mount_console
from worker.downloads import Downloads

_DRAIN_SECONDS = 5
_OPEN_FILES = 10_000

_log = structlog.get_logger()


def create_app(runtime: Runtime) -> FastAPI:
    app = FastAPI(
        docs_url=None,  # the stock pages load scripts from other hosts
        redoc_url=None,
        middleware=[Middleware(Envelope), Middleware(Compression), Middleware(BodyLimits)],
        exception_handlers={HTTPException: error_reply, RequestValidationError: error_reply},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.runtime = runtime
    app.state.waiting = Waiting(runtime)
    app.state.readiness = Readiness(runtime)
    app.state.downloads = Downloads()
    app.include_router(access.routes)
    gated = processes, funds, imports, reports, periods, tenant, events, objects, operations
    for module in gated:
        app.include_router(module.routes, dependencies=[Depends(access.gate)])
    app.include_router(operations.open_routes)
    mount_console(app, runtime)
    app.openapi = cache(partial(openapi_document, app))  # type: ignore[method-assign]
    return app


def run_api(
    runtime: Runtime, host: str, port: int, announce: Callable[[str], None] | None = None
) -> None:
    """Serve until SIGTERM or Ctrl-C, let the requests in hand finish, and return.

    `announce` is given the address once the port is ours.
    """
    config = uvicorn.Config(
        create_app(runtime),
        log_config=None,
        log_level="warning",
        access_log=False,  # ours has the request's IDs, and no query string
        server_header=False,
        ws="none",
        # The sign-in limit goes by address, so believe X-Forwarded-For only from a named proxy.
        proxy_headers="FORWARDED_ALLOW_IPS" in os.environ,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
    )
    _allow_many_connections()
    server, clients = _Server(config), list_clients(runtime)
    with server.capture_signals(), _listen(host, port) as listener:
        url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        _log.info("api ready", url=url, docs=f"{url}/docs", console=f"{url}/console")
        if all(client.revoked_at for client in clients):
            _log.warning("Nobody can sign in yet. Run `fundsweep client create NAME` for a client.")
        if announce:
            announce(url)
        server.run([listener])


class _Server(uvicorn.Server):
    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # Uvicorn's own would raise the signal again once it has stopped, and so never return.
        self.force_exit, self.should_exit = self.should_exit, True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # Waiting requests get their 202 now, and with it the process to poll.
        cast(FastAPI, self.config.app).state.waiting.close()
        await super().shutdown(sockets)


def _allow_many_connections() -> None:
    """macOS starts a process with room for 256 open files, and Linux often with 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
    if 0 <= soft < wanted:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise Unavailable(
            f"Cannot listen on {host}, port {port}: {cause}. Choose another --host or --port."
        ) from None
    # Connections inherit this. Without it, a reply's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
