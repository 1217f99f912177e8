"""Depleting batches: find their funds, lock them, decide each, write."""

from collections.abc import Sequence
from itertools import repeat

from sqlalchemy import Connection, text

from models.money import rounding_rules
from models.outcome import Outcome, Terms, decide
from tasks.core.caller import in_scope
from tasks.core.database import direct
from tasks.ledger.posting import lock_funds
from tasks.processes.batch import Batch, Decided, finish

_NOT_FOUND = Outcome("NOT_FOUND")
_AMBIGUOUS = Outcome(
    "NOT_FOUND", "Funds in several of your entities or orgs have this ID. Name just one of them."
)

_FIND_FUNDS = text(f"""
    SELECT ARRAY(SELECT key FROM fund_profile p WHERE p.id = named.id AND {in_scope("p")})
    FROM batch, unnest(fund_ids) WITH ORDINALITY AS named (id, place)
    WHERE batch.key = :key ORDER BY place
""")


def deplete_batches(connection: Connection, batches: Sequence[Batch], *, wait: bool) -> None:
    """Runs inside the caller's transaction, which holds the batches' rows.

    They belong to one process, and so no fund is in two of them.
    """
    found = [_fund_keys(connection, batch) for batch in batches]
    funds = lock_funds(connection, [key for keys, _ in found for key in keys if key], wait=wait)
    rules, group = rounding_rules(batches[0].rounding), []
    for batch, (keys, ambiguous) in zip(batches, found, strict=True):
        outcomes: list[Outcome | None] = []
        for place, (key, terms) in enumerate(zip(keys, _terms(batch), strict=True)):
            if key is None:
                outcomes.append(_AMBIGUOUS if place in ambiguous else _NOT_FOUND)
            else:
                fund = funds.get(key)
                outcomes.append(fund and decide(fund, terms, rules, batch.through))
        group.append(Decided(batch, outcomes, keys))
    finish(connection, group, funds)


def _fund_keys(connection: Connection, batch: Batch) -> tuple[list[int | None], set[int]]:
    """Named funds are looked up now, not at submission, within the submitter's scope."""
    if batch.fund_keys is not None:
        return list(batch.fund_keys), set()
    rows = direct(connection, _FIND_FUNDS, key=batch.key, entity=batch.entity, orgs=batch.orgs)
    matches = [found for (found,) in rows]
    keys = [found[0] if len(found) == 1 else None for found in matches]
    return keys, {place for place, found in enumerate(matches) if len(found) > 1}


def _terms(batch: Batch) -> list[Terms]:
    columns = (batch.quantities, batch.amounts, batch.dates)
    if not any(columns):
        return [Terms()] * batch.size
    return [Terms._make(each) for each in zip(*(c or repeat(None) for c in columns), strict=False)]
