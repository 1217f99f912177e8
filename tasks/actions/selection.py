"""Holding, releasing or voiding the funds that a person has ticked, or all that match a search."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from typing import Literal

from sqlalchemy import Connection, text

from models.errors import BreaksRule, OverLimit
from models.money import add_amounts
from models.text import MAX_REASON_CHARS, checked_text, quoted
from tasks.actions.hold import hold_keys, release_keys
from tasks.actions.void import submit_void
from tasks.core.caller import Caller, in_scope
from tasks.core.database import AnyRow, array, snapshot, transaction
from tasks.core.idempotency import once
from tasks.core.runtime import Runtime
from tasks.ledger.conflicts import IN_DOUBT
from tasks.ledger.search import MAX_COUNTED_FUNDS, Filter, matching_keys

Action = Literal["hold", "release", "void"]

_NAMED_FUNDS = 8

# Why an action passes a fund over. Acting on many funds at once must neither overwrite the reason
# for one's hold, nor let it expire on figures that are in doubt.
_PASSED_OVER: dict[Action, str] = {
    "hold": f"""CASE WHEN f.balance = 0 THEN 'Nothing is left'
        WHEN f.held_by <> '{IN_DOUBT}' THEN 'Already on hold' END""",
    "release": f"""CASE WHEN f.held_by IS NULL THEN 'Not on hold'
        WHEN f.held_by = '{IN_DOUBT}' THEN 'In doubt until its conflict is settled' END""",
    "void": "CASE WHEN f.balance = 0 THEN 'Nothing is left' END",
}
_FUNDS = """
    SELECT f.key, p.id, p.org, b.currency, f.hold_reason, {} AS passed_over,
        coalesce(f.rounded_price, f.price) - f.consumption_amount - f.voided_amount AS value
    FROM fund f JOIN fund_profile p USING (key) JOIN prepaid_balance b ON b.key = f.balance_key
    WHERE f.key = ANY(CAST(:keys AS bigint[])) ORDER BY p.id, p.org
"""
_TICKED = text(f"""
    SELECT key FROM fund_profile p WHERE {in_scope("p")}
        AND (id, org) IN (SELECT * FROM unnest(CAST(:ids AS text[]), CAST(:of_orgs AS text[])))
""")
_TWIN = text(f"""
    SELECT id FROM fund_profile p WHERE id = ANY(CAST(:ids AS text[])) AND {in_scope("p")}
    GROUP BY id HAVING count(*) > 1 LIMIT 1
""")


@dataclass(frozen=True)
class Selection:
    ticked: Sequence[tuple[str, str]] | None = None  # ID and org; None is all that match
    words: str = ""
    only: Filter = field(default_factory=Filter)


@dataclass
class Reach:
    """What an action would take. It acts on just these, or not at all."""

    total: int
    first_ids: list[str]
    value: dict[str, Decimal]  # what is left of their price
    hold_reasons: Counter[str]
    passed_over: Counter[str]
    digest: str


def preview_selection(
    runtime: Runtime, caller: Caller, action: Action, selection: Selection
) -> Reach:
    with snapshot(runtime.engine) as connection:
        taken, passed_over = _funds(connection, runtime, caller, action, selection)
    value: dict[str, Decimal] = {}
    for fund in taken:
        add_amounts(value, {fund.currency: fund.value})
    reasons = Counter(fund.hold_reason for fund in taken if fund.hold_reason)
    first_ids = [fund.id for fund in taken[:_NAMED_FUNDS]]
    return Reach(len(taken), first_ids, value, reasons, passed_over, _digest(taken))


def hold_selection(
    runtime: Runtime, caller: Caller, selection: Selection, digest: str, reason: str
) -> int:
    reason = checked_text("Reason", reason, MAX_REASON_CHARS)

    def act() -> int:
        funds = _as_previewed(connection, runtime, caller, "hold", selection, digest)
        hold_keys(connection, caller, [fund.key for fund in funds], reason)
        return len(funds)

    with transaction(runtime.engine, statement_seconds=60) as connection:
        return once(connection, caller, ["hold", digest, reason], act, int)


def release_selection(runtime: Runtime, caller: Caller, selection: Selection, digest: str) -> int:
    def act() -> int:
        funds = _as_previewed(connection, runtime, caller, "release", selection, digest)
        return len(release_keys(connection, caller, [fund.key for fund in funds]))

    with transaction(runtime.engine, statement_seconds=60) as connection:
        return once(connection, caller, ["release", digest], act, int)


def void_selection(
    runtime: Runtime,
    caller: Caller,
    selection: Selection,
    digest: str,
    cause: str,
    reason: str,
    on: date | None = None,
) -> str:
    """Start the void, and return its process ID."""
    with snapshot(runtime.engine) as connection:
        funds = _as_previewed(connection, runtime, caller, "void", selection, digest)
        ids = [fund.id for fund in funds]
        twin = connection.scalar(_TWIN, {**caller.scope, "ids": ids})
    if twin:  # a process names its funds by ID, which is unique only within an org
        if len(orgs := {fund.org for fund in funds}) > 1:
            raise BreaksRule(f"Several orgs have a fund {quoted(twin)}. Void one org's at a time.")
        caller = replace(caller, orgs=tuple(orgs))
    return submit_void(runtime, caller, ids, cause, reason, on)


def _funds(
    connection: Connection, runtime: Runtime, caller: Caller, action: Action, selection: Selection
) -> tuple[list[AnyRow], Counter[str]]:
    if selection.ticked is None:
        keys = matching_keys(connection, runtime, caller, selection.words, selection.only)
    else:
        ids = [checked_text("Fund ID", fund_id) for fund_id, _ in selection.ticked]
        orgs = [org and checked_text("Org", org) for _, org in selection.ticked]
        keys = list(connection.scalars(_TICKED, {**caller.scope, "ids": ids, "of_orgs": orgs}))
    if len(keys) > MAX_COUNTED_FUNDS:
        raise OverLimit(
            f"More than {MAX_COUNTED_FUNDS:,} funds match. Narrow the search, by last day for "
            "example, and act on one part at a time."
        )
    query = text(_FUNDS.format(_PASSED_OVER[action]))
    funds = connection.execute(query, {"keys": array(keys)}).all()
    passed_over = Counter(fund.passed_over for fund in funds if fund.passed_over)
    return [fund for fund in funds if not fund.passed_over], passed_over


def _as_previewed(
    connection: Connection,
    runtime: Runtime,
    caller: Caller,
    action: Action,
    selection: Selection,
    digest: str,
) -> list[AnyRow]:
    funds, _ = _funds(connection, runtime, caller, action, selection)
    if _digest(funds) != digest:
        raise BreaksRule(
            "These are no longer the funds of the preview: some have changed since, or the form "
            "was already sent. Look at the funds again."
        )
    return funds


def _digest(funds: Sequence[AnyRow]) -> str:
    return hashlib.sha256("\n".join(f"{f.id}\t{f.org}" for f in funds).encode()).hexdigest()
