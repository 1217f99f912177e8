"""Undoing an import: withdraw the funds that it made, and put back those that it changed."""

from dataclasses import replace
from typing import NamedTuple

from sqlalchemy import Connection, text

from models.errors import BreaksRule
from models.text import MAX_REASON_CHARS, checked_text, count_of, quoted
from tasks.core.caller import Caller
from tasks.core.database import snapshot, transaction
from tasks.core.idempotency import once
from tasks.core.log import record
from tasks.core.runtime import Runtime
from tasks.ledger.conflicts import align_holds
from tasks.ledger.importing import compensate
from tasks.ledger.importing.doubt import put_back_doubts
from tasks.ledger.importing.locks import lock_entities, refuse_mirrors
from tasks.ledger.importing.names import put_back_names
from tasks.ledger.importing.records import Import, find_import
from tasks.ledger.importing.update import KEPT_OF_FUND, KEPT_OF_PROFILE, move_to_new_periods


class Undo(NamedTuple):
    import_id: str
    withdrawn: int
    restored: int
    warning: str | None = None


# The funds that the import made or changed. Those of which it only noted a later Updated Date,
# `seen`, are put back too, but stand in nobody's way.
_MADE = """
    SELECT fund_key FROM fund_transaction t
    WHERE t.key > (SELECT posted_after FROM fund_import WHERE key = :import_key)
        AND t.key <= (SELECT posted_through FROM fund_import WHERE key = :import_key)
        AND t.import_key = :import_key AND t.type = 'PREPAYMENT'
"""
_CHANGED = "SELECT fund_key FROM import_change WHERE import_key = :import_key AND verdict <> 'seen'"
_OURS = f"{_MADE} UNION ALL {_CHANGED}"
_REACHED = f"""
    {_MADE} UNION SELECT fund_key FROM import_change WHERE import_key = :import_key
    UNION SELECT fund_key FROM conflict
    WHERE :import_key IN (import_key, settled_by) AND fund_key IS NOT NULL
"""
_COUNT = text(f"SELECT (SELECT count(*) FROM ({_MADE}) m), (SELECT count(*) FROM ({_CHANGED}) c)")
# An unchanged row leaves no trace on its fund, so nothing tells which funds a later file bore out.
_REPEATED = text("""
    SELECT EXISTS (
        SELECT FROM fund_import i, fund_import later
        WHERE i.key = :import_key AND later.key > i.key AND later.undone_at IS NULL
            AND (later.entity = i.entity AND later.orgs && i.orgs) IS NOT FALSE
            AND CAST(later.counts -> 'unchanged' AS bigint) > 0)
""")
_IMPORT_AGAIN = (
    "A later import may have had the same rows, as unchanged, and the undo takes those back too. "
    "If that file was right, import it again before you expire."
)
_ENTITIES = text(f"SELECT DISTINCT entity FROM fund_profile WHERE key IN ({_REACHED})")
_LOCK = text(f"""
    SELECT count(*) FROM (
        SELECT FROM prepaid_balance WHERE key IN (
            SELECT balance_key FROM fund WHERE key IN ({_REACHED})
            UNION SELECT balance_key FROM import_renaming WHERE import_key = :import_key)
        ORDER BY key FOR NO KEY UPDATE) AS locked
""")

# Each cause of a refusal: what to do about it, and a query for its subject and the funds.
_NAME = "(SELECT coalesce(id, withdrawn_id) FROM fund_profile WHERE key = min(fund_key))"
_LATER = "key > (SELECT posted_through FROM fund_import WHERE key = :import_key)"
_REPLACED = f"{_CHANGED} AND verdict = 'replaced'"
_IN_THE_WAY = {
    "import {} has since changed {}. Undo that one first": f"""
        SELECT i.id, count(*), {_NAME} FROM import_change JOIN fund_import i ON i.key = import_key
        WHERE i.key > :import_key AND i.undone_at IS NULL AND verdict <> 'seen'
            AND fund_key IN ({_OURS}) GROUP BY i.key ORDER BY i.key DESC
    """,
    "process {} has since depleted or voided {}. Reverse that first": f"""
        SELECT (SELECT id FROM process WHERE key = process_key), count(DISTINCT fund_key), {_NAME}
        FROM fund_transaction WHERE {_LATER} AND fund_key IN ({_OURS})
            AND CASE WHEN process_key IS NOT NULL AND reverses IS NULL
                THEN standing(key) IS NOT NULL END
        GROUP BY process_key ORDER BY process_key DESC
    """,
    "{} has since drawn down {}. Import the right rows with --replace instead": f"""
        SELECT actor, count(DISTINCT fund_key), {_NAME} FROM fund_transaction
        WHERE {_LATER} AND fund_key IN ({_OURS}) AND type = 'DRAWDOWN' GROUP BY actor
    """,
    "a later import has used the ID of {1}, or of its prepaid balance. Undo that one first": f"""
        SELECT '', count(*), {_NAME} FROM ({_REPLACED}) r
        JOIN fund_profile p ON p.key = r.fund_key JOIN prepaid_balance b ON b.key = p.balance_key
        WHERE EXISTS (
            SELECT FROM (
                SELECT key FROM fund_profile o
                WHERE (o.id, o.entity, o.org) = (p.withdrawn_id, p.entity, p.org)
                UNION ALL
                SELECT o.key FROM prepaid_balance h JOIN fund_profile o ON o.balance_key = h.key
                WHERE (h.id, h.entity, h.org) = (b.withdrawn_id, b.entity, b.org)
                    AND o.id IS NOT NULL) AS holders
            WHERE NOT EXISTS (
                SELECT FROM fund_transaction
                WHERE fund_key = holders.key AND type = 'PREPAYMENT' AND import_key = :import_key))
        HAVING count(*) > 0
    """,
}

_BEFORE = "import_change c WHERE c.import_key = :import_key"
_GIVE_BACK_IDS = text(f"""
    WITH funds AS (
        UPDATE fund_profile SET id = withdrawn_id, withdrawn_id = NULL WHERE key IN ({_REPLACED})
        RETURNING balance_key)
    UPDATE prepaid_balance SET id = withdrawn_id, withdrawn_id = NULL
    WHERE key IN (SELECT balance_key FROM funds) AND id IS NULL
""")
_REDATED = text(f"""
    CREATE TEMP TABLE redated ON COMMIT DROP AS
    SELECT f.key AS fund_key, f.balance_key, old.start_date, old.end_date
    FROM fund f, LATERAL (SELECT (jsonb_populate_record(f, c.before)).* FROM {_BEFORE}
        AND c.fund_key = f.key) AS old
    WHERE f.key IN ({_CHANGED}) AND (old.start_date, old.end_date) <> (f.start_date, f.end_date)
""")
_PUT_BACK = """
    UPDATE {table} t SET ({columns}) = (SELECT {columns} FROM jsonb_populate_record(t, c.before))
    FROM import_change c WHERE c.import_key = :import_key AND c.fund_key = t.key AND {which}
"""
_PUT_BACK_FUNDS = text(
    _PUT_BACK.format(table="fund", columns=", ".join(KEPT_OF_FUND), which="c.before ? 'updated_by'")
)
# A later import that changed the fund has the later word on its Updated Date.
_PUT_BACK_PROFILES = text(
    _PUT_BACK.format(
        table="fund_profile",
        columns=", ".join(KEPT_OF_PROFILE),
        which="""NOT EXISTS (
            SELECT FROM import_change later JOIN fund_import i ON i.key = later.import_key
            WHERE i.key > :import_key AND i.undone_at IS NULL AND later.fund_key = t.key
                AND later.verdict <> 'seen')""",
    )
)
_MARK = text("""
    UPDATE fund_import SET undone_at = now(), undone_by = :actor, undo_reason = :reason
    WHERE key = :import_key
""")


def preview_undo(runtime: Runtime, caller: Caller, import_id: str) -> Undo:
    """How many funds an undo would reach. It raises what the undo would raise."""
    with snapshot(runtime.engine, statement_seconds=0) as connection:
        return _checked(connection, find_import(connection, caller, import_id))


def undo_import(runtime: Runtime, caller: Caller, import_id: str, reason: str) -> Undo:
    reason = checked_text("Reason", reason, MAX_REASON_CHARS)

    def act() -> Undo:
        found = find_import(connection, caller, import_id)
        values = {"import_key": found.key, "actor": caller.actor, "reason": reason}
        entities = [*connection.scalars(_ENTITIES, values), *filter(None, [found.entity])]
        lock_entities(connection, entities)
        connection.execute(_LOCK, values)
        undo = _checked(connection, find_import(connection, caller, found.id))
        _put_back(connection, caller.actor, found.key)
        connection.execute(_MARK, values)
        counts = {"withdrawn": undo.withdrawn, "restored": undo.restored}
        logged = replace(caller, entity=found.entity)
        record(connection, logged, "import.undone", importId=found.id, reason=reason, **counts)
        return undo

    with transaction(
        runtime.engine, lock_seconds=60, statement_seconds=0, idle_seconds=20
    ) as connection:
        return once(connection, caller, ["undo import", import_id, reason], act, Undo)


def _checked(connection: Connection, found: Import) -> Undo:
    if found.undone_at is not None:
        raise BreaksRule(f"Import {found.id} is already undone, by {found.undone_by}.")
    refuse_mirrors(connection, [found.entity] if found.entity else [])
    values = {"import_key": found.key}
    for remedy, query in _IN_THE_WAY.items():
        if first := connection.execute(text(f"{query} LIMIT 1"), values).first():
            subject, count, example = first
            funds = f"{count_of(count, 'fund')} of it, such as {quoted(example)}"
            raise BreaksRule(f"This import cannot be undone: {remedy.format(subject, funds)}.")
    withdrawn, restored = connection.execute(_COUNT, values).one()
    repeated = withdrawn + restored and connection.scalar(_REPEATED, values)
    return Undo(found.id, withdrawn, restored, _IMPORT_AGAIN if repeated else None)


def _put_back(connection: Connection, actor: str, import_key: int) -> None:
    values = {"import_key": import_key}
    for keys in compensate.in_parts(connection, text(_MADE), values):
        with compensate.by_index(connection):
            compensate.withdraw(connection, keys, actor, import_key)
    connection.execute(_GIVE_BACK_IDS, values)
    if connection.execute(_REDATED, values).rowcount:
        move_to_new_periods(connection)
    for keys in compensate.in_parts(connection, text(_CHANGED), values):
        with compensate.by_index(connection):
            compensate.take_back(connection, keys, actor, import_key)
    for statement in (_PUT_BACK_FUNDS, _PUT_BACK_PROFILES):
        connection.execute(statement, values)
    put_back_names(connection, import_key)
    # Found first, because a conflict that is open again no longer names this import.
    connection.execute(text(f"CREATE TEMP TABLE reached ON COMMIT DROP AS {_REACHED}"), values)
    put_back_doubts(connection, import_key)
    for keys in compensate.in_parts(connection, text("TABLE reached")):
        align_holds(connection, keys)
