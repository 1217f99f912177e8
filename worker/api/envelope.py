"""What surrounds every request: its IDs, its line in the log, and a reply whatever goes wrong."""

import re
import time
import uuid

import structlog
from starlette.datastructures import Headers, MutableHeaders
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from models.errors import Invalid
from worker.api.errors import error_reply
from worker.files.writing import MEDIA_TYPES

TRACK_ID_PATTERN = r"^[ !#-&(-9<-~]{0,64}$"

_GZIP_OVER_BYTES = 1_000
_NO_GZIP = re.compile(r"gzip\s*;\s*q=0(\.0*)?\s*(,|$)")
_PROBES = ("/healthz", "/readyz")
_MAX_LOGGED_PATH_CHARS = 300

_log = structlog.get_logger()


class Envelope:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request, started, status = Request(scope), time.perf_counter(), None
        state = request.state
        state.request_id, state.track_id = str(uuid.uuid4()), None
        structlog.contextvars.clear_contextvars()
        structlog.contextvars.bind_contextvars(request_id=state.request_id)

        async def stamped(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, headers = message["status"], MutableHeaders(scope=message)
                headers["Zuora-Request-Id"] = state.request_id
                if state.track_id:
                    headers["Zuora-Track-Id"] = state.track_id
                headers.setdefault("Cache-Control", "no-store")
                headers.setdefault("X-Content-Type-Options", "nosniff")
            await send(message)

        try:
            if track_id := _track_id(request.headers):
                state.track_id = track_id
                structlog.contextvars.bind_contextvars(track_id=track_id)
            await self._app(scope, receive, stamped)
        except ClientDisconnect:
            pass
        except Exception as error:
            if status is None:
                await (await error_reply(request, error))(scope, receive, stamped)
            else:
                # Left unfinished, the reply is cut off, so nobody can take it for whole.
                _log.error("reply cut off", exc_info=error)
        if status != 200 or scope["path"] not in _PROBES:
            _log.info(
                "request",
                method=request.method,
                path=scope["path"][:_MAX_LOGGED_PATH_CHARS],
                status=status,
                milliseconds=round((time.perf_counter() - started) * 1000),
            )
        return None


class Compression(GZipMiddleware):
    def __init__(self, app: ASGIApp) -> None:
        zipped = (MEDIA_TYPES["xlsx"],)
        super().__init__(app, _GZIP_OVER_BYTES + 1, compresslevel=3, exclude_content_types=zipped)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # Starlette looks only for the word, and so would take "gzip;q=0" for a yes.
        accepted = Headers(raw=scope.get("headers", [])).get("Accept-Encoding", "")
        await (self.app if _NO_GZIP.search(accepted) else super().__call__)(scope, receive, send)


def _track_id(headers: Headers) -> str:
    track_id = headers.get("Zuora-Track-Id", "")
    if not re.fullmatch(TRACK_ID_PATTERN, track_id):
        raise Invalid(
            "Zuora-Track-Id must be at most 64 printable US-ASCII characters, "
            "with no colon, semicolon or quote."
        )
    return track_id
