"""Finding funds by ID, account or subscription, by where they stand, and by their last day."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Connection, text

from models.dates import NEVER_FROM
from models.errors import Invalid
from models.text import checked_text, quoted
from tasks.core.caller import ACCOUNT_IN_SCOPE, Caller, checked_account, in_scope
from tasks.core.database import database_now, snapshot
from tasks.core.runtime import Runtime
from tasks.ledger.conflicts import IN_DOUBT

PAGE_FUNDS = 50
MAX_COUNTED_FUNDS = 100_000

_LAPSED = "f.balance > 0 AND f.end_date <= :today"
# A state, its name, and its condition on `fund f`.
STATES = {
    "open": ("Still valid", "f.balance > 0 AND f.end_date > :today"),
    "lapsed": ("Lapsed", _LAPSED),
    "held": ("On hold", "f.hold_reason IS NOT NULL"),
    "held-lapsed": ("Lapsed and on hold", f"{_LAPSED} AND f.hold_reason IS NOT NULL"),
    "doubt": ("In doubt", "f.key IN (SELECT fund_key FROM open_conflict)"),
    "depleted": ("Depleted", "f.expired > 0"),
    "voided": ("Voided", "f.voided > 0"),
}
_BY_WORDS = (
    "starts_with(p.id, :words)",
    """p.balance_key = ANY(ARRAY(
        SELECT key FROM prepaid_balance WHERE :words IN (account_id, account_number)
            OR account_name ~ :in_any_case))""",
    "p.subscription_number = :words",
)
# Not `(id, org) > (…)`: with that, the scan of the index starts there and not at the prefix.
_AFTER = "AND p.id >= :id AND (p.id > :id OR p.org > :org) ORDER BY p.id, p.org"
_PAGE = f"""
    SELECT p.id, p.org, b.account_id, p.product_name, f.start_date, f.end_date - 1, f.funded,
        f.balance, b.uom, f.price, b.currency, f.expired > 0, f.hold_reason IS NOT NULL,
        b.account_name, b.account_number, {_LAPSED}, f.voided > 0,
        f.held_by IS NOT DISTINCT FROM '{IN_DOUBT}', f.hold_reason, f.end_date >= '{NEVER_FROM}'
    FROM ({{}}) AS found JOIN fund_profile p USING (key) JOIN fund f USING (key)
    JOIN prepaid_balance b ON b.key = f.balance_key
    ORDER BY p.id, p.org LIMIT {PAGE_FUNDS + 1}
"""
_ANY = text(f"SELECT true FROM prepaid_balance b WHERE {ACCOUNT_IN_SCOPE} LIMIT 1")


@dataclass(frozen=True)
class Filter:
    state: str = ""  # one of STATES; empty is any
    ends_from: date | None = None  # both bound the last valid day
    ends_through: date | None = None


_UNFILTERED = Filter()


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
    lapsed: bool = False  # with a balance left
    voided: bool = False
    in_doubt: bool = False  # the hold is an import's
    hold_reason: str | None = None
    never_lapses: bool = False


def search_funds(
    runtime: Runtime,
    caller: Caller,
    words: str,
    after_id: str = "",
    after_org: str = "",
    only: Filter = _UNFILTERED,
) -> tuple[list[Match], bool]:
    """A page of one entity's funds by ID and org, and whether there are more. No words is all."""
    after = {"id": _checked(after_id), "org": _checked(after_org)}
    with snapshot(runtime.engine) as connection:
        ending = f"{_AFTER} LIMIT {PAGE_FUNDS + 1}"
        query, values = _matching(connection, runtime, caller, words, only, ending)
        rows = connection.execute(text(_PAGE.format(query)), values | after).all()
    return [Match._make(row) for row in rows[:PAGE_FUNDS]], len(rows) > PAGE_FUNDS


def count_funds(runtime: Runtime, caller: Caller, words: str, only: Filter) -> int:
    """How many funds match. Counting stops at one more than `MAX_COUNTED_FUNDS`."""
    with snapshot(runtime.engine) as connection:
        query, values = _matching(connection, runtime, caller, words, only)
        counting = f"SELECT count(*) FROM ({query} LIMIT {MAX_COUNTED_FUNDS + 1}) AS found"
        return int(connection.execute(text(counting), values).scalar_one())


def matching_keys(
    connection: Connection, runtime: Runtime, caller: Caller, words: str, only: Filter
) -> list[int]:
    """The keys of the funds that `count_funds` counts."""
    query, values = _matching(connection, runtime, caller, words, only)
    return list(connection.scalars(text(f"{query} LIMIT {MAX_COUNTED_FUNDS + 1}"), values))


def any_fund(runtime: Runtime, caller: Caller, account_id: str | None = None) -> bool:
    """Whether the scope, and the account if one is given, has ever had a fund."""
    account_id = checked_account(account_id)
    with snapshot(runtime.engine) as connection:
        return bool(connection.scalar(_ANY, {**caller.scope, "account_id": account_id}))


def _matching(
    connection: Connection,
    runtime: Runtime,
    caller: Caller,
    words: str,
    only: Filter,
    ending: str = "",
) -> tuple[str, dict[str, object]]:
    """A query for the keys, with one part for each way to match, since each has its own index."""
    if only.state and only.state not in STATES:
        raise Invalid(f"The status {quoted(only.state)} is not one of {', '.join(STATES)}.")
    conditions = [
        f"p.id IS NOT NULL AND {in_scope('p')}",
        only.state and STATES[only.state][1],
        "f.end_date > :ends_from" if only.ends_from else None,
        "f.end_date <= CAST(:ends_through AS date) + 1" if only.ends_through else None,
    ]
    # PostgreSQL drops a left join on a unique key when nothing reads from it.
    funds = "SELECT p.key FROM fund_profile p LEFT JOIN fund f ON f.key = p.key"
    where, words = " AND ".join(filter(None, conditions)), _checked(words)
    parts = (f"({funds} WHERE {where} AND {way} {ending})" for way in _BY_WORDS)
    query = " UNION ".join(parts) if words else f"{funds} WHERE {where} {ending}"
    today = database_now(connection).astimezone(runtime.timezone).date()
    values = {"words": words, "in_any_case": _in_any_case(words), "today": today}
    return query, {**caller.scope, **vars(only), **values}


def _in_any_case(words: str) -> str:
    """A regular expression, since a database in the C locale knows the cases of ASCII only."""
    forms = ({form for form in (c, c.lower(), c.upper()) if len(form) == 1} for c in words)
    return "".join("[" + "".join(f"\\U{ord(form):08x}" for form in each) + "]" for each in forms)


def _checked(given: str) -> str:
    return given.strip() and checked_text("Search", given)
