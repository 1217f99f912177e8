"""The fund data source: Zuora's 14 fields in its order, then ours."""

from collections.abc import Generator
from dataclasses import dataclass
from datetime import UTC, date
from decimal import Decimal
from itertools import islice
from typing import Any

from sqlalchemy import text

from models.fund_row import HEADERS
from models.money import checked_figure, in_currency, plain
from tasks.core.caller import ACCOUNT_IN_SCOPE, Caller, checked_account
from tasks.core.database import snapshot, stream
from tasks.core.runtime import Runtime

# Programs read these by place, so a new column goes last.
_COLUMNS = {
    **dict(islice(HEADERS.items(), 32)),
    "expired": "Expired",
    "hold_reason": "Hold Reason",
    "account_name": "Account Name",
    "account_number": "Account Number",
    "subscription_number": "Subscription Number",
    "rollover_due": "Is Rollover",
    "voided": "Voided",
}
EXPORT_HEADERS = tuple(_COLUMNS.values())

_FIELDS = tuple(_COLUMNS)
_SOURCES = {
    "id": "p.id",
    "funded": "f.funded",
    "balance": "f.balance",
    "created_at": "p.created_at",
    "updated_at": "f.updated_at",
    "prepaid_balance_id": "b.id",
    "entity": "b.entity",
    "org": "nullif(b.org, '')",
}
_FUNDS = text(f"""
    SELECT {", ".join(_SOURCES.get(name, name) for name in _FIELDS)}
    FROM fund_profile p JOIN fund f ON f.key = p.key JOIN prepaid_balance b ON b.key = p.balance_key
    WHERE p.id IS NOT NULL AND {ACCOUNT_IN_SCOPE}
        AND (CAST(:end_from AS date) IS NULL OR end_date >= :end_from)
        AND (CAST(:end_to AS date) IS NULL OR end_date <= :end_to)
        AND (CAST(:min_balance AS numeric) IS NULL OR f.balance >= :min_balance)
        AND (NOT :remaining OR f.balance > 0)
    ORDER BY p.id, p.entity, p.org
""")
_QUANTITIES = [_FIELDS.index(name) for name in ("funded", "balance", "expired", "voided")]
_AMOUNTS = [_FIELDS.index(name) for name in ("price", "consumption_amount")]
_MOMENTS = [_FIELDS.index(name) for name in ("created_at", "updated_at")]
_CURRENCY = _FIELDS.index("currency")


@dataclass(frozen=True)
class ExportFilter:
    account_id: str | None = None
    end_from: date | None = None  # on End Date as it is stored; both days included
    end_to: date | None = None
    min_balance: Decimal | None = None
    remaining: bool = False  # only funds with a balance


def export_funds(
    runtime: Runtime, caller: Caller, only: ExportFilter
) -> Generator[list[Any], None, None]:
    """Rows under `EXPORT_HEADERS`, ordered by ID, as of one moment and in flat memory."""
    values = {**caller.scope, **vars(only)}
    values["account_id"] = checked_account(only.account_id)
    if only.min_balance is not None:
        values["min_balance"] = checked_figure("Minimum balance", only.min_balance)
    with snapshot(runtime.engine, statement_seconds=0) as connection:
        for row in map(list, stream(connection, _FUNDS, values)):
            for place in _QUANTITIES:
                row[place] = plain(row[place])
            for place in _AMOUNTS:
                row[place] = in_currency(row[place], row[_CURRENCY])
            for place in _MOMENTS:
                row[place] = row[place].astimezone(UTC)
            yield row
