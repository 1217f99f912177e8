"""Undoing depletions and voids, by compensating transactions on their original accounting dates."""

from collections.abc import Sequence

from sqlalchemy import Connection

from models.errors import BreaksRule
from models.money import rounding_rules
from models.outcome import Outcome, decide_reversal
from models.text import MAX_REASON_CHARS, checked_text
from tasks.actions.hold import REVERSAL_HOLD, place_holds
from tasks.core.caller import Caller
from tasks.core.runtime import Runtime
from tasks.ledger.posting import lock_funds, read_standing
from tasks.processes.batch import Batch, Decided, finish
from tasks.processes.follow_up import choice, create_follow_up
from tasks.processes.mirrors import mirror_of, refusal
from tasks.processes.status import REVERSIBLE_ACTIONS, find_process
from tasks.processes.submit import start_process


def reverse(
    runtime: Runtime, caller: Caller, process_id: str, reason: str, fund_ids: Sequence[str] = ()
) -> str:
    """Start a linked process that undoes what is not yet reversed, and return its ID."""
    reason = checked_text("Reason", reason, MAX_REASON_CHARS)
    chosen = choice("success", fund_ids)

    def create(connection: Connection) -> int:
        parent_key = reversible_key(connection, caller, process_id)
        return create_follow_up(connection, runtime, caller, "reverse", parent_key, chosen, reason)

    return start_process(runtime, caller, ["reverse", process_id, reason, chosen], create)


def reverse_batches(connection: Connection, batches: Sequence[Batch], *, wait: bool) -> None:
    """Runs inside the caller's transaction, which holds the rows of one process's batches."""
    funds = lock_funds(connection, [key for b in batches for key in b.fund_keys or ()], wait=wait)
    first, undone = batches[0], [key for batch in batches for key in batch.reverses or ()]
    rules, standing = rounding_rules(first.rounding), read_standing(connection, undone)
    group, held = [], []
    for batch in batches:
        outcomes: list[Outcome | None] = []
        for key, origin in zip(batch.fund_keys or (), batch.reverses or (), strict=True):
            fund = funds.get(key)
            outcomes.append(fund and decide_reversal(fund, standing.get(origin), rules))
            if fund and origin in standing:
                held.append(key)
        group.append(Decided(batch, outcomes, batch.fund_keys or ()))
    # Without the hold, the next sweep would take the fund again.
    place_holds(connection, held, f"{REVERSAL_HOLD}{first.reason}", first.actor, replace=False)
    finish(connection, group, funds)


def reversible_key(connection: Connection, caller: Caller, process_id: str) -> int:
    process = find_process(connection, caller, process_id)
    if mirror := mirror_of(connection, caller, process.key):
        raise refusal(mirror, "and Zuora cannot undo a depletion. Grant the units anew there.")
    if process.action == "reverse":
        raise BreaksRule("A reversal cannot be reversed. Release the funds and deplete them again.")
    if process.action not in REVERSIBLE_ACTIONS:
        raise BreaksRule("Only a process that depleted or voided funds can be reversed.")
    if not process.finished:
        raise BreaksRule("This process has not finished. Wait for it or cancel it first.")
    return process.key
