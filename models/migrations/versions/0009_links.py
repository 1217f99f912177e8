"""Check the ledger's foreign keys once per statement.

PostgreSQL checks one with a query and a row lock for every row, which took a third of an import.
The lock guards against a parent being deleted. Here that is refused outright, so none is needed.
"""

from alembic import op

revision = "0009"
down_revision = "0008"

# In the order in which a worker takes them.
_LOCK = """
LOCK batch, process, prepaid_balance, fund, fund_profile, result, period_summary,
    daily_consumption, fund_transaction, entity
"""
_PERIOD = "balance_key, start_date, end_date"
# Table: for each of its links, the parent, its own columns and the parent's.
_LINKS = {
    "prepaid_balance": [("entity", "entity", "id")],
    "period_summary": [("prepaid_balance", "balance_key", "key")],
    "fund": [("period_summary", _PERIOD, _PERIOD)],
    "fund_profile": [("fund", "key", "key")],
    "daily_consumption": [("fund", "fund_key", "key")],
    "result": [("process", "process_key", "key")],
    "fund_transaction": [
        ("fund", "fund_key", "key"),
        ("result", "process_key, position", "process_key, position"),
        ("fund_transaction", "reverses", "key"),
    ],
}
# Results and transactions are append-only already.
_KEPT = {
    "entity": "id",
    "process": "key",
    "prepaid_balance": "key, entity",
    "period_summary": _PERIOD,
    "fund": "key",
    "fund_profile": "key",
    "daily_consumption": "fund_key",
}

_REFUSE = """
CREATE FUNCTION refuse_unlinking() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'A row of % is never deleted, and its keys never change.', TG_TABLE_NAME
        USING ERRCODE = 'foreign_key_violation';
END $$
"""
_KEEP = """
CREATE TRIGGER stays_linked BEFORE DELETE OR TRUNCATE OR UPDATE OF {columns} ON {table}
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_unlinking()
"""
# A function keeps its plan, so the plan must suit every size of table: one walk of the parent's
# index for all the rows' keys, and a hash of what it finds.
_FUNCTION = """
CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql SET enable_seqscan = off
    SET enable_hashjoin = on SET enable_nestloop = off SET enable_mergejoin = off
    SET enable_bitmapscan = off SET jit = off
AS $$
BEGIN
    {checks}
    RETURN NULL;
END $$
"""
_CHECK = """
    IF EXISTS (
        SELECT FROM {rows} AS child WHERE ({ours}) IS NOT NULL AND NOT EXISTS (
            SELECT FROM (SELECT {theirs} FROM {parent} WHERE {named} OFFSET 0) AS parent
            WHERE ({theirs}) = ({ours})))
    THEN
        RAISE EXCEPTION 'A row of % names no row of {parent}.', TG_TABLE_NAME
            USING ERRCODE = 'foreign_key_violation';
    END IF;
"""
_ON_INSERT = """
CREATE TRIGGER linked AFTER INSERT ON {table} REFERENCING NEW TABLE AS added
    FOR EACH STATEMENT EXECUTE FUNCTION check_{table}_links()
"""
# The one link that can change: a fund moves to another period with its dates.
_ON_MOVE = f"""
CREATE TRIGGER linked_anew AFTER UPDATE OF {_PERIOD} ON fund
    FOR EACH ROW EXECUTE FUNCTION check_moved_fund()
"""


def upgrade() -> None:
    op.execute(_LOCK)
    op.execute(_REFUSE)
    for table, columns in _KEPT.items():
        op.execute(_KEEP.format(table=table, columns=columns))
    for table, links in _LINKS.items():
        for parent, _, _ in links:
            op.execute(f"ALTER TABLE {table} DROP CONSTRAINT {table}_{parent}_fkey")
        op.execute(_function(f"check_{table}_links", "added", links))
        op.execute(_ON_INSERT.format(table=table))
    op.execute(_function("check_moved_fund", "(SELECT NEW.*)", _LINKS["fund"]))
    op.execute(_ON_MOVE)


def _function(name: str, rows: str, links: list[tuple[str, str, str]]) -> str:
    checks = (
        _CHECK.format(
            rows=rows,
            parent=parent,
            ours=", ".join(f"child.{column}" for column in ours.split(", ")),
            theirs=theirs,
            # Before version 17, PostgreSQL looks up every combination of the lists' values.
            named=" AND ".join(
                f"{their} = ANY(ARRAY(SELECT {our} FROM {rows} AS child))"
                for our, their in zip(ours.split(", "), theirs.split(", "), strict=True)
                if not our.endswith("_date")
            ),
        )
        for parent, ours, theirs in links
    )
    return _FUNCTION.format(name=name, checks="".join(checks))
