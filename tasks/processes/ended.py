"""Giving each finished process its one entry in the log.

No batch knows that it is the last, since another may commit at the same moment. So the worker looks
once it has committed, and the scheduler makes up for a worker that died in between.
"""

from sqlalchemy import text

from models.money import in_currencies
from tasks.core.caller import Caller
from tasks.core.database import transaction
from tasks.core.log import record
from tasks.core.runtime import Runtime
from tasks.processes.status import process_at

_MAX_PER_PASS = 100

_ENDED = f"""
    SELECT key FROM process p
    WHERE NOT end_logged AND (CAST(:key AS bigint) IS NULL OR key = :key)
        AND (SELECT 1 FROM batch WHERE process_key = p.key AND state <> 'done' LIMIT 1) IS NULL
    ORDER BY key LIMIT {_MAX_PER_PASS}
"""
_ANY = text(_ENDED)
_TAKE = text(f"""
    UPDATE process SET end_logged = true
    WHERE key = ANY(ARRAY({_ENDED} FOR NO KEY UPDATE SKIP LOCKED)) RETURNING key, entity, orgs
""")


def log_ended(runtime: Runtime, process_key: int | None = None) -> None:
    with runtime.engine.connect() as connection:
        if connection.scalar(_ANY, {"key": process_key}) is None:
            return
    with transaction(runtime.engine) as connection:
        for key, entity, orgs in sorted(connection.execute(_TAKE, {"key": process_key})):
            process = process_at(connection, key)
            counts = ("total", "success", "failed", "skipped")
            optional = {
                "parentProcessId": process.parent_id,
                "through": process.through,
                "reason": process.reason,
                "as": process.void_as,
                "voided": in_currencies(process.voided),
                "overrides": process.overrides,
                "error": process.error,
                "cancelledBy": process.cancelled_by,
            }
            record(
                connection,
                Caller(process.actor, entity, orgs and tuple(orgs)),
                "process.finished",
                processId=process.id,
                kind=process.kind,
                status=process.status,
                counts={name: getattr(process, name) for name in counts},
                recognized=in_currencies(process.recognized),
                **{name: value for name, value in optional.items() if value},
            )
