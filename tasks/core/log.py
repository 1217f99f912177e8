"""The one append-only log: who did what, when and why."""

import uuid
from collections.abc import Generator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection, text

from models.errors import Invalid
from models.text import checked_text, quoted
from tasks.core.caller import RECORDED_ENTITY, Caller
from tasks.core.database import snapshot, stream
from tasks.core.runtime import Runtime

MAX_PAGE_EVENTS = 1_000


class Event(NamedTuple):
    id: str
    type: str
    time: datetime
    actor: str
    entity: str | None
    data: dict[str, Any]  # amounts are strings


_RECORD = text(f"""
    INSERT INTO event (id, type, actor, entity, orgs, data)
    VALUES (:id, :type, :actor, {RECORDED_ENTITY}, CAST(:orgs AS text[]), CAST(:data AS jsonb))
""")
# An entry about several entities is in the log of each, but not for an API client to see.
_VISIBLE = """
    (CAST(:entity AS text) IS NULL OR entity = :entity OR entity IS NULL AND NOT :client)
    AND (CAST(:orgs AS text[]) IS NULL OR orgs <@ CAST(:orgs AS text[]))
"""
_POSITION = text(f"SELECT position FROM event WHERE id = :cursor AND {_VISIBLE}")
_READ = f"""
    SELECT id, type, created_at, actor, entity, data FROM event
    WHERE {_VISIBLE} AND position {{beyond}} :position
        AND (CAST(:types AS text[]) IS NULL OR type = ANY(CAST(:types AS text[]))
            OR split_part(type, '.', 1) = ANY(CAST(:types AS text[])))
        AND (CAST(:since AS timestamptz) IS NULL OR created_at >= :since)
    ORDER BY position {{order}} LIMIT :limit
"""
_FORWARDS = text(_READ.format(beyond=">", order="ASC"))
_BACKWARDS = text(_READ.format(beyond="<", order="DESC"))


def record(connection: Connection, caller: Caller, type: str, /, **data: object) -> None:
    """Add an entry in the caller's scope, inside the transaction that does what it tells of."""
    values = {"id": uuid.uuid4().hex, "type": type, "data": msgspec.json.encode(data).decode()}
    connection.execute(_RECORD, {**values, **caller.scope, "actor": caller.actor})


def events(
    runtime: Runtime,
    caller: Caller,
    *,
    cursor: str | None = None,
    types: Sequence[str] = (),
    since: datetime | None = None,
    limit: int | None = None,
    newest_first: bool = False,
) -> Generator[Event, None, None]:
    """The entries beyond the one whose ID is `cursor`, in the order of their commits.

    So a reader that resumes from the last one it saw misses none. A type of `import` stands for
    `import.finished` and all others that begin so.
    """
    if limit is not None and not 1 <= limit <= MAX_PAGE_EVENTS:
        raise Invalid(f"The number of entries must be from 1 to {MAX_PAGE_EVENTS:,}.")
    values = {
        **caller.scope,
        "client": caller.client_id is not None,
        "cursor": cursor and checked_text("Cursor", cursor),
        "types": [checked_text("Type", each) for each in types] or None,
        "since": since,
        "limit": limit,
    }
    with snapshot(runtime.engine, statement_seconds=0) as connection:
        start = 2**63 - 1 if newest_first else 0
        if cursor and (start := connection.scalar(_POSITION, values)) is None:
            raise Invalid(f"The cursor {quoted(cursor)} is not the ID of an entry of this log.")
        query = _BACKWARDS if newest_first else _FORWARDS
        yield from map(Event._make, stream(connection, query, values | {"position": start}))
