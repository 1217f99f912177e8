"""Breakage month by month: what is recognised, and what open funds would add if left unused."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import text

from models.dates import DAY, month_start
from models.money import EXACT, ZERO
from tasks.actions.expire import DUE_FUNDS
from tasks.books.report import breakage
from tasks.core.cache import cached
from tasks.core.caller import Caller
from tasks.core.database import database_now, snapshot, stream
from tasks.core.runtime import Runtime

_MONTHS_BACK = 6
_MONTHS_AHEAD = 5

# By the day on which each fund's depletion would be posted: its last valid day, unless closed.
_OPEN_FUNDS = text(f"""
    SELECT currency, last_day, greatest(last_day, closed_through + 1), price, funds, gone FROM (
        SELECT b.entity, b.currency, f.end_date - 1 AS last_day, f.price, count(*) AS funds,
            sum(f.consumption_amount + f.voided_amount) AS gone
        FROM {DUE_FUNDS} AND f.hold_reason IS NULL GROUP BY 1, 2, 3, 4) AS alike
    JOIN entity ON entity.id = alike.entity WHERE greatest(last_day, closed_through + 1) >= :first
""")


@dataclass
class Month:
    start: date
    recognized: Decimal = ZERO
    lapsed: Decimal = ZERO  # still to be depleted
    forecast: Decimal = ZERO  # of funds that can still be used, so it can only fall


class Forecast(NamedTuple):
    as_of: datetime
    months: dict[str, list[Month]]  # by currency


def breakage_forecast(runtime: Runtime, caller: Caller) -> Forecast:
    """Twelve months around this one. Cached on a large ledger."""
    name = ("forecast", caller.entity, caller.orgs)
    return cached(runtime.engine, name, lambda: _work_out(runtime, caller))


def _work_out(runtime: Runtime, caller: Caller) -> Forecast:
    with runtime.engine.connect() as connection:
        now = database_now(connection)
    today = now.astimezone(runtime.timezone).date()
    starts = [month_start(today, offset) for offset in range(-_MONTHS_BACK, _MONTHS_AHEAD + 1)]
    first, last = starts[0], month_start(starts[-1], 1) - DAY
    table: dict[str, dict[date, Month]] = defaultdict(lambda: {day: Month(day) for day in starts})

    for row in breakage(runtime, caller, first, last):
        table[row.currency][date.fromisoformat(f"{row.group}-01")].recognized = row.recognized
    values = {**caller.scope, "first": first, "through": last, "account_id": None}
    with snapshot(runtime.engine, statement_seconds=0) as connection:
        for currency, last_day, on, price, count, earned in stream(connection, _OPEN_FUNDS, values):
            month = table[currency][on.replace(day=1)]
            in_full = EXACT.multiply(runtime.rounding[currency].divide(price), count)
            unearned = EXACT.subtract(in_full, earned)
            if last_day < today:
                month.lapsed = EXACT.add(month.lapsed, unearned)
            else:
                month.forecast = EXACT.add(month.forecast, unearned)
    return Forecast(now, {currency: list(table[currency].values()) for currency in sorted(table)})
