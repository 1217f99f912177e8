"""Keeping funds from being depleted, and letting them go again."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy import Connection, text

from models.errors import BreaksRule, Invalid, NotFound, OverLimit
from models.text import MAX_REASON_CHARS, checked_text, quoted
from tasks.core.caller import Caller, in_scope
from tasks.core.database import AnyRow, array, snapshot, transaction
from tasks.core.log import record
from tasks.core.runtime import Runtime
from tasks.ledger.conflicts import IN_DOUBT, align_holds
from tasks.ledger.posting import lock_balances
from tasks.processes.status import Process, find_process

MAX_HOLD_FUNDS = 10_000
REVERSAL_HOLD = "Reversed: "  # and then the reversal's reason

_FIND = text(f"""
    SELECT id, array_agg(key) FROM fund_profile p
    WHERE id = ANY(CAST(:ids AS text[])) AND {in_scope("p")} GROUP BY id
""")
# An import's hold gives way to a person's, and comes back when that one ends.
_HOLD = text(f"""
    UPDATE fund SET hold_reason = :reason, held_by = :actor, held_at = now()
    WHERE key = ANY(CAST(:keys AS bigint[]))
        AND (:replace OR hold_reason IS NULL OR held_by = '{IN_DOUBT}')
""")
_RELEASE = text("""
    UPDATE fund SET hold_reason = NULL, held_by = NULL, held_at = NULL
    WHERE key = ANY(CAST(:keys AS bigint[])) AND hold_reason IS NOT NULL
""")
_HOLDS = text("""
    SELECT f.key, p.id, p.entity, f.hold_reason, f.held_by
    FROM fund f JOIN fund_profile p ON p.key = f.key
    WHERE f.key = ANY(CAST(:keys AS bigint[])) AND p.id IS NOT NULL ORDER BY p.id
""")
# A fund that is held for another reason stays so.
_HELD_BY_REVERSAL = text(f"""
    SELECT key FROM fund
    WHERE key IN (SELECT fund_key FROM result WHERE process_key = :key AND code = 'REVERSED')
        AND hold_reason = (SELECT '{REVERSAL_HOLD}' || reason FROM process WHERE key = :key)
""")
_COUNT_HELD_BY_REVERSAL = text(f"SELECT count(*) FROM ({_HELD_BY_REVERSAL.text}) AS held")


def hold(runtime: Runtime, caller: Caller, fund_ids: Sequence[str], reason: str) -> list[str]:
    """Hold all of the funds or none, and return their IDs. A new reason replaces the old."""
    reason = checked_text("Reason", reason, MAX_REASON_CHARS)
    with transaction(runtime.engine, by_index=True) as connection:
        keys = _find_named(connection, caller, fund_ids)
        hold_keys(connection, caller, list(keys.values()), reason)
    return list(keys)


def release(runtime: Runtime, caller: Caller, fund_ids: Sequence[str]) -> list[str]:
    """Release all of the funds or none, and return their IDs. One that is not held stays so."""
    with transaction(runtime.engine, by_index=True) as connection:
        keys = _find_named(connection, caller, fund_ids)
        release_keys(connection, caller, list(keys.values()))
    return list(keys)


def release_reversed(runtime: Runtime, caller: Caller, process_id: str) -> list[str]:
    """End the holds that a reversal placed, however many, and return those funds' IDs."""
    with transaction(runtime.engine, statement_seconds=0) as connection:
        process = find_process(connection, caller, process_id)
        if process.action != "reverse" or not process.finished:
            raise BreaksRule("This process is not a reversal that has finished.")
        values = {"key": process.key}
        lock_balances(connection, connection.scalars(_HELD_BY_REVERSAL, values).all())
        # Again, since a hold may have been replaced while we waited.
        return release_keys(connection, caller, connection.scalars(_HELD_BY_REVERSAL, values).all())


def held_by_reversal(runtime: Runtime, process: Process) -> int:
    """How many funds `release_reversed` would release, for a process that the caller was given."""
    if process.action != "reverse" or not process.finished:
        return 0
    with snapshot(runtime.engine) as connection:
        return int(connection.execute(_COUNT_HELD_BY_REVERSAL, {"key": process.key}).scalar_one())


def hold_keys(connection: Connection, caller: Caller, keys: Sequence[int], reason: str) -> None:
    """Hold funds in the caller's scope, with one entry in the log."""
    before = _locked_holds(connection, keys)
    place_holds(connection, keys, reason, caller.actor, replace=True)
    _log(connection, caller, "funds.held", before, reason)


def release_keys(connection: Connection, caller: Caller, keys: Sequence[int]) -> list[str]:
    """Release funds in the caller's scope, and return the IDs of those that were held."""
    before = [fund for fund in _locked_holds(connection, keys) if fund.hold_reason is not None]
    connection.execute(_RELEASE, {"keys": array(keys)})
    # Whoever ends their own hold has not thereby vouched for figures that are in doubt.
    align_holds(connection, [fund.key for fund in before if fund.held_by != IN_DOUBT])
    _log(connection, caller, "funds.released", before, None)
    return [fund.id for fund in before]


def place_holds(
    connection: Connection, fund_keys: Sequence[int], reason: str, actor: str, *, replace: bool
) -> None:
    values = {"keys": array(fund_keys), "reason": reason, "actor": actor, "replace": replace}
    connection.execute(_HOLD, values)


def _locked_holds(connection: Connection, keys: Sequence[int]) -> Sequence[AnyRow]:
    lock_balances(connection, keys)
    return connection.execute(_HOLDS, {"keys": array(keys)}).all()


def _log(
    connection: Connection, caller: Caller, type: str, funds: Sequence[AnyRow], reason: str | None
) -> None:
    if not funds:
        return
    by_reason: dict[str | None, list[str]] = defaultdict(list)
    for fund in funds[:MAX_HOLD_FUNDS]:
        by_reason[fund.hold_reason].append(fund.id)
    if len({fund.entity for fund in funds}) == 1:
        caller = replace(caller, entity=funds[0].entity)
    before = [{"reason": old, "fundIds": ids} for old, ids in by_reason.items()]
    record(connection, caller, type, count=len(funds), reason=reason, before=before)


def _find_named(connection: Connection, caller: Caller, fund_ids: Sequence[str]) -> dict[str, int]:
    if len(fund_ids) > MAX_HOLD_FUNDS:
        raise OverLimit(f"Hold or release at most {MAX_HOLD_FUNDS:,} funds at a time.")
    ids = [checked_text("Fund ID", fund_id) for fund_id in fund_ids]
    found = {row[0]: row[1] for row in connection.execute(_FIND, {"ids": ids, **caller.scope})}
    for fund_id in ids:
        if fund_id not in found:
            raise NotFound(f"No fund has the ID {quoted(fund_id)}.")
        if len(found[fund_id]) > 1:
            raise Invalid(f"Several entities or orgs have a fund {quoted(fund_id)}: name one.")
    return {fund_id: found[fund_id][0] for fund_id in ids}
