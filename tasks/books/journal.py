"""Entries for a general ledger: one journal per entity, month and currency."""

import base64
import hashlib
import re
from datetime import date
from decimal import Decimal
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, text

from models.errors import Invalid
from models.money import ZERO, checked_currency, in_currency
from models.period import month_end, require_in_order
from models.text import MAX_NAME_CHARS, checked_text, quoted
from tasks.core.caller import Caller, in_scope
from tasks.core.runtime import Runtime
from tasks.ledger.movements import SUMS, whole_ledger

DEFAULT_ACCOUNTS = {
    "deferred": "Deferred revenue",
    "breakage": "Breakage revenue",
    "escheat": "Unclaimed property payable",
    "revenue": "Usage revenue",
    "clearing": "Prepaid clearing",
}
# A column of `_MONTHS`: its memo, the account to debit and the one to credit.
_USUAL_EVENTS = {
    "breakage": ("Breakage", "deferred", "breakage"),
    "escheat": ("Escheat", "deferred", "escheat"),
}
_ALL_EVENTS = _USUAL_EVENTS | {
    "usage": ("Usage", "deferred", "revenue"),
    "other_voids": ("Other voids", "deferred", "clearing"),
    "funding": ("Funding and adjustments", "clearing", "deferred"),
}

_MONTHS = text(f"""
    SELECT entity, CAST(date_trunc('month', CAST(day AS timestamp)) AS date) AS month, currency,
        sum(breakage) AS breakage, sum(escheated) AS escheat, sum(used) AS usage,
        sum(voided - escheated) AS other_voids, sum(funded + adjusted) AS funding
    FROM (
        SELECT entity, day, currency, {SUMS} FROM movement m
        WHERE day BETWEEN :first AND :last AND {in_scope("m")}
            AND (CAST(:currency AS text) IS NULL OR currency = :currency)
            AND (:everything OR coalesce(breakage, escheated) IS NOT NULL)
        GROUP BY 1, 2, 3) AS days
    GROUP BY 1, 2, 3 ORDER BY 1, 2, 3
""")


class Line(NamedTuple):
    journal: str
    date: date
    account: str
    currency: str
    debit: Decimal  # one of the two is 0
    credit: Decimal
    memo: str
    entity: str


def journal(
    runtime: Runtime,
    caller: Caller,
    first: date,
    last: date,
    *,
    currency: str | None = None,
    everything: bool = False,
) -> list[Line]:
    """Breakage and escheat, or with `everything` all that moved deferred revenue."""
    accounts = account_names(runtime.accounts)
    with whole_ledger(runtime.engine) as connection:
        return read_journal(
            connection, caller, accounts, first, last, currency=currency, everything=everything
        )


def read_journal(
    connection: Connection,
    caller: Caller,
    accounts: dict[str, str],
    first: date,
    last: date,
    *,
    currency: str | None = None,
    everything: bool = False,
) -> list[Line]:
    require_in_order(first, last)
    values = {**caller.scope, "first": first, "last": last, "everything": everything}
    values["currency"] = None if currency is None else checked_currency(currency)
    lines = []
    for row in connection.execute(_MONTHS, values):
        start, end = max(row.month, first), min(month_end(row.month), last)
        number = _number(row.entity, caller.orgs, start, row.currency)
        whole = (start, end) == (row.month, month_end(row.month))
        days = start.isoformat()[:7] if whole else f"{start} to {end}"
        nothing = in_currency(ZERO, row.currency)
        for event, (what, debited, credited) in (
            _ALL_EVENTS if everything else _USUAL_EVENTS
        ).items():
            if not (net := getattr(row, event)):
                continue
            amount, memo = in_currency(net.copy_abs(), row.currency), f"{what}, {days}"
            if net < 0:
                debited, credited, memo = credited, debited, f"{what} (net reversal), {days}"
            for account, sides in ((debited, (amount, nothing)), (credited, (nothing, amount))):
                lines.append(
                    Line(number, end, accounts[account], row.currency, *sides, memo, row.entity)
                )
    return lines


def account_names(spec: str) -> dict[str, str]:
    """Read `deferred=2400,breakage=4900`. A name may have commas in it."""
    given: dict[str, str] = {}
    for entry in filter(None, map(str.strip, re.split(r",(?=\s*(?:\w+\s*=|$))", spec))):
        role, _, name = entry.partition("=")
        role = role.strip().lower()
        if role not in DEFAULT_ACCOUNTS or role in given:
            raise Invalid(
                f"FUNDSWEEP_ACCOUNTS has {quoted(entry)}. Write ROLE=ACCOUNT, once for each role, "
                f"with roles among {', '.join(DEFAULT_ACCOUNTS)}."
            )
        given[role] = checked_text(f"In FUNDSWEEP_ACCOUNTS, {role}", name, MAX_NAME_CHARS)
    accounts = DEFAULT_ACCOUNTS | given
    if list(accounts.values()).count(accounts["deferred"]) > 1:
        raise Invalid("In FUNDSWEEP_ACCOUNTS, deferred needs an account that no other role has.")
    return accounts


def _number(entity: str, orgs: tuple[str, ...] | None, start: date, currency: str) -> str:
    """21 characters, the most that QuickBooks takes. Ledgers hold these, so never change the rule.

    A journal for some orgs, or for the rest of a month, is another journal with its own number.
    """
    scope = msgspec.json.encode([entity, orgs and sorted(set(orgs)), start.day])
    digest = base64.b32encode(hashlib.sha256(scope).digest()).decode()
    return f"FS-{start.year:04}{start.month:02}-{currency}-{digest[:7]}"
