"""What an expiry run would do, and which lapsed funds it would leave out."""

from collections import defaultdict
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import text

from models.dates import DAY
from models.money import add_amounts, in_currency, plain
from models.outcome import DEPLETABLE_SQL
from tasks.actions.expire import LAPSED_FUNDS
from tasks.core.caller import Caller, checked_account
from tasks.core.database import snapshot, stream
from tasks.core.runtime import Runtime
from tasks.ledger.conflicts import IN_DOUBT
from tasks.processes.mirrors import IN_CLOSED_PERIOD
from tasks.processes.submit import checked_overrides

# Why a lapsed fund is left out, and the words for it.
CAUSES = {
    "held": "on hold",
    "inDoubt": "in doubt",
    "notDepletable": "not depletable",
    "rolloverDue": "due to roll over",
    "periodClosed": "in a period that the tenant has closed",
}


@dataclass
class Share:
    """Some funds, and what is left of their price."""

    count: int = 0
    value: dict[str, Decimal] = field(default_factory=dict)

    def add(self, currency: str, amount: Decimal, count: int = 1) -> None:
        self.count += count
        add_amounts(self.value, {currency: amount})


@dataclass
class Preview:
    through: date | None = None
    total: int = 0
    held: int = 0  # by a person or by an import
    recognized: dict[str, Decimal] = field(default_factory=dict)
    left_out: dict[str, Share] = field(default_factory=lambda: defaultdict(Share))  # by cause
    months: dict[str, Share] = field(default_factory=lambda: defaultdict(Share))  # of posting
    from_closed: Share = field(default_factory=Share)  # dated in a closed period, so posted later

    def take(
        self, currency: str, amount: Decimal, on: date, closed_through: date | None, count: int = 1
    ) -> None:
        self.total += count
        add_amounts(self.recognized, {currency: amount})
        posted_on = posting_date(on, closed_through)
        self.months[posted_on.isoformat()[:7]].add(currency, amount, count)
        if posted_on != on:
            self.from_closed.add(currency, amount, count)

    def leave(self, cause: str, currency: str, amount: Decimal, count: int = 1) -> None:
        self.left_out[cause].add(currency, amount, count)
        self.held += count if cause in ("held", "inDoubt") else 0


class Listed(NamedTuple):
    """A lapsed fund, under `LISTED_HEADERS`."""

    fund_id: str
    account_id: str
    account_name: str | None
    account_number: str | None
    last_day: date
    posting_date: date | None
    quantity: Decimal
    amount: Decimal
    currency: str
    left_out: str | None
    hold_reason: str | None


LISTED_HEADERS = (
    *("fundId", "accountId", "accountName", "accountNumber", "lastDay", "postingDate"),
    *("quantity", "amount", "currency", "leftOut", "holdReason"),
)

_CAUSE = f"""
    CASE WHEN NOT ({DEPLETABLE_SQL}) THEN 'notDepletable'
        WHEN f.held_by = '{IN_DOUBT}' THEN 'inDoubt' WHEN f.hold_reason IS NOT NULL THEN 'held'
        WHEN f.rollover_due AND 'ROLLOVER_DUE' <> ALL(CAST(:overrides AS text[]))
        THEN 'rolloverDue'
        WHEN {IN_CLOSED_PERIOD} AND 'PERIOD_CLOSED' <> ALL(CAST(:overrides AS text[]))
        THEN 'periodClosed' END
"""
_CLOSED = text("SELECT id, closed_through FROM entity")
# Depleted in full, a fund has earned its rounded price, so funds of one price round alike.
_PREVIEW = text(f"""
    SELECT b.entity, b.currency, f.price, f.end_date - 1, {_CAUSE}, count(*),
        sum(f.consumption_amount + f.voided_amount)
    FROM {LAPSED_FUNDS} GROUP BY 1, 2, 3, 4, 5
""")
_LIST = text(f"""
    SELECT (SELECT id FROM fund_profile WHERE key = f.key) AS id, b.entity, b.account_id,
        b.account_name, b.account_number, f.end_date - 1 AS last_day, f.balance, f.price,
        f.consumption_amount + f.voided_amount AS gone, b.currency, {_CAUSE} AS cause, f.hold_reason
    FROM {LAPSED_FUNDS} ORDER BY 1, 2
""")


def posting_date(on: date, closed_through: date | None) -> date:
    return on if closed_through is None else max(on, closed_through + DAY)


def preview_expiry(
    runtime: Runtime,
    caller: Caller,
    through: date,
    account_id: str | None = None,
    overrides: Sequence[str] = (),
) -> Preview:
    """What a run would do now. Through a day still to come, this is the forecast."""
    preview, values = Preview(through), _values(caller, through, account_id, overrides)
    with snapshot(runtime.engine, statement_seconds=0) as connection:
        closed = {row.id: row.closed_through for row in connection.execute(_CLOSED)}
        for entity, currency, price, on, cause, count, gone in stream(connection, _PREVIEW, values):
            amount = runtime.rounding[currency].divide(price) * count - gone
            if cause:
                preview.leave(cause, currency, amount, count)
            else:
                preview.take(currency, amount, on, closed[entity], count)
    return preview


def list_expiry(
    runtime: Runtime,
    caller: Caller,
    through: date,
    account_id: str | None = None,
    overrides: Sequence[str] = (),
) -> Generator[Listed, None, None]:
    """The funds behind the preview, those left out included, by ID and in flat memory."""
    values = _values(caller, through, account_id, overrides)
    with snapshot(runtime.engine, statement_seconds=0) as connection:
        closed = {row.id: row.closed_through for row in connection.execute(_CLOSED)}
        for fund in stream(connection, _LIST, values):
            amount = runtime.rounding[fund.currency].divide(fund.price) - fund.gone
            yield Listed(
                fund.id,
                fund.account_id,
                fund.account_name,
                fund.account_number,
                fund.last_day,
                None if fund.cause else posting_date(fund.last_day, closed[fund.entity]),
                plain(fund.balance),
                in_currency(amount, fund.currency),
                fund.currency,
                fund.cause,
                fund.hold_reason,
            )


def _values(
    caller: Caller, through: date, account_id: str | None, overrides: Sequence[str]
) -> dict[str, object]:
    given = {"account_id": checked_account(account_id), "overrides": checked_overrides(overrides)}
    return {**caller.scope, "through": through, **given}
