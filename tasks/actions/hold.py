"""Keeping funds from being depleted, and letting them go again."""

from collections.abc import Sequence

from sqlalchemy import Connection, text

from models.errors import BreaksRule, Invalid, NotFound, OverLimit
from models.text import MAX_REASON_CHARS, checked_text, quoted
from tasks.core.caller import Caller, in_scope
from tasks.core.database import array, transaction
from tasks.core.runtime import Runtime
from tasks.ledger.posting import lock_funds
from tasks.processes.status import find_process

MAX_HOLD_FUNDS = 10_000
REVERSAL_HOLD = "Reversed: "  # and then the reversal's reason

_FIND = text(f"""
    SELECT id, array_agg(key) FROM fund_profile p
    WHERE id = ANY(CAST(:ids AS text[])) AND {in_scope("p")} GROUP BY id
""")
_HOLD = text("""
    UPDATE fund SET hold_reason = :reason, held_by = :actor, held_at = now()
    WHERE key = ANY(CAST(:keys AS bigint[])) AND (:replace OR hold_reason IS NULL)
""")
_NO_HOLD = "hold_reason = NULL, held_by = NULL, held_at = NULL"
_RELEASE = text(f"""
    UPDATE fund SET {_NO_HOLD}
    WHERE key = ANY(CAST(:keys AS bigint[])) AND hold_reason IS NOT NULL
""")
# A fund that is held for another reason stays so.
_STILL_HELD = f"""
    f.key IN (SELECT fund_key FROM result WHERE process_key = :key AND code = 'REVERSED')
    AND f.hold_reason = (SELECT '{REVERSAL_HOLD}' || reason FROM process WHERE key = :key)
"""
_LOCK_REVERSED = text(f"""
    SELECT count(*) FROM (
        SELECT FROM prepaid_balance
        WHERE key IN (SELECT balance_key FROM fund f WHERE {_STILL_HELD})
        ORDER BY key FOR NO KEY UPDATE) AS locked
""")
_RELEASE_REVERSED = text(f"""
    UPDATE fund f SET {_NO_HOLD} WHERE {_STILL_HELD}
    RETURNING (SELECT id FROM fund_profile WHERE key = f.key)
""")


def hold(runtime: Runtime, caller: Caller, fund_ids: Sequence[str], reason: str) -> list[str]:
    """Hold all of the funds or none, and return their IDs. A new reason replaces the old."""
    reason = checked_text("Reason", reason, MAX_REASON_CHARS)
    with transaction(runtime.engine, by_index=True) as connection:
        keys = _lock_named(connection, caller, fund_ids)
        place_holds(connection, list(keys.values()), reason, caller.actor, replace=True)
    return list(keys)


def release(runtime: Runtime, caller: Caller, fund_ids: Sequence[str]) -> list[str]:
    """Release all of the funds or none, and return their IDs. One that is not held stays so."""
    with transaction(runtime.engine, by_index=True) as connection:
        keys = _lock_named(connection, caller, fund_ids)
        connection.execute(_RELEASE, {"keys": array(list(keys.values()))})
    return list(keys)


def release_reversed(runtime: Runtime, caller: Caller, process_id: str) -> list[str]:
    """End the holds that a reversal placed, however many, and return those funds' IDs."""
    with transaction(runtime.engine, statement_seconds=0) as connection:
        process = find_process(connection, caller, process_id)
        if process.action != "reverse" or not process.finished:
            raise BreaksRule("This process is not a reversal that has finished.")
        connection.execute(_LOCK_REVERSED, {"key": process.key})
        return sorted(connection.scalars(_RELEASE_REVERSED, {"key": process.key}))


def place_holds(
    connection: Connection, fund_keys: Sequence[int], reason: str, actor: str, *, replace: bool
) -> None:
    values = {"keys": array(fund_keys), "reason": reason, "actor": actor, "replace": replace}
    connection.execute(_HOLD, values)


def _lock_named(connection: Connection, caller: Caller, fund_ids: Sequence[str]) -> dict[str, int]:
    if len(fund_ids) > MAX_HOLD_FUNDS:
        raise OverLimit(f"Hold or release at most {MAX_HOLD_FUNDS:,} funds at a time.")
    ids = [checked_text("Fund ID", fund_id) for fund_id in fund_ids]
    found = {row[0]: row[1] for row in connection.execute(_FIND, {"ids": ids, **caller.scope})}
    for fund_id in ids:
        if fund_id not in found:
            raise NotFound(f"No fund has the ID {quoted(fund_id)}.")
        if len(found[fund_id]) > 1:
            raise Invalid(f"Several entities or orgs have a fund {quoted(fund_id)}: name one.")
    keys = {fund_id: found[fund_id][0] for fund_id in ids}
    lock_funds(connection, list(keys.values()))
    return keys
