"""What named funds, a re-queue or a reversal would come to: the workers' rules, without locks."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from itertools import islice
from typing import NamedTuple

from sqlalchemy import Connection, text

from models.money import ZERO, add_amounts
from models.outcome import (
    SUCCESS_CODES,
    FundState,
    Outcome,
    Terms,
    decide_depletion,
    decide_reversal,
    decide_void,
)
from tasks.actions.expiry_preview import Preview, posting_date
from tasks.actions.reverse import reversible_key
from tasks.core.caller import Caller, in_scope
from tasks.core.database import AnyRow, array, database_now, snapshot, stream
from tasks.core.runtime import Runtime
from tasks.ledger.conflicts import IN_DOUBT
from tasks.ledger.posting import read_funds, read_standing
from tasks.processes.follow_up import (
    NAMED_ACTIONS,
    OPEN_RESULTS,
    choice,
    nothing_left,
    require_known_funds,
)
from tasks.processes.mirrors import IN_CLOSED_PERIOD, mirror_for_named
from tasks.processes.status import find_process
from tasks.processes.submit import checked_funds, checked_overrides

_FUNDS_AT_ONCE = 2_000
# The outcomes that leave a balance behind, with their keys in `CAUSES`.
LEFT_OUT_CODES = {
    "ON_HOLD": "held",
    "NOT_DEPLETABLE": "notDepletable",
    "ROLLOVER_DUE": "rolloverDue",
    "PERIOD_CLOSED": "periodClosed",
}

# Each of the next three gives what is asked: a fund's key, its terms and the transaction to undo.
# An ID that several orgs have names no fund.
_KEY_OF_ID = f"""(
    SELECT min(key) FROM fund_profile p WHERE p.id = fund_id AND {in_scope("p")}
    HAVING count(*) = 1)
"""
_NAMED = text(f"""
    SELECT {_KEY_OF_ID}, CAST(:quantity AS numeric), CAST(:amount AS numeric), CAST(:on AS date),
        NULL
    FROM unnest(CAST(:ids AS text[])) AS fund_id
""")
_FAILED = text(f"""
    SELECT CASE WHEN :named THEN {_KEY_OF_ID} ELSE fund_key END, quantity, amount, deplete_date,
        reverses
    FROM result r WHERE {OPEN_RESULTS}
""")
_SUCCEEDED = text(f"""
    SELECT t.fund_key, NULL, NULL, NULL, t.key
    FROM result r JOIN fund_transaction t USING (process_key, position) WHERE {OPEN_RESULTS}
""")
# A re-queue runs in its parent's scope, which may be narrower than the caller's.
_PARENT = text(
    "SELECT action, entity, orgs, through, overrides FROM process WHERE key = :parent_key"
)
_CIRCUMSTANCES = text(f"""
    SELECT f.key, e.closed_through, f.held_by = '{IN_DOUBT}' AS in_doubt,
        {IN_CLOSED_PERIOD} AS period_closed
    FROM fund f JOIN prepaid_balance b ON b.key = f.balance_key JOIN entity e ON e.id = b.entity
    WHERE f.key = ANY(CAST(:keys AS bigint[]))
""")


@dataclass
class Outlook(Preview):
    """`total` funds would succeed. The others are counted by their code."""

    others: Counter[str] = field(default_factory=Counter)
    voided: dict[str, Decimal] = field(default_factory=dict)


class _Plan(NamedTuple):
    action: str
    through: date | None = None
    overrides: Sequence[str] = ()


def preview_depletion(
    runtime: Runtime,
    caller: Caller,
    fund_ids: Iterable[str],
    terms: Terms = Terms(),  # noqa: B008 (a tuple)
    overrides: Sequence[str] = (),
) -> Outlook:
    """Of depleting the named funds, in full by default. A repeated ID counts once."""
    plan = _Plan("deplete", overrides=checked_overrides(overrides))
    return _of_named(runtime, caller, fund_ids, terms, plan)


def preview_void(
    runtime: Runtime, caller: Caller, fund_ids: Iterable[str], on: date | None = None
) -> Outlook:
    return _of_named(runtime, caller, fund_ids, Terms(on=on), _Plan("void"))


def preview_requeue(
    runtime: Runtime,
    caller: Caller,
    process_id: str,
    codes: Sequence[str] = (),
    fund_ids: Sequence[str] = (),
    overrides: Sequence[str] = (),
) -> Outlook:
    """Of trying the failures again that `requeue` would take with the same arguments."""
    chosen = choice("failed", fund_ids, codes)
    with snapshot(runtime.engine, statement_seconds=0) as connection:
        parent_key = find_process(connection, caller, process_id).key
        require_known_funds(connection, parent_key, chosen)
        values = chosen | {"parent_key": parent_key}
        parent = connection.execute(_PARENT, values).one()
        passed = checked_overrides([*overrides, *(parent.overrides or ())])
        values |= parent._asdict() | {"named": parent.action in NAMED_ACTIONS}
        plan = _Plan(parent.action, parent.through, passed)
        outlook = _decided(connection, runtime, stream(connection, _FAILED, values), plan)
        if not outlook.total and not outlook.others:
            raise nothing_left(connection, "requeue", parent_key, chosen)
    return outlook


def preview_reversal(
    runtime: Runtime, caller: Caller, process_id: str, fund_ids: Sequence[str] = ()
) -> Outlook:
    """How many depletions or voids would be undone, and their amounts, negative."""
    chosen = choice("success", fund_ids)
    with snapshot(runtime.engine, statement_seconds=0) as connection:
        parent_key = reversible_key(connection, caller, process_id)
        require_known_funds(connection, parent_key, chosen)
        asked = stream(connection, _SUCCEEDED, chosen | {"parent_key": parent_key})
        if not (outlook := _decided(connection, runtime, asked, _Plan("reverse"))).total:
            raise nothing_left(connection, "reverse", parent_key, chosen)
    return outlook


def _of_named(
    runtime: Runtime, caller: Caller, fund_ids: Iterable[str], terms: Terms, plan: _Plan
) -> Outlook:
    ids = list(checked_funds((fund_id, terms) for fund_id in fund_ids))
    with snapshot(runtime.engine, statement_seconds=0) as connection:
        mirror_for_named(connection, caller, dict.fromkeys(ids, terms), void=plan.action == "void")
        asked = stream(connection, _NAMED, {**caller.scope, **terms._asdict(), "ids": ids})
        return _decided(connection, runtime, asked, plan)


def _decided(
    connection: Connection, runtime: Runtime, asked: Iterable[AnyRow], plan: _Plan
) -> Outlook:
    outlook, rules, rest = Outlook(plan.through), runtime.rounding, iter(asked)
    today = database_now(connection).astimezone(runtime.timezone).date()
    while some := list(islice(rest, _FUNDS_AT_ONCE)):
        keys = [row[0] for row in some if row[0]]
        funds = read_funds(connection, keys)
        standing = read_standing(connection, [row[-1] for row in some if row[-1]])
        around = {row.key: row for row in connection.execute(_CIRCUMSTANCES, {"keys": array(keys)})}
        for key, quantity, amount, on, origin in some:
            if (fund := funds.get(key)) is None:
                outlook.others["NOT_FOUND"] += 1
                continue
            if plan.action == "reverse":
                outcome = decide_reversal(fund, standing.get(origin), rules)
            elif plan.action == "void":
                outcome = decide_void(fund, on, today)
            else:
                terms, closed = Terms(quantity, amount, on), around[key].period_closed
                outcome = decide_depletion(
                    fund, terms, rules, plan.through, today, plan.overrides, closed
                )
            voids = plan.action == "void" or (
                origin in standing and outcome.value_change is not None
            )
            _count(outlook, fund, outcome, around[key], voids=voids)
    return outlook


def _count(
    outlook: Outlook, fund: FundState, outcome: Outcome, around: AnyRow, *, voids: bool
) -> None:
    if outcome.code not in SUCCESS_CODES:
        outlook.others[outcome.code] += 1
        if cause := LEFT_OUT_CODES.get(outcome.code):
            doubted = cause == "held" and around.in_doubt
            outlook.leave("inDoubt" if doubted else cause, fund.currency, fund.deferred)
    elif voids:
        assert outcome.on is not None
        voided = -(outcome.value_change or ZERO)
        outlook.total += 1
        add_amounts(outlook.voided, {fund.currency: voided})
        if posting_date(outcome.on, around.closed_through) != outcome.on:
            outlook.from_closed.add(fund.currency, voided)
    else:
        assert outcome.on is not None
        outlook.take(fund.currency, outcome.recognized, outcome.on, around.closed_through)
