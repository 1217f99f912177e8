"""Closing a period, and reopening the latest.

A close has two steps. The first commits the closed-through day, after which the database refuses
any posting up to it. The second waits for the postings that were under way, and stores the totals.
If it is cut short, the next close or reopening of the entity finishes it.
"""

import time
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, text

from models.dates import DAY
from models.errors import BreaksRule, Forbidden, NotFound, Unavailable
from models.text import MAX_REASON_CHARS, checked_text, count_of, quoted
from tasks.actions.expire import latest_through
from tasks.books.closes import Close, closed_days, list_closes, read_closed_days, read_closes
from tasks.books.loose_ends import LooseEnd, blockers, loose_ends
from tasks.books.rollforward import RollRow, roll_forward
from tasks.core.caller import Caller
from tasks.core.database import snapshot, transaction
from tasks.core.idempotency import once
from tasks.core.log import record
from tasks.core.runtime import Runtime
from tasks.ledger.importing.locks import lock_entities
from tasks.ledger.movements import FIGURES, SUMS, whole_ledger

MAX_WAIT_SECONDS = 600
_POLL_SECONDS = 0.02

_BEGIN = text("""
    WITH locked AS (UPDATE entity SET closed_through = :through WHERE id = :entity)
    INSERT INTO period_close (entity, first_day, through, closed_by, forced, loose_ends)
    VALUES (:entity, :first_day, :through, :actor, :forced, CAST(:loose_ends AS jsonb))
    RETURNING key
""")
_UNTOTALLED = text("""
    SELECT key, entity, first_day, through, closed_by FROM period_close
    WHERE NOT totalled AND (CAST(:entity AS text) IS NULL OR entity = :entity) ORDER BY key
""")
_POSTING_NOW = text("""
    SELECT virtualtransaction FROM pg_locks
    WHERE relation = CAST('fund_transaction' AS regclass) AND mode = 'RowExclusiveLock' AND granted
        AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
""")
_DAYS = text(f"""
    SELECT day, org, currency, {SUMS} FROM movement
    WHERE entity = :entity AND day BETWEEN :first AND :through GROUP BY 1, 2, 3
""")
_MARK_TOTALLED = text("UPDATE period_close SET totalled = true WHERE key = :key AND NOT totalled")
_STORE = text(f"""
    INSERT INTO closed_day (close_key, day, org, currency, {", ".join(FIGURES)})
    VALUES (:key, :day, :org, :currency, {", ".join(f":{name}" for name in FIGURES)})
""")
_REOPEN = text("""
    WITH unlocked AS (UPDATE entity SET closed_through = :before WHERE id = :entity)
    UPDATE period_close SET reopened_at = now(), reopened_by = :actor, reopen_reason = :reason
    WHERE key = :key
""")
# A label that was kept for the reopened close is also that of the one before, unless it has one.
_HAND_BACK_LABELS = [
    text(f"""
        WITH dropped AS (
            DELETE FROM {table} WHERE entity = :entity AND through = :through RETURNING *)
        INSERT INTO {table} (through, entity, {columns})
        SELECT :before, entity, {columns} FROM dropped WHERE CAST(:before AS date) IS NOT NULL
        ON CONFLICT DO NOTHING
    """)
    for table, columns in (
        ("former_product", "fund_key, product"),
        ("former_name", "balance_key, account_name, account_number"),
    )
]


class ClosePreview(NamedTuple):
    entity: str
    first_day: date | None
    through: date
    totals: list[RollRow]
    loose_ends: list[LooseEnd]


def preview_close(runtime: Runtime, caller: Caller, through: date) -> list[ClosePreview]:
    """One for each entity that a close would reach. What blocks it is among the loose ends."""
    _require_closable(runtime, caller, through)
    with snapshot(runtime.engine) as connection:
        closed = read_closed_days(connection, caller)
        waiting = connection.execute(_UNTOTALLED, caller.scope)
        resumed = {row.entity: row.first_day for row in waiting if row.through == through}
    fresh = _open(closed, through) if resumed else _to_close(caller, closed, through)
    previews = []
    for entity, first in sorted((resumed | fresh).items()):
        scope = replace(caller, entity=entity)
        totals = list(roll_forward(runtime, scope, first or date.min, through))
        ends = loose_ends(runtime, scope, through) if entity in fresh else []
        previews.append(ClosePreview(entity, first, through, totals, ends))
    return previews


def require_ready(preview: ClosePreview) -> None:
    """Raise what a close without `force` would."""
    counts = {end.kind: end.count for end in preview.loose_ends if end.blocks}
    if counts:
        raise _refusal(preview.entity, preview.through, counts.get("due"), counts.get("running"))


def close_period(
    runtime: Runtime, caller: Caller, through: date, *, force: bool = False
) -> list[Close]:
    """Close each of the caller's entities that is not yet closed through that day."""
    _require_closable(runtime, caller, through)
    finished = finish_closes(runtime, caller)
    closed = closed_days(runtime, caller)
    ends = {
        entity: loose_ends(runtime, replace(caller, entity=entity), through)
        for entity, day in closed.items()
        if day is None or day < through
    }

    def act() -> list[int]:
        lock_entities(connection, list(closed))
        now = read_closed_days(connection, caller)
        if not now.keys() <= closed.keys() or not _open(now, through).keys() <= ends.keys():
            raise BreaksRule("The books changed while this close began. Run it again.")
        resumed = [key for key, day in finished.items() if day == through]
        if resumed and not _open(now, through):
            return resumed
        return resumed + [
            _begin(connection, replace(caller, entity=entity), first, through, ends[entity], force)
            for entity, first in _to_close(caller, now, through).items()
        ]

    with transaction(runtime.engine, lock_seconds=60, statement_seconds=0) as connection:
        keys = once(connection, caller, ["close period", through, force], act, list[int])
    finish_closes(runtime, caller)
    return _among(runtime, caller, keys)


def finish_closes(runtime: Runtime, caller: Caller) -> dict[int, date]:
    """Store the totals of the closes that have none yet. Returns their days, by key."""
    with snapshot(runtime.engine) as connection:
        waiting = connection.execute(_UNTOTALLED, caller.scope).all()
    if waiting:
        _await_postings(runtime)
    for key, entity, first_day, through, closed_by in waiting:
        with whole_ledger(runtime.engine) as connection:
            values = {"entity": entity, "first": first_day or date.min, "through": through}
            days = [{"key": key, **row._asdict()} for row in connection.execute(_DAYS, values)]
        with transaction(runtime.engine, lock_seconds=60, statement_seconds=0) as connection:
            if connection.execute(_MARK_TOTALLED, {"key": key}).rowcount:
                if days:
                    connection.execute(_STORE, days)
                _record_close(connection, Caller(closed_by, entity), key)
    return {row.key: row.through for row in waiting}


def preview_reopen(runtime: Runtime, caller: Caller) -> list[Close]:
    """The latest close, in each of the entities that it covered."""
    _require_whole_entity(caller)
    return _latest(list_closes(runtime, caller))


def reopen_period(
    runtime: Runtime, caller: Caller, reason: str, through: date | None = None
) -> list[Close]:
    """With `through`, only if that is the latest close's day, so a repeat reopens no other."""
    _require_whole_entity(caller)
    reason = checked_text("Reason", reason, MAX_REASON_CHARS)
    finish_closes(runtime, caller)

    def act() -> list[int]:
        lock_entities(connection, list(read_closed_days(connection, caller)))
        latest = _latest(read_closes(connection, caller))
        if through not in (None, latest[0].through):
            raise BreaksRule(f"The latest close is through {latest[0].through}, not {through}.")
        for close in latest:
            _reopen(connection, caller, close, reason)
        return [close.key for close in latest]

    with transaction(runtime.engine, lock_seconds=60, statement_seconds=0) as connection:
        keys = once(connection, caller, ["reopen period", reason, through], act, list[int])
    return _among(runtime, caller, keys)


def _refusal(entity: str, through: date, due: int | None, running: int | None) -> BreaksRule:
    causes = []
    if due:
        funds = count_of(due, "fund is", "funds are")
        causes.append(f"{funds} due: run `fundsweep expire --through {through}`")
    if running:
        causes.append(
            f"{count_of(running, 'process is', 'processes are')} unfinished: wait or cancel"
        )
    return BreaksRule(
        f"Entity {quoted(entity)} is not ready to close. {'. '.join(causes)}. With --force "
        f'("force" over HTTP), what they post later goes to {through + DAY}.'
    )


def _require_whole_entity(caller: Caller) -> None:
    if caller.orgs is not None:
        raise Forbidden("A close covers a whole entity, and this request is limited to some orgs.")


def _require_closable(runtime: Runtime, caller: Caller, through: date) -> None:
    _require_whole_entity(caller)
    if through > (latest := latest_through(runtime)):
        raise BreaksRule(
            f"{through} has not ended in {runtime.timezone}. Close through {latest} at the latest."
        )


def _open(closed: dict[str, date | None], through: date) -> dict[str, date | None]:
    """The entities in which that day is open, each with its first open day."""
    return {each: day and day + DAY for each, day in closed.items() if not day or day < through}


def _to_close(
    caller: Caller, closed: dict[str, date | None], through: date
) -> dict[str, date | None]:
    if not closed:
        whose = f"Entity {quoted(caller.entity)}" if caller.entity else "The ledger"
        raise NotFound(f"{whose} has no funds, so there is nothing to close.")
    if found := _open(closed, through):
        return found
    raise BreaksRule(
        f"The books are already closed through {min(filter(None, closed.values()))}. "
        "`fundsweep period list` shows the closes, and `fundsweep period reopen` undoes the latest."
    )


def _begin(
    connection: Connection,
    scope: Caller,
    first_day: date | None,
    through: date,
    ends: list[LooseEnd],
    force: bool,
) -> int:
    # Counted again under the lock, since an import may have ended while we waited for it.
    due, running = blockers(connection, scope, through)
    if (due or running) and not force:
        raise _refusal(str(scope.entity), through, due, running)
    values = {"entity": scope.entity, "first_day": first_day, "through": through}
    noted = {"forced": bool(due or running), "loose_ends": msgspec.json.encode(ends).decode()}
    return int(connection.scalar(_BEGIN, {**values, **noted, "actor": scope.actor}))


def _await_postings(runtime: Runtime) -> None:
    """Any posting that begins after this looked sees the close. Waiting here blocks nobody."""
    deadline = time.monotonic() + MAX_WAIT_SECONDS
    with runtime.engine.connect() as connection:
        under_way = set(connection.scalars(_POSTING_NOW))
        while under_way := under_way & set(connection.scalars(_POSTING_NOW)):
            if time.monotonic() > deadline:
                raise Unavailable(
                    "The period is locked, but its totals wait for work that has been posting for "
                    f"{MAX_WAIT_SECONDS} s, such as an import. Close it again when that has ended."
                )
            time.sleep(_POLL_SECONDS)


def _record_close(connection: Connection, scope: Caller, key: int) -> None:
    [close] = (each for each in read_closes(connection, scope) if each.key == key)
    totals = [
        {name: getattr(row, name) for name in RollRow._fields[1:9]} for row in close.totals or ()
    ]
    record(
        connection,
        scope,
        "period.closed",
        closedThrough=close.through,
        before=close.first_day and close.first_day - DAY,
        forced=close.forced,
        totals=totals,
        looseEnds=close.loose_ends,
    )


def _latest(closes: list[Close]) -> list[Close]:
    if not (standing := [close for close in closes if close.reopened_at is None]):
        raise BreaksRule("No period is closed, so there is nothing to reopen.")
    return [close for close in standing if close.closed_at == standing[0].closed_at]


def _reopen(connection: Connection, caller: Caller, close: Close, reason: str) -> None:
    if close.totals is None:
        raise BreaksRule(f"A close through {close.through} is under way. Wait for it to end.")
    before = close.first_day and close.first_day - DAY
    values = {"key": close.key, "entity": close.entity, "through": close.through, "before": before}
    for statement in (_REOPEN, *_HAND_BACK_LABELS):
        connection.execute(statement, {**values, "actor": caller.actor, "reason": reason})
    scope = replace(caller, entity=close.entity)
    record(
        connection,
        scope,
        "period.reopened",
        before=close.through,
        closedThrough=before,
        reason=reason,
    )


def _among(runtime: Runtime, caller: Caller, keys: list[int]) -> list[Close]:
    return [close for close in reversed(list_closes(runtime, caller)) if close.key in keys]
