"""Using prepaid units: take them from the funds that are valid on a day, by priority."""

from datetime import date
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Connection, text
from tenacity import retry, retry_if_exception, stop_after_attempt

from models.errors import BreaksRule, Invalid
from models.money import checked_figure, in_currency, plain
from models.outcome import recognized_by, revalued_by
from models.text import quoted
from tasks.core.caller import Caller
from tasks.core.database import database_now, met_a_close, transaction
from tasks.core.idempotency import once
from tasks.core.runtime import Runtime
from tasks.ledger.posting import Entry, lock_funds, post
from tasks.ledger.query import find_object
from tasks.ledger.query.objects import BALANCES


class Part(NamedTuple):
    fund_id: str
    quantity: Decimal
    recognized: Decimal


class Drawdown(NamedTuple):
    on: date
    currency: str
    parts: list[Part]
    overage: Decimal  # what no fund could cover; it is reported, and not stored


_MIRROR = text("""
    SELECT id FROM entity
    WHERE mirror AND id = (SELECT entity FROM prepaid_balance WHERE key = :key)
""")
# Before the funds are chosen: until then, a depletion, reversal or import may change the choice.
_LOCK = text("SELECT FROM prepaid_balance WHERE key = :key FOR NO KEY UPDATE")
_CHOOSE = text("""
    SELECT key, id, least(balance, :quantity - ahead) FROM (
        SELECT f.key, p.id, f.balance,
            sum(f.balance) OVER (ORDER BY p.priority, f.start_date, p.created_at, p.id)
                - f.balance AS ahead
        FROM fund f JOIN fund_profile p ON p.key = f.key
        WHERE f.balance_key = :key AND f.balance > 0
            AND daterange(f.start_date, f.end_date) @> CAST(:on AS date)) AS in_order
    WHERE ahead < :quantity ORDER BY ahead
""")


@retry(retry=retry_if_exception(met_a_close), stop=stop_after_attempt(5), reraise=True)
def draw_down(
    runtime: Runtime, caller: Caller, balance_id: str, quantity: Decimal, on: date | None = None
) -> Drawdown:
    """`on` defaults to today in the business time zone. A hold does not stop a drawdown."""
    quantity = checked_figure("Quantity", quantity)
    if quantity <= 0:
        raise Invalid(f"Quantity {quoted(quantity)} is not above 0.")
    with transaction(runtime.engine, by_index=True) as connection:
        key, currency = find_object(connection, caller, BALANCES, balance_id, ["key", "currency"])
        if mirror := connection.scalar(_MIRROR, {"key": key}):
            raise BreaksRule(
                f"Entity {quoted(mirror)} mirrors a Zuora tenant, which owns its funds' usage. "
                "Upload the usage there, and then sync."
            )

        def act() -> Drawdown:
            day = on or database_now(connection).astimezone(runtime.timezone).date()
            parts = _take(connection, runtime, caller, key, quantity, day)
            overage = quantity - sum(part.quantity for part in parts)
            return Drawdown(day, currency, parts, plain(overage))

        return once(connection, caller, ["drawdown", balance_id, quantity, on], act, Drawdown)


def _take(
    connection: Connection, runtime: Runtime, caller: Caller, key: int, quantity: Decimal, on: date
) -> list[Part]:
    connection.execute(_LOCK, {"key": key})
    chosen = connection.execute(_CHOOSE, {"key": key, "quantity": quantity, "on": on}).all()
    funds = lock_funds(connection, [row.key for row in chosen])
    entries, parts = [], []
    for fund_key, fund_id, taken in chosen:
        fund = funds[fund_key]
        recognized = recognized_by(fund, -taken, runtime.rounding)
        revalued = revalued_by(fund, -taken, recognized)
        entries.append(
            Entry(fund_key, key, "DRAWDOWN", -taken, recognized, on, value_change=revalued)
        )
        parts.append(Part(fund_id, plain(taken), in_currency(recognized, fund.currency)))
    post(connection, entries, caller.actor)
    return parts
