"""Depleting or voiding batches: find their funds, lock them, decide each, write."""

from collections.abc import Sequence
from itertools import repeat

from sqlalchemy import Connection, text

from models.money import rounding_rules
from models.outcome import FundState, Outcome, Terms, decide_depletion, decide_void
from tasks.core.caller import PROCESS_IN_SCOPE
from tasks.core.database import direct
from tasks.ledger.conflicts import align_holds
from tasks.ledger.posting import lock_funds
from tasks.processes.batch import Batch, Decided, find_funds, finish

_NOT_FOUND = Outcome("NOT_FOUND")
_AMBIGUOUS = Outcome(
    "NOT_FOUND", "Funds in several of your entities or orgs have this ID. Name just one of them."
)

_VISIBLE = text(f"SELECT id FROM process p WHERE id = ANY(:ids) AND {PROCESS_IN_SCOPE}")


def deplete_batches(connection: Connection, batches: Sequence[Batch], *, wait: bool) -> None:
    """Runs inside the caller's transaction, which holds the batches' rows.

    They belong to one process, and so no fund is in two of them.
    """
    found = [find_funds(connection, batch) for batch in batches]
    funds = lock_funds(connection, [key for keys, _ in found for key in keys if key], wait=wait)
    first, group = batches[0], []
    rules, overrides = rounding_rules(first.rounding), first.overrides or ()
    hide_foreign_processes(connection, first, funds)
    for batch, (keys, ambiguous) in zip(batches, found, strict=True):
        outcomes: list[Outcome | None] = []
        for place, (key, terms) in enumerate(zip(keys, _terms(batch), strict=True)):
            if key is None:
                outcomes.append(_AMBIGUOUS if place in ambiguous else _NOT_FOUND)
            elif (fund := funds.get(key)) is None:
                outcomes.append(None)
            elif first.void_as:
                outcomes.append(decide_void(fund, terms.on, first.today))
            else:
                outcomes.append(
                    decide_depletion(fund, terms, rules, first.through, first.today, overrides)
                )
        group.append(Decided(batch, outcomes, keys))
    finish(connection, group, funds)
    if first.void_as:
        align_holds(connection, list(funds))


def hide_foreign_processes(
    connection: Connection, batch: Batch, funds: dict[int, FundState]
) -> None:
    """A message names an earlier process only if all who can read the message may see it."""
    if ids := {fund.depleted_in for fund in funds.values()} - {None}:
        rows = direct(connection, _VISIBLE, ids=list(ids), entity=batch.entity, orgs=batch.orgs)
        if hidden := ids - {process_id for (process_id,) in rows}:
            for key, fund in funds.items():
                if fund.depleted_in in hidden:
                    funds[key] = fund._replace(depleted_in=None)


def _terms(batch: Batch) -> list[Terms]:
    columns = (batch.quantities, batch.amounts, batch.dates)
    if not any(columns):
        return [Terms()] * batch.size
    return [Terms._make(each) for each in zip(*(c or repeat(None) for c in columns), strict=False)]
