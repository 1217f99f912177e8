"""Starting a sync, and following it. `scan` is what the workers do."""

from dataclasses import replace
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, text

from models.errors import NotFound
from models.text import quoted
from tasks.actions.expire import create_run
from tasks.core.caller import Caller
from tasks.core.database import snapshot
from tasks.core.runtime import Runtime
from tasks.ledger.importing import ImportSummary
from tasks.processes.mirrors import ask_for_sync, require_settings
from tasks.processes.status import Process, read_process
from tasks.processes.submit import start_process
from tasks.tenant.link import link_for

_TAKE_TURN = text("SELECT FROM entity WHERE id = :entity FOR NO KEY UPDATE")
# One that reads every fund ends with the changes made meanwhile, so it serves any later request.
_SCANNING = text("""
    SELECT key FROM process p JOIN tenant_job j ON j.process_key = p.key
    WHERE kind = 'sync' AND entity = :entity AND cancelled_at IS NULL
        AND (scan ->> 'full' = 'true' OR NOT :full AND scan ->> 'began' IS NULL)
        AND key = ANY(ARRAY(SELECT DISTINCT process_key FROM batch WHERE state <> 'done'))
    LIMIT 1
""")
_SO_FAR = text("""
    SELECT CAST(summary AS text), CAST(scan ->> 'read' AS bigint), scan ->> 'full' = 'true'
    FROM tenant_job WHERE process_key = :key AND scan IS NOT NULL
""")


class Sync(NamedTuple):
    process: Process
    summary: ImportSummary  # so far
    funds_read: int
    full: bool


def start_sync(runtime: Runtime, caller: Caller, *, full: bool = False) -> str:
    """Return the ID of a new process, or of an unfinished one that does the same."""

    def create(connection: Connection) -> int:
        link = link_for(connection, caller)
        require_settings(runtime, link.entity, link.url)
        values = {"entity": link.entity, "full": full}
        connection.execute(_TAKE_TURN, values)
        if (key := connection.scalar(_SCANNING, values)) is None:
            key = create_run(connection, runtime, replace(caller, entity=link.entity), "sync", None)
            ask_for_sync(connection, key, full=full or link.synced_through is None)
        return int(key)

    return start_process(runtime, caller, ["sync", full], create)


def get_sync(runtime: Runtime, caller: Caller, process_id: str) -> Sync:
    """Of a sync, or of the one with which an expiry run began."""
    with snapshot(runtime.engine) as connection:
        process = read_process(connection, caller, process_id)
        found = connection.execute(_SO_FAR, {"key": process.key}).first()
    if found is None:
        raise NotFound(f"Process {quoted(process_id)} has made no sync.")
    summary = msgspec.json.decode(found[0] or "{}", type=ImportSummary)
    return Sync(process, summary, found[1] or 0, found[2])
