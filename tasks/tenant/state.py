"""Where a mirror stands, and its switch for writes. Nothing here calls the tenant."""

from dataclasses import dataclass, replace
from datetime import datetime

from sqlalchemy import text

from tasks.core.caller import Caller
from tasks.core.database import snapshot, transaction
from tasks.core.idempotency import once
from tasks.core.log import record
from tasks.core.runtime import Runtime
from tasks.processes.mirrors import require_settings
from tasks.tenant.link import link_for

NO_UNDO = "Zuora has no undo: a fund that is depleted there stays depleted."
_MAX_LISTED_PROCESSES = 20


@dataclass(frozen=True)
class TenantState:
    entity: str
    url: str
    zuora_entity: str | None
    writes: bool
    connected_at: datetime
    connected_by: str
    synced_at: datetime | None
    sync_error: str | None  # of the latest sync that ended, if it stopped short
    calls_in_doubt: int  # sent, and not yet booked or disproved; those in flight too
    funds_in_doubt: int
    in_doubt_since: datetime | None
    processes_in_doubt: list[str]
    # The pause is over once a call succeeds, which may be after `paused_until`.
    paused: bool
    paused_since: datetime | None
    paused_until: datetime | None
    pause_cause: str | None


_READ = text(f"""
    SELECT t.entity, t.url, t.zuora_entity, e.tenant_writes AS writes, t.connected_at,
        t.connected_by, t.synced_at, (
            SELECT error FROM tenant_job j JOIN process p ON p.key = j.process_key
            WHERE p.entity = t.entity AND (error IS NOT NULL OR scan ->> 'done' = 'true')
            ORDER BY j.process_key DESC LIMIT 1) AS sync_error,
        doubts.*, z.until IS NOT NULL AS paused, z.since AS paused_since, z.until AS paused_until,
        z.cause AS pause_cause
    FROM tenant t JOIN entity e ON e.id = t.entity
    LEFT JOIN tenant_pause z ON z.url = t.url AND z.until > now() - CASE
        WHEN z.limited THEN interval '0' ELSE interval '3 minutes' END,
    LATERAL (
        SELECT count(DISTINCT call_key) AS calls_in_doubt, count(*) AS funds_in_doubt,
            min(opened_at) AS in_doubt_since,
            coalesce((array_agg(DISTINCT p.id))[1:{_MAX_LISTED_PROCESSES}], '{{}}')
                AS processes_in_doubt
        FROM tenant_intent i JOIN batch b ON b.key = i.batch_key
        JOIN process p ON p.key = b.process_key WHERE p.entity = t.entity AND doubts > 0) AS doubts
    WHERE CAST(:entity AS text) IS NULL OR t.entity = :entity ORDER BY t.entity
""")
_PAUSE = text("""
    SELECT cause FROM process JOIN tenant USING (entity) JOIN tenant_pause USING (url)
    WHERE starts_with(id, :id) AND until > now()
""")
_TURN = text("UPDATE entity SET tenant_writes = :on WHERE id = :entity AND tenant_writes <> :on")


def tenant_states(runtime: Runtime, caller: Caller) -> list[TenantState]:
    """Of each mirror in the caller's scope, so none for a local entity."""
    with snapshot(runtime.engine) as connection:
        states = [TenantState(**row._asdict()) for row in connection.execute(_READ, caller.scope)]
    # A process covers other orgs too, so it is not theirs to see.
    return [replace(each, processes_in_doubt=[]) for each in states] if caller.orgs else states


def tenant_state(runtime: Runtime, caller: Caller) -> TenantState:
    with runtime.engine.connect() as connection:
        entity = link_for(connection, replace(caller, orgs=None)).entity
    return tenant_states(runtime, replace(caller, entity=entity))[0]


def pause_of(runtime: Runtime, process_id: str) -> str | None:
    """Why the process may not call its tenant just now."""
    with runtime.engine.connect() as connection:
        cause: str | None = connection.scalar(_PAUSE, {"id": process_id})
    return cause


def set_writes(runtime: Runtime, caller: Caller, *, on: bool) -> TenantState:
    """Once off, no call is sent. Those that were are still read back and booked."""

    def act() -> str:
        link = link_for(connection, caller)
        if on:
            require_settings(runtime, link.entity, link.url)
        if connection.execute(_TURN, {"entity": link.entity, "on": on}).rowcount:
            change = {"before": {"writes": not on}, "after": {"writes": on}}
            record(connection, replace(caller, entity=link.entity), "tenant.changed", **change)
        return link.entity

    with transaction(runtime.engine) as connection:
        entity = once(connection, caller, ["tenant writes", on], act, str)
    return tenant_state(runtime, replace(caller, entity=entity))
