"""Who is in a batch's way, and so whether waiting will help."""

from collections.abc import Sequence

from sqlalchemy import Connection, text

from tasks.core.database import array, direct
from tasks.processes.batch import Batch

# A locked row names its holder in `xmax`. The age of another role's transaction is hidden from us,
# and a lock that several hold names none of them: neither is a neighbour.
_YOUNG_HOLDER = text("""
    SELECT EXISTS (
        SELECT FROM prepaid_balance p JOIN pg_stat_activity a ON a.backend_xid = p.xmax
        WHERE a.xact_start > now() - make_interval(secs => :seconds) AND p.key = ANY(ARRAY(
            SELECT balance_key FROM fund WHERE key = ANY(ARRAY(
                SELECT unnest(fund_keys) FROM batch WHERE key = ANY(CAST(:keys AS bigint[]))))
            UNION ALL
            SELECT balance_key FROM fund_profile WHERE id = ANY(ARRAY(
                SELECT unnest(fund_ids) FROM batch WHERE key = ANY(CAST(:keys AS bigint[])))))))
""")
# A lock that is only asked for keeps writers queued behind it, too.
_TABLE_LOCKED = text("""
    SELECT EXISTS (
        SELECT FROM pg_locks l JOIN pg_class c ON c.oid = l.relation
        WHERE l.database = (SELECT oid FROM pg_database WHERE datname = current_database())
            AND l.locktype = 'relation' AND c.relnamespace = (
                SELECT relnamespace FROM pg_class WHERE oid = CAST('batch' AS regclass))
            AND l.mode IN (
                'ShareLock', 'ShareRowExclusiveLock', 'ExclusiveLock', 'AccessExclusiveLock'))
""")


def held_by_a_neighbour(connection: Connection, batches: Sequence[Batch], seconds: float) -> bool:
    """Whether work that began within `seconds` has locked one of the batches' prepaid balances."""
    keys = array([batch.key for batch in batches])
    return bool(direct(connection, _YOUNG_HOLDER, keys=keys, seconds=seconds)[0][0])


def a_table_is_locked(connection: Connection) -> bool:
    """As by REINDEX, a migration or a close. No fund is to blame for that."""
    return bool(direct(connection, _TABLE_LOCKED)[0][0])
