"""Turning scheduled expiry on and off. Each entity has a schedule of its own."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from sqlalchemy import Connection, text

from models.dates import duration_text, last_ended_day
from models.defaults import DEFAULT_ENTITY, SWEEP_EVERY_SECONDS, SWEEP_GRACE_SECONDS
from models.errors import Forbidden, Invalid
from tasks.actions.expiry_preview import Preview, preview_expiry
from tasks.core.caller import Caller
from tasks.core.database import database_now, snapshot, transaction
from tasks.core.log import record
from tasks.core.runtime import Runtime

_SHORTEST_INTERVAL = timedelta(seconds=1)
_LONGEST = timedelta(days=366)

_IN_SCOPE = "(CAST(:entity AS text) IS NULL OR id = :entity)"
_ADD_ENTITY = text("""
    INSERT INTO entity (id) SELECT :entity WHERE CAST(:entity AS text) IS NOT NULL
        AND NOT EXISTS (SELECT FROM entity WHERE id = :entity)
    ON CONFLICT DO NOTHING
""")
_LOCK = text(f"SELECT FROM entity WHERE {_IN_SCOPE} ORDER BY id FOR NO KEY UPDATE")
_TURN = text(f"""
    UPDATE entity SET next_sweep_at = CASE WHEN :on THEN now() END, schedule_changed_by = :actor,
        every_seconds = coalesce(:every, every_seconds),
        grace_seconds = coalesce(:grace, grace_seconds)
    WHERE {_IN_SCOPE}
""")
_READ = text(f"""
    SELECT id, make_interval(secs => every_seconds), make_interval(secs => grace_seconds),
        next_sweep_at, last_sweep_at, last_sweep_process_id, schedule_changed_by
    FROM entity WHERE {_IN_SCOPE} ORDER BY id <> '{DEFAULT_ENTITY}', id
""")


@dataclass(frozen=True)
class Schedule:
    entity: str
    every: timedelta = timedelta(seconds=SWEEP_EVERY_SECONDS)
    grace: timedelta = timedelta(seconds=SWEEP_GRACE_SECONDS)
    next_sweep_at: datetime | None = None
    last_sweep_at: datetime | None = None
    last_process_id: str | None = None
    changed_by: str | None = None

    @property
    def on(self) -> bool:
        return self.next_sweep_at is not None


def schedules(runtime: Runtime, caller: Caller) -> list[Schedule]:
    """The schedule of each entity in scope, the default entity's first."""
    with snapshot(runtime.engine) as connection:
        return _read(connection, caller)


def preview_sweep(runtime: Runtime, caller: Caller, grace: timedelta | None = None) -> Preview:
    """What a sweep would expire now, with this grace period or else the stored one."""
    _check_lengths(None, grace)
    with snapshot(runtime.engine) as connection:
        now = database_now(connection)
        # With several entities, the shortest grace period gives the most that could expire.
        grace = min(each.grace for each in _read(connection, caller)) if grace is None else grace
    return preview_expiry(runtime, caller, last_ended_day(now, runtime.timezone, grace))


def set_schedule(
    runtime: Runtime,
    caller: Caller,
    *,
    on: bool,
    every: timedelta | None = None,
    grace: timedelta | None = None,
) -> list[Schedule]:
    """Once on, the first sweep is due at once. A length that is not given stays as it was."""
    if caller.orgs is not None:
        raise Forbidden("The schedule covers the whole entity, and this client only some orgs.")
    _check_lengths(every, grace)
    values = {
        "entity": caller.entity,
        "actor": caller.actor,
        "on": on,
        "every": None if every is None else int(every.total_seconds()),
        "grace": None if grace is None else int(grace.total_seconds()),
    }
    with transaction(runtime.engine) as connection:
        connection.execute(_ADD_ENTITY, values)
        connection.execute(_LOCK, values)
        before = _read(connection, caller)
        connection.execute(_TURN, values)
        after = _read(connection, caller)
        for old, new in zip(before, after, strict=False):
            change = {"before": _setting(old), "after": _setting(new)}
            record(connection, replace(caller, entity=new.entity), "schedule.changed", **change)
        return after


def _setting(schedule: Schedule) -> dict[str, object]:
    every, grace = duration_text(schedule.every), duration_text(schedule.grace)
    return {"enabled": schedule.on, "every": every, "grace": grace}


def _read(connection: Connection, caller: Caller) -> list[Schedule]:
    stored = [Schedule(*row) for row in connection.execute(_READ, caller.scope)]
    if caller.orgs is not None:  # a sweep covers other orgs too, so it is not theirs to see
        stored = [
            Schedule(each.entity, each.every, each.grace, each.next_sweep_at) for each in stored
        ]
    return stored or [Schedule(str(caller.entity))]


def _check_lengths(every: timedelta | None, grace: timedelta | None) -> None:
    if every is not None and not _SHORTEST_INTERVAL <= every <= _LONGEST:
        raise Invalid(f"The interval must be from 1s to {duration_text(_LONGEST)}.")
    if grace is not None and not timedelta() <= grace <= _LONGEST:
        raise Invalid(f"The grace period must be from 0 to {duration_text(_LONGEST)}.")
