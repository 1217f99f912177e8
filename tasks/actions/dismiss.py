"""Taking hopeless failures off every list and alert, on record. Their results stay as they are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sqlalchemy import Connection, text

from models.text import MAX_REASON_CHARS, checked_text
from tasks.core.caller import Caller
from tasks.core.database import transaction
from tasks.core.idempotency import once
from tasks.core.log import record
from tasks.core.runtime import Runtime
from tasks.processes.follow_up import (
    LOCK_PARENT,
    OPEN_RESULTS,
    choice,
    nothing_left,
    require_known_funds,
)
from tasks.processes.status import find_process

_MAX_LOGGED_IDS = 100

_BEGIN = text("""
    INSERT INTO dismissal (process_key, actor, reason, funds)
    VALUES (:parent_key, :actor, :reason, 0) RETURNING key
""")
_DISMISS = text(f"""
    WITH taken AS MATERIALIZED (
        SELECT r.position, r.code, r.fund_id, r.fund_key FROM result r
        WHERE {OPEN_RESULTS} AND (
            SELECT true FROM dismissed_failure d
            WHERE (d.process_key, d.position) = (r.process_key, r.position)) IS NULL
    ), marked AS (
        INSERT INTO dismissed_failure (process_key, position, dismissal_key)
        SELECT :parent_key, position, :key FROM taken
    ), counted AS (UPDATE dismissal SET funds = (SELECT count(*) FROM taken) WHERE key = :key)
    SELECT entity, orgs, (
            SELECT jsonb_object_agg(code, funds)
            FROM (SELECT code, count(*) AS funds FROM taken GROUP BY code) AS by_code),
        ARRAY(
            SELECT coalesce(fund_id, (
                SELECT coalesce(id, withdrawn_id) FROM fund_profile WHERE key = fund_key))
            FROM (SELECT * FROM taken ORDER BY position LIMIT {_MAX_LOGGED_IDS}) AS first_ones)
    FROM process WHERE key = :parent_key
""")


@dataclass(frozen=True)
class Dismissal:
    process_id: str
    count: int
    codes: dict[str, int]


def dismiss(
    runtime: Runtime,
    caller: Caller,
    process_id: str,
    reason: str,
    codes: Sequence[str] = (),
    fund_ids: Sequence[str] = (),
) -> Dismissal:
    """Dismiss a process's open failures, or those of them with these codes or funds."""
    reason = checked_text("Reason", reason, MAX_REASON_CHARS)
    chosen = choice("failed", fund_ids, codes)
    with transaction(runtime.engine, lock_seconds=60, statement_seconds=0) as connection:
        process = find_process(connection, caller, process_id)

        def act() -> Dismissal:
            return _dismiss(connection, caller, process.key, process.id, reason, chosen)

        return once(connection, caller, ["dismiss", process.id, reason, chosen], act, Dismissal)


def _dismiss(
    connection: Connection,
    caller: Caller,
    process_key: int,
    process_id: str,
    reason: str,
    chosen: dict[str, object],
) -> Dismissal:
    values = chosen | {"parent_key": process_key, "actor": caller.actor, "reason": reason}
    connection.execute(LOCK_PARENT, values)
    require_known_funds(connection, process_key, chosen)
    values["key"] = connection.scalar(_BEGIN, values)
    entity, orgs, codes, first_ids = connection.execute(_DISMISS, values).one()
    if not codes:
        raise nothing_left(connection, "dismiss", process_key, chosen)
    count = sum(codes.values())
    record(
        connection,
        replace(caller, entity=entity, orgs=orgs and tuple(orgs)),
        "failures.dismissed",
        processId=process_id,
        count=count,
        codes=codes,
        fundIds=first_ids,
        reason=reason,
    )
    return Dismissal(process_id, count, codes)
