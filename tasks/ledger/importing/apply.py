"""Writing the judged rows: terms directly, and figures through the posting path."""

from collections.abc import Callable, Iterator
from itertools import islice

from sqlalchemy import Connection, text

from models.defaults import DEFAULT_PRIORITY
from models.fund_row import RELATED_FIELDS
from models.money import ZERO, RoundingRules, consumption_amount, in_currency
from tasks.core.database import BY_INDEX, AnyRow, stream
from tasks.ledger.importing.compare import FUND_TERMS, PROFILE_TERMS
from tasks.ledger.importing.summary import ImportSummary, Notes
from tasks.ledger.posting import Entry, post

TABLES = (
    "prepaid_balance",
    "period_summary",
    "fund",
    "fund_profile",
    "fund_transaction",
    "daily_consumption",
)
_POST_FUNDS = 2_000

_ROWS = "judged j JOIN placed s USING (row)"
_NOW = "date_trunc('second', now())"

_CREATE_SUMMARIES = text(f"""
    INSERT INTO period_summary (balance_key, start_date, end_date)
    SELECT DISTINCT j.balance_key, start_date, end_date FROM {_ROWS}
    WHERE verdict IN ('created', 'updated') AND NOT EXISTS (
        SELECT FROM period_summary v
        WHERE (v.balance_key, v.start_date, v.end_date) = (j.balance_key, s.start_date, s.end_date))
    ORDER BY 1, 2, 3
""")

# A fund starts empty; its first transactions fill it.
_CREATE_FUNDS = text(f"""
    WITH arriving AS (
        SELECT j.fund_key AS key, j.balance_key AS home_key, s.* FROM {_ROWS}
        WHERE verdict = 'created' ORDER BY j.fund_key
    ), funds AS (
        INSERT INTO fund (
            key, balance_key, start_date, end_date, price, kind, source_type, billing_timing,
            updated_at, updated_by)
        SELECT key, home_key, start_date, end_date, price, coalesce(kind, 'unit'),
            coalesce(source_type, 'CHARGE'), coalesce(billing_timing, 'IN_ADVANCE'),
            coalesce(updated_at, {_NOW}), coalesce(updated_by, :actor)
        FROM arriving)
    INSERT INTO fund_profile (
        key, balance_key, id, entity, org, priority, charge_segment_number, created_at, created_by,
        source_updated_at, {", ".join(RELATED_FIELDS)})
    SELECT key, home_key, id, entity, home_org, coalesce(priority, {DEFAULT_PRIORITY}),
        charge_segment_number,
        coalesce(created_at, {_NOW}), coalesce(created_by, :actor), updated_at,
        {", ".join(RELATED_FIELDS)}
    FROM arriving
""")


def _given_or_stored(alias: str, fields: tuple[str, ...]) -> str:
    return ", ".join(f"{name} = coalesce(s.{name}, {alias}.{name})" for name in fields)


# A fund whose dates change takes its figures along to the summary of its new period.
_UPDATE_FUNDS = text(f"""
    WITH moves AS (
        SELECT f.balance_key, side.start_date, side.end_date, sum(sign * f.funded) AS funded,
            sum(sign * f.balance) AS balance
        FROM {_ROWS} JOIN fund f ON f.key = j.fund_key,
            LATERAL (VALUES (f.start_date, f.end_date, -1), (s.start_date, s.end_date, 1))
            AS side (start_date, end_date, sign)
        WHERE verdict = 'updated' AND (s.start_date, s.end_date) <> (f.start_date, f.end_date)
        GROUP BY 1, 2, 3
    ), summaries AS (
        UPDATE period_summary v SET funded = v.funded + m.funded, balance = v.balance + m.balance
        FROM moves m
        WHERE (v.balance_key, v.start_date, v.end_date) = (m.balance_key, m.start_date, m.end_date))
    UPDATE fund f SET start_date = s.start_date, end_date = s.end_date, price = s.price,
        {_given_or_stored("f", FUND_TERMS)}, updated_at = coalesce(s.updated_at, {_NOW}),
        updated_by = coalesce(s.updated_by, :actor)
    FROM {_ROWS} WHERE verdict = 'updated' AND f.key = j.fund_key
""")
_UPDATE_PROFILES = text(f"""
    UPDATE fund_profile p SET {_given_or_stored("p", PROFILE_TERMS)},
        source_updated_at = coalesce(s.updated_at, p.source_updated_at)
    FROM {_ROWS} WHERE verdict IN ('updated', 'seen_again') AND p.key = j.fund_key
""")

# Kept aside before any fund changes, because the stored price is one of the figures compared.
_NOTE_CHANGES = text(f"""
    CREATE TEMP TABLE changes ON COMMIT DROP AS
    SELECT j.row, j.fund_key, j.balance_key, b.currency, s.start_date, s.funded, s.balance, s.price,
        s.consumption_amount AS claimed, f.funded AS old_funded, f.balance AS old_balance,
        f.consumption_amount AS old_amount
    FROM {_ROWS} JOIN prepaid_balance b ON b.key = j.balance_key
    LEFT JOIN fund f ON f.key = s.fund_key
    WHERE verdict = 'created'
        OR verdict = 'updated' AND (s.funded, s.balance, s.price) <> (f.funded, f.balance, f.price)
    ORDER BY j.balance_key, j.fund_key
""")


def apply(
    connection: Connection,
    actor: str,
    rules: RoundingRules,
    summary: ImportSummary,
    notes: Notes,
    progress: Callable[[int, int], None],
) -> None:
    total = connection.execute(_NOTE_CHANGES).rowcount
    progress(0, total)
    connection.execute(_CREATE_SUMMARIES)
    if summary.created:
        connection.execute(_CREATE_FUNDS, {"actor": actor})
    if summary.updated:
        connection.execute(_UPDATE_FUNDS, {"actor": actor})
    connection.execute(_UPDATE_PROFILES)

    connection.exec_driver_sql(BY_INDEX)
    changes, done = stream(connection, text("SELECT * FROM changes"), {}), 0
    while some := list(islice(changes, _POST_FUNDS)):
        entries = [entry for change in some for entry in _entries(change, rules, notes)]
        post(connection, entries, actor, imported=True)
        progress(done := done + len(some), total)


def _entries(change: AnyRow, rules: RoundingRules, notes: Notes) -> Iterator[Entry]:
    """What brings a fund to its row's figures. All of it is dated at the fund's start."""
    row, key, balance_key, currency, start, funded, balance, price, claimed, *old = change
    amount = consumption_amount(funded, balance, price, rules[currency])
    if claimed is not None and claimed != amount:
        notes.add(
            "consumption",
            f"Row {row}: its Consumption Amount is {claimed:f}, ours is "
            f"{in_currency(amount, currency):f} {currency}. Check the currency and rounding rule.",
        )
    if price % rules[currency].increment:
        notes.add(
            "price",
            f"Row {row}: the Funding Price {price:f} is finer than {currency} is rounded to, "
            "so the fund's revenue will add up to the rounded price.",
        )

    if old[0] is None:
        yield Entry(key, balance_key, "PREPAYMENT", funded, ZERO, start)
        if balance < funded:
            yield Entry(key, balance_key, "DRAWDOWN", balance - funded, amount, start)
        return
    added, recognized = funded - old[0], amount - old[2]
    adjustments = [
        Entry(key, balance_key, "PREPAYMENT_ADJUSTMENT", added, ZERO, start),
        Entry(key, balance_key, "DRAWDOWN_ADJUSTMENT", balance - old[1] - added, recognized, start),
    ]
    # What adds comes first, so that no running balance dips below zero on the way.
    for entry in sorted(adjustments, key=lambda entry: entry.amount, reverse=True):
        if entry.amount or entry.recognized:
            yield entry
