"""The daily entry in the log that says what is about to lapse."""

from datetime import date
from decimal import Decimal
from urllib.parse import urlencode

from sqlalchemy import Connection, text

from models.dates import DAY
from models.money import add_amounts, in_currencies
from tasks.actions.expire import LAPSED_FUNDS
from tasks.core.caller import Caller
from tasks.core.database import snapshot, stream, transaction
from tasks.core.log import record
from tasks.core.runtime import Runtime

DAYS_AHEAD = (7, 30)
_SERVED_AT = "http://127.0.0.1:8080"  # by `fundsweep serve`, for want of a public URL

_UNTOLD = text("""
    SELECT id FROM entity e
    WHERE NOT EXISTS (SELECT FROM expiry_notice WHERE entity = e.id AND given_on >= :today)
""")
_LAPSING = text(f"""
    SELECT b.currency, f.price, count(*), sum(f.consumption_amount + f.voided_amount)
    FROM {LAPSED_FUNDS} AND f.end_date > :today GROUP BY 1, 2
""")
# Of two schedulers, only one gets the row back.
_TAKE_TODAY = text("""
    INSERT INTO expiry_notice (entity, given_on) VALUES (:entity, :today)
    ON CONFLICT (entity) DO UPDATE SET given_on = :today WHERE expiry_notice.given_on < :today
    RETURNING entity
""")


def announce_expiring(runtime: Runtime, today: date) -> None:
    """Log `funds.expiring` for each entity that has such funds and has not had today's entry."""
    with runtime.engine.connect() as connection:
        entities = connection.scalars(_UNTOLD, {"today": today}).all()
    for entity in entities:
        caller = Caller("scheduler", entity)
        with snapshot(runtime.engine, statement_seconds=0) as connection:
            windows = [_window(connection, runtime, caller, today, days) for days in DAYS_AHEAD]
        if any(window["count"] for window in windows):
            with transaction(runtime.engine) as connection:
                if connection.scalar(_TAKE_TODAY, {"entity": entity, "today": today}):
                    record(connection, caller, "funds.expiring", date=today, windows=windows)


def _window(
    connection: Connection, runtime: Runtime, caller: Caller, today: date, days: int
) -> dict[str, object]:
    """The funds with a balance, held or not, that are valid today and will not be in `days`."""
    through = today + (days - 1) * DAY
    values = {**caller.scope, "today": today, "through": through, "account_id": None}
    funds, totals = 0, dict[str, Decimal]()
    for currency, price, count, gone in stream(connection, _LAPSING, values):
        funds += count
        add_amounts(totals, {currency: runtime.rounding[currency].divide(price) * count - gone})
    query = urlencode({"state": "open", "from": today, "to": through, "entity": caller.entity})
    link = f"{runtime.public_url or _SERVED_AT}/console/funds?{query}"
    totals = in_currencies(totals)
    return {"days": days, "through": through, "count": funds, "totals": totals, "link": link}
