"""A sync on a worker: read some pages, commit them with the place reached, and go on."""

import time
from dataclasses import dataclass
from datetime import datetime, timedelta

import msgspec
from sqlalchemy import Connection, text

from models.text import count_of
from tasks.actions.expire import plan_batches
from tasks.actions.sweep import SCHEDULER, sweep_mirror
from tasks.core.caller import Caller
from tasks.core.runtime import Runtime
from tasks.ledger.importing import records
from tasks.ledger.importing.load import refresh_statistics
from tasks.processes.batch import Decided, finish
from tasks.processes.window import fill_window
from tasks.tenant import intents, mirror
from tasks.tenant.client import BY_ID, FUNDS, OVERLAP, Document, since
from tasks.tenant.funds import Reader
from tasks.tenant.lane import Cancelled, Lane
from tasks.tenant.refresh import refresh
from tasks.tenant.wire import Denied

# A step's rows are in memory, and are what a crash makes us read again.
_STEP_FUNDS = 900
_STEP_SECONDS = 2.0
_MAX_RESTARTS = 3
_FIRST_STATISTICS_FUNDS = 5_000

_SCAN = text("SELECT CAST(scan AS text) FROM tenant_job WHERE process_key = :key")
_KEEP_SCAN = text("UPDATE tenant_job SET scan = CAST(:scan AS jsonb) WHERE process_key = :key")
_SYNCED = text("""
    UPDATE tenant SET synced_at = now(), synced_through = :began, page_size = :page_size
    WHERE entity = :entity
""")
_FOUND_LOST = text("SELECT count(*) FROM tenant_intent WHERE batch_key = :key")
_FAIL = text("UPDATE process SET error = :error WHERE key = :key")
_SPARE_THE_LOG = text("UPDATE process SET end_logged = true WHERE key = :key")


@dataclass
class Scan:
    full: bool = False
    done: bool = False
    began: datetime | None = None  # by the tenant's clock
    changed_since: datetime | None = None  # None while it reads every fund
    cursor: str | None = None
    last_id: str = ""  # the mirror's funds up to here are accounted for
    read: int = 0
    restarts: int = 0


def sync_and_plan(lane: Lane) -> None:
    """A sync, or a step of an expiry run's planning, the first of which syncs."""
    batch, runtime = lane.batch, lane.runtime
    with runtime.engine.connect() as connection:
        stored = connection.scalar(_SCAN, {"key": batch.process_key})
    scan = msgspec.json.decode(stored or '{"done": true}', type=Scan)
    try:
        if not scan.done and not lane.cancelled:
            _Sync(lane, scan).run()
    except Cancelled:
        pass
    except Denied as error:
        return give_up(lane, str(error))
    swept = None
    with lane.writing(ledger=False) as connection:
        if batch.action == "expire":  # also if it is cancelled, so that it can be re-queued
            return plan_batches(connection, batch)
        finish(connection, [Decided(batch)])
        if batch.actor == SCHEDULER and scan.done:
            connection.execute(_SPARE_THE_LOG, {"key": batch.process_key})
            swept = sweep_mirror(connection, runtime, lane.entity)
    return fill_window(runtime, swept) if swept else None


def give_up(lane: Lane, error: str) -> None:
    """What has been read stays. A run that could not sync depletes nothing."""
    with lane.writing(ledger=False) as connection:
        connection.execute(_FAIL, {"key": lane.batch.process_key, "error": error})
        finish(connection, [Decided(lane.batch)])


class _Sync:
    def __init__(self, lane: Lane, scan: Scan) -> None:
        self._lane, self._scan, self._client = lane, scan, lane.client
        self._runtime: Runtime = lane.runtime
        self._reader = Reader(lane.runtime, lane.client, trusts_currencies=not scan.full)
        self._next_statistics = max(_FIRST_STATISTICS_FUNDS, 2 * scan.read)

    def run(self) -> None:
        scan, through = self._scan, self._client.link.synced_through
        self._lane.read_periods()
        if scan.began is None:
            self._client.grant()
            scan.began, scan.full = self._client.now(), scan.full or through is None
            scan.changed_since = through - OVERLAP if through and not scan.full else None
        while self._step():
            self._lane.check()
        with self._runtime.engine.connect() as connection:
            doubted = intents.long_in_doubt(connection, self._lane.entity)
        fresh = refresh(self._lane, self._reader.by_id(doubted))
        if scan.read >= _FIRST_STATISTICS_FUNDS:
            refresh_statistics(self._runtime)
        with self._lane.writing() as connection:
            fresh.write(connection)
            self._end(connection)

    def _step(self) -> bool:
        scan = self._scan
        catching_up = scan.full and scan.changed_since is not None
        documents, cursor = self._pages()
        rows = self._reader.rows(documents)
        if scan.changed_since is None:
            last_id = max([scan.last_id, *filter(str.isprintable, rows)])
            for unlisted in self._reader.lacking(scan.last_id, cursor and last_id, rows):
                fresh = refresh(self._lane, unlisted)
                with self._lane.writing() as connection:
                    fresh.write(connection)
            scan.last_id = last_id
        scan.cursor, scan.read = cursor, scan.read + (0 if catching_up else len(rows))
        # A scan of several pages ends with what changed behind it meanwhile.
        catch_up = not (cursor or scan.changed_since) and scan.read > self._client.page_size
        if catch_up and scan.began:
            scan.changed_since = scan.began - timedelta(seconds=1)
        fresh = refresh(self._lane, rows)
        with self._lane.writing() as connection:
            fresh.write(connection, count_unchanged=not catching_up)
            if cursor or catch_up:
                self._keep(connection)
        if scan.read >= self._next_statistics:
            self._next_statistics *= 2
            refresh_statistics(self._runtime)
        return bool(cursor or catch_up)

    def _pages(self) -> tuple[list[Document], str | None]:
        scan, deadline = self._scan, time.monotonic() + _STEP_SECONDS
        query = [BY_ID]
        query += [since("updateddate", scan.changed_since)] if scan.changed_since else []
        documents: list[Document] = []
        cursor = scan.cursor
        while True:
            try:
                page, cursor = self._client.page(FUNDS, query, cursor)
            except Denied as error:  # a cursor may not outlive a long outage
                if cursor is None or error.status != 400 or scan.restarts >= _MAX_RESTARTS:
                    raise
                documents, cursor, scan.last_id, scan.restarts = [], None, "", scan.restarts + 1
                continue
            documents += page
            if not cursor or len(documents) >= _STEP_FUNDS or time.monotonic() > deadline:
                return documents, cursor

    def _keep(self, connection: Connection) -> None:
        scan = msgspec.json.encode(self._scan).decode()
        connection.execute(_KEEP_SCAN, {"key": self._lane.batch.process_key, "scan": scan})

    def _end(self, connection: Connection) -> None:
        batch, entity = self._lane.batch, self._lane.entity
        self._scan.done = True
        self._keep(connection)
        values = {"entity": entity, "began": self._scan.began, "page_size": self._client.page_size}
        connection.execute(_SYNCED, values)
        import_key, summary = mirror.job_of(connection, batch.process_key)
        if (unlisted := summary.invalid + summary.missing - len(summary.warnings)) > 0:
            more = count_of(unlisted, "more fund")
            summary.warnings.append(f"… and {more}. `fundsweep imports show` lists them all.")
        if lost := connection.scalar(_FOUND_LOST, {"key": batch.key}):
            summary.warnings.append(
                f"We depleted {count_of(lost, 'fund')} after the backup. A run that takes them "
                "books that, and `fundsweep tenant reconcile` lists them until then."
            )
        caller = Caller(batch.actor, entity)
        # A sync that was asked for is on record even if it found nothing new.
        if import_key or (batch.kind == "sync" and batch.actor != SCHEDULER):
            import_key = import_key or mirror.begin_record(connection, caller)
            summary.import_id = records.end_record(connection, caller, import_key, summary)
        mirror.keep_job(connection, batch.process_key, mirror.Job(import_key, summary))
