"""The application, and the server that runs it."""

import os
import socket
from types import FrameType

import structlog
import uvicorn
from fastapi import FastAPI

from models.errors import Unavailable
from tasks.clients import list_clients
from tasks.runtime import Runtime
from worker.console import mount_console

_DRAIN_SECONDS = 5

_log = structlog.get_logger()


def create_app(runtime: Runtime) -> FastAPI:
    app = FastAPI(docs_url=None, redoc_url=None)
    app.state.runtime = runtime
    mount_console(app, runtime)
    return app


def run_api(runtime: Runtime, host: str, port: int) -> None:
    """Serve until SIGTERM or Ctrl-C, let the requests in hand finish, and return."""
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
    server, clients = _Server(config), list_clients(runtime)
    with server.capture_signals(), _listen(host, port) as listener:
        url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        _log.info("api ready", url=url, docs=f"{url}/docs", console=f"{url}/console")
        if all(client.revoked_at for client in clients):
            _log.warning("Nobody can sign in yet. Run `fundsweep client create NAME` for a client.")
        server.run([listener])


class _Server(uvicorn.Server):
    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # Uvicorn's own would raise the signal again once it has stopped, and so never return.
        self.force_exit, self.should_exit = self.should_exit, True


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
