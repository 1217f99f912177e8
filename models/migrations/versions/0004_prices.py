"""The slow half of the revision before: all that reads the ledger, in steps that commit."""

from collections.abc import Callable
from functools import partial

from alembic import op
from sqlalchemy import Connection, text

from models.money import RoundingRules

revision = "0004"
down_revision = "0003"

_STEP_FUNDS = 20_000

_PRICES = text("""
    SELECT DISTINCT b.currency, f.price FROM fund f JOIN prepaid_balance b ON b.key = f.balance_key
    WHERE f.key > :low AND f.key <= :high
""")
# Release 1.0.0 kept no history of prices, so a fund counts as funded at the price that it has
# today. An empty one shows how that was rounded.
_GIVE_PRICES = text("""
    WITH priced AS (
        SELECT f.key, f.price, CASE WHEN f.balance = 0 AND f.funded > 0 THEN f.consumption_amount
            ELSE coalesce(r.rounded, f.price) END AS rounded
        FROM fund f JOIN prepaid_balance b ON b.key = f.balance_key
        LEFT JOIN unnest(
            CAST(:currencies AS text[]), CAST(:prices AS numeric[]), CAST(:rounded AS numeric[])
        ) AS r (currency, price, rounded) ON (r.currency, r.price) = (b.currency, f.price)
        WHERE f.key > :low AND f.key <= :high
    ), prepayments AS (
        UPDATE fund_transaction t SET price_change = p.price, value_change = p.rounded
        FROM priced p
        WHERE t.fund_key = p.key AND t.fund_key > :low AND t.fund_key <= :high
            AND t.type = 'PREPAYMENT' AND t.price_change IS NULL
        RETURNING p.*)
    UPDATE fund f SET rounded_price = p.rounded
    FROM prepayments p WHERE f.key = p.key AND p.rounded <> p.price
""")

# A check blocks no writer. An index keeps writers waiting for one scan, and finds next to nothing.
_SCANS = (
    "ALTER TABLE fund VALIDATE CONSTRAINT fund_bounds",
    "ALTER TABLE fund_profile VALIDATE CONSTRAINT fund_profile_named",
    "ALTER TABLE fund_transaction VALIDATE CONSTRAINT fund_transaction_shape",
    "ALTER TABLE process VALIDATE CONSTRAINT process_kind",
    "ALTER TABLE process VALIDATE CONSTRAINT process_reason",
    "ALTER TABLE process VALIDATE CONSTRAINT process_void_as",
    "ALTER TABLE result VALIDATE CONSTRAINT result_code",
    "CREATE INDEX IF NOT EXISTS process_unlogged ON process (key) WHERE NOT end_logged",
    "CREATE INDEX IF NOT EXISTS prepaid_balance_number ON prepaid_balance (account_number)"
    " WHERE account_number IS NOT NULL",
    "CREATE INDEX IF NOT EXISTS fund_profile_withdrawn ON fund_profile (withdrawn_id)"
    " WHERE withdrawn_id IS NOT NULL",
    "CREATE INDEX IF NOT EXISTS fund_profile_subscription ON fund_profile (subscription_number)"
    " WHERE subscription_number IS NOT NULL",
    "CREATE INDEX IF NOT EXISTS fund_transaction_moved ON fund_transaction (moved_to)"
    " WHERE moved_to IS NOT NULL",
)
_APPEND_ONLY = """
CREATE OR REPLACE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON fund_transaction
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()
"""


def steps(connection: Connection, rules: RoundingRules) -> list[Callable[[Connection], object]]:
    last = connection.scalar(text("SELECT coalesce(max(key), 0) FROM fund"))
    return [
        # The scans come first, while the table of transactions has no dead rows.
        *(partial(Connection.execute, statement=text(scan)) for scan in _SCANS),
        *(partial(_give_prices, rules=rules, low=low) for low in range(0, last, _STEP_FUNDS)),
    ]


def _give_prices(connection: Connection, rules: RoundingRules, low: int) -> None:
    keys = {"low": low, "high": low + _STEP_FUNDS}
    odd = [row for row in connection.execute(_PRICES, keys) if row.price % rules[row[0]].increment]
    values = {
        "currencies": [currency for currency, _ in odd],
        "prices": [price for _, price in odd],
        "rounded": [rules[currency].divide(price) for currency, price in odd],
    }
    connection.execute(_GIVE_PRICES, keys | values)


def upgrade() -> None:
    op.execute(_APPEND_ONLY)
