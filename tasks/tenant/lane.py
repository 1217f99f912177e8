"""One thread's hold on one of a mirror's batches."""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from sqlalchemy import Connection, text

from tasks.core.database import database_now, transaction
from tasks.core.runtime import Runtime
from tasks.ledger.importing.locks import lock_entities
from tasks.processes.batch import Batch
from tasks.tenant.client import Client
from tasks.tenant.gate import Paused
from tasks.tenant.link import Link, keep_periods, links

_PERIODS_FRESH_SECONDS = 10
_LOCK_SECONDS = 60
_WAKE_SECONDS = 0.2
# An entity's writers go one at a time, so more would only keep connections from local work.
_WRITERS = threading.Semaphore(2)
_READING_PERIODS = threading.Lock()

_TAKE = text("""
    UPDATE batch SET lane = :lane WHERE key = :key AND done_at IS NULL
    RETURNING (SELECT cancelled_at IS NOT NULL FROM process WHERE key = process_key), (
        SELECT bulk FROM process WHERE key = process_key)
""")
# The fence. A thread that was given up for dead finds another's name here, and writes nothing.
_LOCK_IF_OURS = text("""
    SELECT (SELECT cancelled_at IS NOT NULL FROM process WHERE key = process_key)
    FROM batch WHERE key = :key AND lane = :lane AND done_at IS NULL FOR NO KEY UPDATE
""")
_PERIODS_ARE_FRESH = text(f"""
    SELECT periods_read_at > greatest(now() - interval '{_PERIODS_FRESH_SECONDS} seconds', (
        SELECT created_at FROM process WHERE key = :process_key))
    FROM tenant WHERE entity = :entity
""")


class Lost(Exception):
    """The batch is another's now, or this worker is stopping."""


class Cancelled(Exception):
    """Raised out of whatever the lane is waiting for."""


class Lane:
    """It is its client's patience: it waits for as long as it holds the batch."""

    def __init__(self, runtime: Runtime, batch: Batch) -> None:
        assert batch.entity is not None
        self.runtime, self.batch, self.entity = runtime, batch, batch.entity
        self.name = uuid.uuid4().hex
        self.cancelled = self._cancel_accepted = self._lost = False
        self.pauses = 0
        self._client: Client | None = None
        with runtime.engine.connect() as connection:
            taken = connection.execute(_TAKE, {"key": batch.key, "lane": self.name}).first()
        if taken is None:
            raise Lost
        self.cancelled, self._bulk = taken

    @property
    def client(self) -> Client:
        if self._client is None:
            with self.runtime.engine.connect() as connection:
                link = self.link(connection)
            self._client = Client(self.runtime, link, self, self.batch.process_id, bulk=self._bulk)
        return self._client

    def link(self, connection: Connection) -> Link:
        return links(connection, self.entity)[0]

    @contextmanager
    def writing(self, *, ledger: bool = True) -> Iterator[Connection]:
        """A transaction that holds the batch and, to write the `ledger`, the entity."""
        with (
            _WRITERS if ledger else nullcontext(),
            transaction(
                self.runtime.engine, lock_seconds=_LOCK_SECONDS, statement_seconds=2 * _LOCK_SECONDS
            ) as connection,
        ):
            found = connection.scalar(_LOCK_IF_OURS, {"key": self.batch.key, "lane": self.name})
            if found is None:
                raise Lost
            self.cancelled = found
            if ledger:
                lock_entities(connection, [self.entity])
            yield connection

    def read_periods(self) -> None:
        """Unless they were read a moment ago, and since the process began."""
        values = {"entity": self.entity, "process_key": self.batch.process_key}
        while not _READING_PERIODS.acquire(timeout=0.5):
            self.check()
        try:
            with self.runtime.engine.connect() as connection:
                if connection.scalar(_PERIODS_ARE_FRESH, values):
                    return
            closed = self.client.closed_periods()
            with self.runtime.engine.connect() as connection:
                keep_periods(connection, self.entity, closed, database_now(connection))
        finally:
            _READING_PERIODS.release()

    def tell(self, *, cancelled: bool = False, lost: bool = False) -> None:
        """From another thread."""
        if cancelled:
            self.cancelled = True
        if lost:
            self._lost = True

    def accept_cancel(self) -> None:
        """What is in doubt must still be settled, so from now on a cancel ends no waiting."""
        self._cancel_accepted = self.cancelled

    def check(self) -> None:
        if self._lost:
            raise Lost
        if self.cancelled and not self._cancel_accepted:
            raise Cancelled

    def sit_out(self, pause: Paused) -> None:
        self.pauses += 1
        self.wait(pause.seconds)

    def wait(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        self.check()
        while (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, _WAKE_SECONDS))
            self.check()
