"""Finding funds by the start of their ID, by their account, or by their subscription."""

from datetime import date
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import text

from models.text import checked_text
from tasks.core.caller import ACCOUNT_IN_SCOPE, Caller, checked_account, in_scope
from tasks.core.database import snapshot
from tasks.core.runtime import Runtime

PAGE_FUNDS = 50

# Not `(id, org) > (…)`: with that, the scan of the index starts there and not at the prefix.
_MATCHING = f"""
    SELECT key, id, org, product_name FROM fund_profile p
    WHERE {{match}} AND {in_scope("p")} AND id >= :id AND (id > :id OR org > :org)
    ORDER BY id, org LIMIT {PAGE_FUNDS + 1}
"""
_OF_ACCOUNT = """balance_key = ANY(ARRAY(
    SELECT key FROM prepaid_balance WHERE :words IN (account_id, account_number)
    UNION SELECT key FROM prepaid_balance
    WHERE :words <> '' AND strpos(lower(account_name COLLATE "default"), lower(:words)) > 0))"""
_SEARCH = text(f"""
    SELECT p.id, p.org, b.account_id, p.product_name, f.start_date, f.end_date - 1, f.funded,
        f.balance, b.uom, f.price, b.currency, f.expired > 0, f.hold_reason IS NOT NULL,
        b.account_name, b.account_number
    FROM (({_MATCHING.format(match="starts_with(id, :words)")})
        UNION ({_MATCHING.format(match=_OF_ACCOUNT)})
        UNION ({_MATCHING.format(match="subscription_number = :words")})) AS p
    JOIN fund f ON f.key = p.key JOIN prepaid_balance b ON b.key = f.balance_key
    ORDER BY p.id, p.org LIMIT {PAGE_FUNDS + 1}
""")
_ANY = text(
    f"SELECT true FROM prepaid_balance b WHERE id IS NOT NULL AND {ACCOUNT_IN_SCOPE} LIMIT 1"
)


class Match(NamedTuple):
    id: str
    org: str
    account_id: str
    product_name: str | None
    first_day: date
    last_day: date
    funded: Decimal
    balance: Decimal
    uom: str
    price: Decimal
    currency: str
    depleted: bool  # in part, at least
    held: bool
    account_name: str | None = None
    account_number: str | None = None


def search_funds(
    runtime: Runtime, caller: Caller, words: str, after_id: str = "", after_org: str = ""
) -> tuple[list[Match], bool]:
    """A page of one entity's funds by ID and org, and whether there are more. No words is all."""
    given = {"words": words, "id": after_id, "org": after_org}
    values = {name: each.strip() and checked_text("Search", each) for name, each in given.items()}
    with snapshot(runtime.engine) as connection:
        rows = connection.execute(_SEARCH, {**caller.scope, **values}).all()
    return [Match._make(row) for row in rows[:PAGE_FUNDS]], len(rows) > PAGE_FUNDS


def any_fund(runtime: Runtime, caller: Caller, account_id: str | None = None) -> bool:
    """Whether the scope, and the account if one is given, has a fund at all."""
    account_id = checked_account(account_id)
    with snapshot(runtime.engine) as connection:
        return bool(connection.scalar(_ANY, {**caller.scope, "account_id": account_id}))
