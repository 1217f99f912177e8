"""Limits on a request's body, which hold before and after it is gunzipped.

Nothing is read until a route asks, so a request without a token costs no memory.
"""

import gzip
import io
import zlib

import anyio
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from models.errors import OverLimit
from models.text import quoted
from tasks.ledger.uploads import MAX_UPLOAD_BYTES
from worker.api.errors import MALFORMED
from worker.rejected import Rejected

_MEGABYTE = 2**20
_MAX_BODY_BYTES = _MEGABYTE
# An upload of 10 MB, and the form around it.
_MAX_CONSOLE_BODY_BYTES = 10 * _MEGABYTE + 2**16
_BODY_SECONDS = 120
# A file to import goes to disk as it arrives, unless the request is gzipped. No browser's is.
_UPLOAD_PATH = "/console/uploads"
_UPLOAD_SECONDS = 3_600


class BodyLimits:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._app(scope, Body(scope, receive) if scope["type"] == "http" else receive, send)


class Body:
    def __init__(self, scope: Scope, receive: Receive) -> None:
        self._receive, self._headers = receive, Headers(scope=scope)
        in_console = scope["path"].startswith("/console/")
        self._limit = _MAX_CONSOLE_BODY_BYTES if in_console else _MAX_BODY_BYTES
        self._seconds = _BODY_SECONDS
        if scope["path"] == _UPLOAD_PATH and "Content-Encoding" not in self._headers:
            self._limit, self._seconds = MAX_UPLOAD_BYTES + 2**16, _UPLOAD_SECONDS
        self._deadline = anyio.current_time() + self._seconds
        self._size, self._ended = 0, False

    async def __call__(self) -> Message:
        if self._ended:
            return await self._receive()
        self._check_size(int(self._headers.get("Content-Length", 0)))
        encoding = self._headers.get("Content-Encoding", "").lower()
        if encoding in ("", "identity"):
            return await self._next_part()
        if encoding not in ("gzip", "x-gzip"):
            raise Rejected(MALFORMED, f"Content-Encoding {quoted(encoding)} is not gzip.", 415)
        packed = io.BytesIO()
        while not self._ended:
            message = await self._next_part()
            packed.write(message.get("body", b""))
        if message["type"] != "http.request":
            return message
        return {**message, "body": await anyio.to_thread.run_sync(self._gunzip, packed)}

    async def _next_part(self) -> Message:
        with anyio.CancelScope(deadline=self._deadline):
            message = await self._receive()
            self._size += len(message.get("body", b""))
            self._ended = not message.get("more_body")
            self._check_size(self._size)
            return message
        raise Rejected(OverLimit.code, f"The body took over {self._seconds} s to arrive.", 408)

    def _gunzip(self, packed: io.BytesIO) -> bytes:
        packed.seek(0)
        try:
            body = gzip.GzipFile(fileobj=packed).read(self._limit + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise Rejected(MALFORMED, f"The body is not valid gzip: {error}.") from None
        self._check_size(len(body), " once gunzipped")
        return body

    def _check_size(self, size: int, when: str = "") -> None:
        if size > self._limit:
            message = f"The body is over {self._limit // _MEGABYTE} MB{when}."
            raise Rejected(OverLimit.code, message, 413)
