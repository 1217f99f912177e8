"""What named funds, a re-queue or a reversal would come to: the workers' rules, without locks."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date

from sqlalchemy import text

from models.errors import Invalid
from models.money import RoundingRules, add_amounts
from models.outcome import SUCCESS_CODES, FundState, Terms, decide, decide_reversal
from models.text import checked_text
from tasks.actions.expire import Preview
from tasks.actions.reverse import reversible_key
from tasks.core.caller import Caller, in_scope
from tasks.core.database import AnyRow, snapshot, stream
from tasks.core.runtime import Runtime
from tasks.ledger.posting import FUND_STATE
from tasks.processes.follow_up import OPEN_RESULTS, choice, nothing_left
from tasks.processes.status import find_process

# An ID that several orgs have names no fund.
_KEY_OF_ID = f"""(
    SELECT min(key) FROM fund_profile p WHERE p.id = fund_id AND {in_scope("p")}
    HAVING count(*) = 1)
"""
# The terms, the depletion to undo, and then a FundState.
_WITH_FUNDS = f"""
    SELECT asked.quantity, asked.amount, asked.day, -undone.amount, undone.accounting_date,
        {FUND_STATE}
    FROM ({{asked}} OFFSET 0) AS asked (fund_key, quantity, amount, day, reverses)
    LEFT JOIN fund f ON f.key = asked.fund_key
    LEFT JOIN fund_transaction undone ON undone.key = asked.reverses
"""
_NAMED = text(
    _WITH_FUNDS.format(
        asked=f"SELECT {_KEY_OF_ID}, NULL, NULL, CAST(NULL AS date), CAST(NULL AS bigint)"
        " FROM unnest(CAST(:ids AS text[])) AS fund_id"
    )
)
_FAILED = text(
    _WITH_FUNDS.format(
        asked=f"SELECT CASE WHEN :action = 'deplete' THEN {_KEY_OF_ID} ELSE fund_key END,"
        f" quantity, amount, deplete_date, reverses FROM result r WHERE {OPEN_RESULTS}"
    )
)
_DEPLETED = text(
    _WITH_FUNDS.format(
        asked="SELECT t.fund_key, NULL, NULL, CAST(NULL AS date), t.key FROM result r"
        f" JOIN fund_transaction t USING (process_key, position) WHERE {OPEN_RESULTS}"
    )
)
# A re-queue runs in its parent's scope, which may be narrower than the caller's.
_PARENT = text("SELECT action, entity, orgs, through FROM process WHERE key = :parent_key")


@dataclass
class Outlook(Preview):
    """`total` funds would succeed. The others are counted by their code."""

    others: Counter[str] = field(default_factory=Counter)


def preview_depletion(runtime: Runtime, caller: Caller, fund_ids: Iterable[str]) -> Outlook:
    """Of depleting the named funds in full. A repeated ID counts once."""
    if not (ids := {checked_text("Fund ID", fund_id) for fund_id in fund_ids}):
        raise Invalid("No fund IDs were given.")
    with snapshot(runtime.engine) as connection:
        rows = stream(connection, _NAMED, {**caller.scope, "ids": sorted(ids)})
        return _decided(rows, runtime.rounding)


def preview_requeue(
    runtime: Runtime,
    caller: Caller,
    process_id: str,
    codes: Sequence[str] = (),
    fund_ids: Sequence[str] = (),
) -> Outlook:
    """Of trying the failures again that `requeue` would take with the same arguments."""
    chosen = choice("failed", fund_ids, [checked_text("Code", code).upper() for code in codes])
    with snapshot(runtime.engine, statement_seconds=0) as connection:
        parent_key = find_process(connection, caller, process_id).key
        values = chosen | {"parent_key": parent_key}
        parent = connection.execute(_PARENT, values).one()
        rows = stream(connection, _FAILED, values | parent._asdict())
        outlook = _decided(rows, runtime.rounding, parent.through)
        if not outlook.total and not outlook.others:
            raise nothing_left(connection, "requeue", parent_key, chosen)
    return outlook


def preview_reversal(
    runtime: Runtime, caller: Caller, process_id: str, fund_ids: Sequence[str] = ()
) -> Outlook:
    """How many depletions would be undone, and their revenue as a negative amount."""
    chosen = choice("success", fund_ids)
    with snapshot(runtime.engine, statement_seconds=0) as connection:
        parent_key = reversible_key(connection, caller, process_id)
        rows = stream(connection, _DEPLETED, chosen | {"parent_key": parent_key})
        if not (outlook := _decided(rows, runtime.rounding)).total:
            raise nothing_left(connection, "reverse", parent_key, chosen)
    return outlook


def _decided(rows: Iterable[AnyRow], rules: RoundingRules, through: date | None = None) -> Outlook:
    outlook = Outlook(through)
    for quantity, amount, day, undone, undone_on, *state in rows:
        if state[0] is None:
            outlook.others["NOT_FOUND"] += 1
            continue
        fund = FundState(*state)
        if undone is None:
            outcome = decide(fund, Terms(quantity, amount, day), rules, through)
        else:
            outcome = decide_reversal(fund, undone, undone_on, rules)
        if outcome.code in SUCCESS_CODES:
            outlook.total += 1
            add_amounts(outlook.recognized, {fund.currency: outcome.recognized})
        else:
            outlook.others[outcome.code] += 1
    return outlook
