"""Account names and numbers: the latest accepted row of an account speaks for all of its funds."""

from sqlalchemy import Connection, text

from tasks.core.caller import Caller, in_scope
from tasks.ledger.importing.compare import ACCEPTED

_LATEST = "(array_agg({0} ORDER BY rank DESC, updated_at DESC NULLS LAST, row DESC)"
_LATEST += " FILTER (WHERE {0} IS NOT NULL))[1] AS {0}"
# What is stored fills the gaps, so that a new prepaid balance gets its account's name.
_GATHER = text(f"""
    CREATE TEMP TABLE names ON COMMIT DROP AS
    SELECT entity, account_id, {_LATEST.format("account_name")}, {_LATEST.format("account_number")}
    FROM (
        SELECT entity, account_id, account_name, account_number, 1 AS rank, updated_at, row
        FROM staged s WHERE num_nonnulls(account_name, account_number) > 0
            AND NOT EXISTS (SELECT FROM judged WHERE row = s.row AND verdict NOT IN {ACCEPTED})
        UNION ALL
        SELECT entity, account_id, account_name, account_number, 0, updated_at, key
        FROM prepaid_balance b WHERE num_nonnulls(account_name, account_number) > 0
            AND id IS NOT NULL AND {in_scope("b")}
            AND (account_id, entity) IN (SELECT account_id, entity FROM staged)) AS said
    GROUP BY entity, account_id
""")
_RENAME = text(f"""
    WITH renamed AS (
        SELECT b.key, b.account_name AS old_name, b.account_number AS old_number, n.*
        FROM prepaid_balance b JOIN names n USING (entity, account_id)
        WHERE {in_scope("b")} AND (b.account_name, b.account_number)
            IS DISTINCT FROM (n.account_name, n.account_number)
    ), noted AS (
        INSERT INTO import_renaming (import_key, balance_key, account_name, account_number)
        SELECT :import_key, key, old_name, old_number FROM renamed ON CONFLICT DO NOTHING)
    UPDATE prepaid_balance b SET account_name = r.account_name, account_number = r.account_number
    FROM renamed r WHERE b.key = r.key
""")
# A name that a later import gave stays.
_PUT_BACK = text("""
    UPDATE prepaid_balance b SET account_name = r.account_name, account_number = r.account_number
    FROM import_renaming r
    WHERE r.import_key = :import_key AND b.key = r.balance_key AND NOT EXISTS (
        SELECT FROM import_renaming later JOIN fund_import i ON i.key = later.import_key
        WHERE i.key > :import_key AND i.undone_at IS NULL AND later.balance_key = b.key)
""")


def rename(connection: Connection, caller: Caller, import_key: int) -> None:
    """Leaves the temporary table `names`, for the prepaid balances that are still to be made."""
    connection.execute(_GATHER, caller.scope)
    connection.execute(text("ANALYZE names"))
    connection.execute(_RENAME, {**caller.scope, "import_key": import_key})


def put_back_names(connection: Connection, import_key: int) -> None:
    connection.execute(_PUT_BACK, {"import_key": import_key})
