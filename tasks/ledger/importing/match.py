"""Which stored funds the rows are about, and which open funds they lack; and the locks on them.

It fills the temporary tables `matched` and `absent`.
"""

from itertools import islice

from sqlalchemy import Connection, text

from tasks.core.caller import Caller, in_scope
from tasks.core.database import array, stream
from tasks.core.runtime import Runtime
from tasks.ledger.importing.stage import figures
from tasks.ledger.importing.summary import ImportOptions

_ROWS_AT_ONCE = 5_000

# A row that names another org than the fund's has moved it, unless either has a better match.
_MATCH = text(f"""
    CREATE TEMP TABLE matched ON COMMIT DROP AS
    SELECT row, fund_key, balance_key, count(*) OVER (PARTITION BY row) > 1 AS ambiguous
    FROM (
        SELECT *, bool_or(exact) OVER (PARTITION BY fund_key)
            OR bool_or(exact) OVER (PARTITION BY row) AS taken
        FROM (
            SELECT s.row, p.key AS fund_key, p.balance_key, coalesce(s.org = p.org, true) AS exact
            FROM staged s JOIN fund_profile p ON p.id = s.id AND p.entity = s.entity
            WHERE {in_scope("p")}) AS pairs) AS ranked
    WHERE exact OR NOT taken
""")

_OPEN_FUNDS = f"""
    fund f JOIN prepaid_balance b ON b.key = f.balance_key
    WHERE f.balance > 0 AND b.entity = ANY(CAST(:entities AS text[])) AND {in_scope("b")}
        AND (CAST(:org AS text) IS NULL OR b.org = :org)
"""
# It stops counting early, so a small file costs little beside a large ledger.
_HAS_HALF = text(f"""
    SELECT present > 0 AND 2 * present >= (
        SELECT count(*) FROM (SELECT FROM {_OPEN_FUNDS} LIMIT 2 * present + 1) AS open_funds)
    FROM (
        SELECT count(*) AS present FROM fund
        WHERE key IN (SELECT fund_key FROM matched) AND balance > 0) AS in_file
""")
_FIND_ABSENT = text(f"""
    CREATE TEMP TABLE absent ON COMMIT DROP AS
    SELECT f.key AS fund_key, f.balance_key FROM {_OPEN_FUNDS} AND :wanted
        AND NOT EXISTS (SELECT FROM matched WHERE fund_key = f.key)
""")
# All of an account's prepaid balances: a new fund may join one, and a new name reaches each.
_LOCK = text(f"""
    SELECT count(*) FROM (
        SELECT FROM prepaid_balance WHERE key IN (
            SELECT balance_key FROM matched
            UNION ALL SELECT balance_key FROM absent WHERE :complete
            UNION ALL SELECT key FROM prepaid_balance b
            WHERE (account_id, entity) IN (SELECT account_id, entity FROM staged)
                AND {in_scope("b")})
        ORDER BY key FOR NO KEY UPDATE) AS locked
""")

_IN_STORED_CURRENCY = """
    staged s JOIN matched m USING (row) JOIN prepaid_balance b ON b.key = m.balance_key
    WHERE s.currency IS NULL AND s.fault IS NULL
"""
_STORED_CURRENCIES = text(f"SELECT DISTINCT b.currency FROM {_IN_STORED_CURRENCY}")
_TO_ROUND = text(f"""
    SELECT row, b.currency, s.funded, s.balance, s.price FROM {_IN_STORED_CURRENCY}
        AND b.currency = ANY(CAST(:currencies AS text[]))
""")
_ROUND = text("""
    UPDATE staged s SET amount = r.amount, value = r.value
    FROM unnest(CAST(:rows AS bigint[]), CAST(:amounts AS numeric[]), CAST(:values AS numeric[]))
        AS r (row, amount, value)
    WHERE s.row = r.row
""")


def match(
    connection: Connection,
    runtime: Runtime,
    caller: Caller,
    options: ImportOptions,
    entities: list[str],
    *,
    is_file: bool,
) -> None:
    """A dry run takes no lock. Only a file, and no short list, is expected to have most funds."""
    matches = connection.execute(_MATCH, caller.scope).rowcount
    connection.execute(text("ANALYZE matched"))
    values = {**caller.scope, "entities": entities, "org": options.org}
    wanted = options.complete or (is_file and connection.scalar(_HAS_HALF, values))
    connection.execute(_FIND_ABSENT, values | {"wanted": bool(wanted)})
    connection.execute(text("ANALYZE absent"))
    if not options.dry_run:
        connection.execute(_LOCK, {**caller.scope, "complete": options.complete})
    if matches:
        _round_in_stored_currencies(connection, runtime)


def _round_in_stored_currencies(connection: Connection, runtime: Runtime) -> None:
    """A row without a currency was staged in the default one, which may round otherwise."""
    rules = runtime.rounding
    stored = connection.scalars(_STORED_CURRENCIES).all()
    if not (others := [each for each in stored if rules[each] != rules[runtime.currency]]):
        return
    connection.execute(text("CREATE INDEX ON staged (row)"))
    rows = stream(connection, _TO_ROUND, {"currencies": others})
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        rounded = [(r.row, *figures(r.funded, r.balance, r.price, rules[r.currency])) for r in some]
        columns = map(array, zip(*rounded, strict=True))
        connection.execute(_ROUND, dict(zip(("rows", "amounts", "values"), columns, strict=True)))
