"""Whether work can be accepted, answered in time even when the database is silent."""

import asyncio
import threading
from concurrent.futures import Future

from models.errors import Unavailable
from tasks.core.heartbeat import beat
from tasks.core.migrate import require_migrated
from tasks.core.runtime import Runtime

ANSWER_SECONDS = 3


class Readiness:
    """Probes that overlap share one trial, so a silent database ties up one thread at most."""

    def __init__(self, runtime: Runtime) -> None:
        self._engine = runtime.engine
        self._trial: Future[None] | None = None

    async def check(self) -> None:
        if self._trial is None or self._trial.done():
            self._trial = Future()
            self._trial.set_running_or_notify_cancel()  # a probe that gives up cannot cancel it
            threading.Thread(target=self._try, args=(self._trial,), daemon=True).start()
        try:
            await asyncio.wait_for(asyncio.wrap_future(self._trial), ANSWER_SECONDS)
        except TimeoutError:
            raise Unavailable(f"The database committed nothing in {ANSWER_SECONDS} s.") from None

    def _try(self, trial: Future[None]) -> None:
        try:
            require_migrated(self._engine)
            # Only a write shows a standby, a full disk, or a commit that waits for a lost replica.
            with self._engine.connect() as connection:
                beat(connection, "api")
        except Exception as error:
            trial.set_exception(error)
        else:
            trial.set_result(None)
