"""Replies of any size, passed through a temporary file.

The database fills the file at its own speed while the reader follows behind. So a slow or
vanished reader costs disk space, and never a connection.
"""

import asyncio
import os
import tempfile
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from typing import IO, Any

import anyio
import structlog
from starlette.responses import Response
from starlette.types import Message, Receive, Scope, Send

from models.errors import OverLimit
from worker.files.writing import MEDIA_TYPES
from worker.rejected import Rejected
from worker.statements import Statement

MAX_DOWNLOADS_PER_CLIENT = 4
_MAX_FILLING = 3  # of the pool's connections; further downloads wait their turn
_STALL_SECONDS = 60
_PART_BYTES = 2**16

_log = structlog.get_logger()


class Downloads:
    """What one API process's downloads share."""

    def __init__(self) -> None:
        self.filling = anyio.CapacityLimiter(_MAX_FILLING)
        self.open: Counter[str | None] = Counter()


class Download(Response):
    """`encode(rows)` as a reply. An error in its first 64 kB still becomes an error reply."""

    def __init__(
        self,
        rows: Generator[Any, None, None],
        encode: Callable[[Iterator[Any]], Iterator[bytes]],
        headers: dict[str, str],
    ) -> None:
        self.status_code, self.background = 200, None
        self.init_headers(headers)
        self._rows, self._encode = rows, encode
        self._written: asyncio.Queue[int | None] = asyncio.Queue()  # None is the end

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        shared: Downloads = scope["app"].state.downloads
        client_id = scope["state"]["caller"].client_id
        if shared.open[client_id] >= MAX_DOWNLOADS_PER_CLIENT:
            message = f"A client may have {MAX_DOWNLOADS_PER_CLIENT} reports or exports open."
            raise Rejected(OverLimit.code, message, 429, {"Retry-After": "5"})
        shared.open[client_id] += 1
        try:
            with tempfile.TemporaryFile() as file:
                async with anyio.create_task_group() as group:
                    group.start_soon(self._fill_in_turn, file, shared.filling)
                    group.start_soon(self._relay, file, send, group.cancel_scope)
                    while (await receive())["type"] != "http.disconnect":
                        pass
                    group.cancel_scope.cancel()
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        finally:
            shared.open[client_id] -= 1

    async def _fill_in_turn(self, file: IO[bytes], turn: anyio.CapacityLimiter) -> None:
        await anyio.to_thread.run_sync(self._fill, file, limiter=turn)
        self._written.put_nowait(None)

    def _fill(self, file: IO[bytes]) -> None:
        def while_wanted() -> Iterator[Any]:
            for row in self._rows:
                anyio.from_thread.check_cancelled()
                yield row

        with closing(self._rows):
            for chunk in self._encode(while_wanted()):
                file.write(chunk)
                file.flush()
                anyio.from_thread.run_sync(self._written.put_nowait, file.tell())

    async def _relay(self, file: IO[bytes], send: Send, whole: anyio.CancelScope) -> None:
        sent = written = 0

        async def send_part(more: bool) -> None:
            nonlocal sent
            part = os.pread(file.fileno(), min(written - sent, _PART_BYTES), sent)
            start: Message = {"type": "http.response.start", "status": 200}
            with anyio.fail_after(_STALL_SECONDS):
                if not sent:
                    await send({**start, "headers": self.raw_headers})
                await send({"type": "http.response.body", "body": part, "more_body": more})
            sent += len(part)
            await anyio.lowlevel.checkpoint()

        try:
            while (size := await self._written.get()) is not None:
                written = size
                while written - sent > _PART_BYTES:
                    await send_part(more=True)
            await send_part(more=False)
        except TimeoutError:
            _log.warning("download dropped: its reader stalled", seconds=_STALL_SECONDS)
        whole.cancel()


def download_statement(statement: Statement, format: str) -> Download:
    """A format that is no type of file is a general ledger's layout, which is CSV."""
    encode = statement.encoder(format)
    if format == "json":
        return Download(statement.rows, encode, {"Content-Type": "application/json"})
    ending = next((each for each in MEDIA_TYPES if each == format), None)
    name = f"{statement.name}.{ending}" if ending else f"{statement.name}-{format}.csv"
    headers = {
        "Content-Type": MEDIA_TYPES[ending or "csv"],
        "Content-Disposition": f'attachment; filename="{name}"',
    }
    return Download(statement.rows, encode, headers)
