"""Requests that wait for their process. They share one poll, and hold no thread or connection."""

import asyncio
import contextvars
import time
from contextlib import suppress

import structlog

from tasks.core.database import server_words
from tasks.core.runtime import Runtime
from tasks.processes.status import finished_among

_MAX_WAITING_REQUESTS = 5_000
# A batch takes about 10 ms, so look often just after a request has come, and then less.
_SHORTEST_PAUSE_SECONDS = 0.004
_LONGEST_PAUSE_SECONDS = 0.05
_OUTAGE_PAUSE_SECONDS = 1

_log = structlog.get_logger()


class Waiting:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._waiters: dict[asyncio.Event, str] = {}
        self._poller: asyncio.Task[None] | None = None
        self._last_arrival = 0.0
        self._closed = False

    async def for_process(self, process_id: str, seconds: float) -> None:
        """Return when the process has finished, the time is up or the server is stopping."""
        if not seconds or self._closed or len(self._waiters) >= _MAX_WAITING_REQUESTS:
            return
        finished = asyncio.Event()
        self._waiters[finished], self._last_arrival = process_id, time.monotonic()
        if self._poller is None or self._poller.done():
            # In a context of its own, or it would log under this request's IDs.
            self._poller = asyncio.create_task(self._poll(), context=contextvars.Context())
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await finished.wait()
        finally:
            del self._waiters[finished]

    def close(self) -> None:
        self._closed = True
        for finished in self._waiters:
            finished.set()

    async def _poll(self) -> None:
        while True:
            pause = _SHORTEST_PAUSE_SECONDS + (time.monotonic() - self._last_arrival) / 20
            await asyncio.sleep(min(pause, _LONGEST_PAUSE_SECONDS))
            if not (process_ids := set(self._waiters.values())):
                return
            try:
                done = await asyncio.to_thread(finished_among, self._runtime, process_ids)
            except Exception as error:
                _log.warning("cannot poll for waiting requests", cause=server_words(error))
                await asyncio.sleep(_OUTAGE_PAUSE_SECONDS)
                continue
            for finished, process_id in self._waiters.items():
                if process_id in done:
                    finished.set()
