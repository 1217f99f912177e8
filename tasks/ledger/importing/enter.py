"""Writing new funds. Each row is written once, with its final figures.

What `tasks.ledger.posting` does for a stored fund is done here for all new ones at a time: a
prepayment at the fund's start, and a drawdown for what the source shows as used.
"""

from collections.abc import Callable, Mapping

from sqlalchemy import Connection, text

from models.defaults import DEFAULT_PRIORITY
from models.fund_row import RELATED_FIELDS
from tasks.ledger.conflicts import IN_DOUBT
from tasks.ledger.importing.place import OWNER

_NOW = "date_trunc('second', now())"
_AS_GIVEN = ", ".join(("charge_segment_number", "subscription_number", *RELATED_FIELDS))

_CREATE_ENTITIES = text("""
    INSERT INTO entity (id) SELECT DISTINCT entity FROM homes h
    WHERE NOT EXISTS (SELECT FROM entity WHERE id = h.entity)
""")
# `before` is where each prepaid balance's running balance starts.
_WRITE_BALANCES = text("""
    CREATE TEMP TABLE filled ON COMMIT DROP AS
    WITH totals AS (
        SELECT id, entity, home_org, account_id, home_uom, home_currency, stored_key,
            sum(funded) AS funded, sum(balance) AS balance
        FROM homes GROUP BY 1, 2, 3, 4, 5, 6, 7
    ), created AS (
        INSERT INTO prepaid_balance (
            id, entity, org, account_id, uom, currency, funded, balance, account_name,
            account_number)
        SELECT id, entity, home_org, account_id, home_uom, home_currency, funded, balance,
            n.account_name, n.account_number
        FROM totals LEFT JOIN names n USING (entity, account_id)
        WHERE stored_key IS NULL ORDER BY id, entity, home_org
        RETURNING id, entity, org, key, 0 AS before
    ), topped_up AS (
        UPDATE prepaid_balance b
        SET funded = b.funded + t.funded, balance = b.balance + t.balance, updated_at = now()
        FROM totals t WHERE b.key = t.stored_key
        RETURNING b.id, b.entity, b.org, b.key, b.balance - t.balance AS before)
    SELECT h.entity, home_org, account_id, home_uom, home_currency, named, key, before,
        stored_key IS NOT NULL AS stored
    FROM homes h JOIN (TABLE created UNION ALL TABLE topped_up) b
        ON (b.id, b.entity, b.org) = (h.id, h.entity, h.home_org)
""")
# New funds get their keys in the order of their prepaid balances, which is the order in which an
# expiry run reads them.
_LINE_UP = text(f"""
    CREATE TEMP TABLE arriving ON COMMIT DROP AS
    SELECT nextval(CAST(:fund_keys AS regclass)) AS key, * FROM (
        SELECT h.key AS balance_key, row, id, entity, home_org, start_date, end_date, funded,
            balance, price, amount, value, kind, source_type, billing_timing, rollover_due,
            stored, priority, created_at, created_by, updated_at, updated_by, {_AS_GIVEN},
            least(greatest(CAST(:as_of AS date), start_date), end_date - 1) AS used_on,
            before + sum(balance) OVER (PARTITION BY h.key ORDER BY row ROWS UNBOUNDED PRECEDING)
                AS running
        FROM entering JOIN filled h USING ({OWNER}, named) ORDER BY h.key, row) AS in_order
""")
_SUMMARIES = """
    INSERT INTO period_summary AS v (balance_key, start_date, end_date, funded, balance)
    SELECT balance_key, start_date, end_date, sum(funded), sum(balance)
    FROM arriving WHERE {} GROUP BY 1, 2, 3 ORDER BY 1, 2, 3
"""
# Only a stored prepaid balance can have the period already, and looking for it has its price.
_WRITE_SUMMARIES = text(_SUMMARIES.format("NOT stored"))
_ADD_TO_SUMMARIES = text(f"""
    {_SUMMARIES.format("stored")} ON CONFLICT (balance_key, start_date, end_date)
    DO UPDATE SET funded = v.funded + excluded.funded, balance = v.balance + excluded.balance
""")
_WRITE_FUNDS = text(f"""
    INSERT INTO fund (
        key, balance_key, start_date, end_date, funded, balance, price, rounded_price,
        consumption_amount, kind, source_type, billing_timing, rollover_due, updated_at, updated_by)
    SELECT key, balance_key, start_date, end_date, funded, balance, price, nullif(value, price),
        amount, coalesce(kind, 'unit'), coalesce(source_type, 'CHARGE'),
        coalesce(billing_timing, 'IN_ADVANCE'), rollover_due IS TRUE, coalesce(updated_at, {_NOW}),
        coalesce(updated_by, :actor)
    FROM arriving
""")
_WRITE_PROFILES = text(f"""
    INSERT INTO fund_profile (
        key, balance_key, id, entity, org, priority, created_at, created_by, source_updated_at,
        {_AS_GIVEN})
    SELECT key, balance_key, id, entity, home_org, coalesce(priority, {DEFAULT_PRIORITY}),
        coalesce(created_at, {_NOW}), coalesce(created_by, :actor), updated_at, {_AS_GIVEN}
    FROM arriving
""")
_WRITE_TRANSACTIONS = text("""
    INSERT INTO fund_transaction (
        fund_key, type, accounting_date, amount, recognized, balance, price_change, value_change,
        actor, import_key, moved_to)
    SELECT a.key, t.*, :actor, :import_key,
        CASE WHEN t.day <= (SELECT max(closed_through) FROM entity) THEN (
            SELECT closed_through + 1 FROM entity WHERE id = a.entity AND t.day <= closed_through)
        END
    FROM arriving a, LATERAL (
        SELECT 'PREPAYMENT', start_date, funded, CAST(0 AS numeric), running + funded - balance,
            price, value
        UNION ALL
        SELECT 'DRAWDOWN', used_on, balance - funded, amount, running, NULL, NULL
        WHERE balance < funded
    ) AS t (type, day, amount, recognized, balance, price_change, value_change)
    ORDER BY a.key, t.type DESC
""")
_WRITE_DAYS = text("""
    INSERT INTO daily_consumption (fund_key, accounting_date, quantity, amount)
    SELECT key, used_on, funded - balance, amount FROM arriving WHERE balance < funded
""")
# A person's hold is on the fund, under whichever account it is entered.
_CARRY_HOLDS = text(f"""
    UPDATE fund f SET hold_reason = old.hold_reason, held_by = old.held_by, held_at = old.held_at
    FROM judged j JOIN fund old ON old.key = j.fund_key JOIN arriving a USING (row)
    WHERE j.verdict = 'replaced' AND old.held_by <> '{IN_DOUBT}' AND f.key = a.key
""")

# Each with its share of the time, for the progress bar.
_STEPS = (
    (_CREATE_ENTITIES, 0),
    (_WRITE_BALANCES, 0.1),
    (text("ANALYZE filled"), 0),
    (_LINE_UP, 0.15),
    (text("ANALYZE arriving (key, balance_key, row, start_date, end_date, stored)"), 0),
    (_WRITE_SUMMARIES, 0.05),
    (_ADD_TO_SUMMARIES, 0.05),
    (_WRITE_FUNDS, 0.15),
    (_WRITE_PROFILES, 0.2),
    (_WRITE_TRANSACTIONS, 0.25),
    (_WRITE_DAYS, 0.05),
    (_CARRY_HOLDS, 0),
)


def enter(
    connection: Connection, values: Mapping[str, object], progress: Callable[[float], None]
) -> None:
    """`values` has the actor, the import's key and `as_of`. `progress` gets the share done."""
    fund_keys = connection.scalar(text("SELECT pg_get_serial_sequence('fund', 'key')"))
    done = 0.0
    for statement, share in _STEPS:
        connection.execute(statement, {**values, "fund_keys": fund_keys})
        progress(done := done + share)
