"""Ending a mirror's batch: what the tenant did, the results and the intents, in one transaction."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, text

from models.dates import DAY, NEVER_FROM
from models.fund_row import FundRow, RowError
from models.money import rounding_rules
from models.outcome import MESSAGES, FundState, Outcome, recognized_by, revalued_by
from tasks.core.database import AnyRow, array
from tasks.ledger.conflicts import align_holds
from tasks.ledger.posting import lock_funds
from tasks.processes.batch import Batch, Decided, finish
from tasks.tenant import intents, mirror
from tasks.tenant.funds import Rows
from tasks.tenant.lane import Lane
from tasks.tenant.proof import Movement

_IDS = text("""
    SELECT (SELECT coalesce(id, withdrawn_id) FROM fund_profile WHERE key = asked.key)
    FROM unnest(CAST(:keys AS bigint[])) WITH ORDINALITY AS asked (key, place) ORDER BY place
""")
_KEEP_PROOFS = text("""
    INSERT INTO tenant_depletion (fund_key, id, quantity, created_at) SELECT * FROM unnest(
        CAST(:keys AS bigint[]), CAST(:ids AS text[]), CAST(:quantities AS numeric[]),
        CAST(:times AS timestamptz[]))
""")
_KEEP_STAMP = text("""
    UPDATE tenant SET stamp = CAST(:stamp AS text[])
    WHERE entity = :entity AND stamp IS DISTINCT FROM CAST(:stamp AS text[])
""")


class Ending(NamedTuple):
    """With no outcome and no proof, the fund waits for another process."""

    outcome: Outcome | None
    proof: Movement | None = None  # our depletion
    row: FundRow | RowError | None = None  # the fund, if it was read after the call
    is_news: bool = False  # `row` is for the mirror as it is; None then says that the fund is gone
    doubted: bool = False  # the intent stays, so that no sync takes a late depletion for usage


def unconfirmed(cause: Outcome | None = None) -> Ending:
    why = cause and (cause.message or (cause.code != "REFUSED" and MESSAGES[cause.code]))
    words = (MESSAGES["UNCONFIRMED"], why, "A re-queue reads again before it sends.")
    return Ending(Outcome("UNCONFIRMED", " ".join(each for each in words if each)), doubted=True)


def fund_ids(connection: Connection, batch: Batch) -> list[str]:
    if batch.fund_ids is not None:
        return batch.fund_ids
    return list(connection.scalars(_IDS, {"keys": array(batch.fund_keys or ())}))


def book(lane: Lane, ids: Sequence[str], endings: Mapping[str, Ending]) -> None:
    batch = lane.batch
    with lane.writing() as connection:
        own = intents.of_batch(connection, batch.key)
        proofs = {id: each.proof for id, each in endings.items() if each.proof}
        settled = [id for id in own if not endings[id].doubted and id not in proofs]
        intents.drop(connection, [own[id].fund_key for id in settled])
        stored = mirror.stored_funds(connection, lane.entity, ids)
        rows: Rows = {id: each.row for id, each in endings.items() if each.is_news}
        rows |= {id: _before(stored[id], endings[id].row, each) for id, each in proofs.items()}
        mirror.update(connection, lane, rows)

        funds = lock_funds(connection, [stored[id].key for id in proofs])
        outcomes = {id: each.outcome for id, each in endings.items()}
        for id, each in proofs.items():
            outcomes[id] = _depletion(batch, funds[stored[id].key], each, outcomes[id])
        booked = {
            stored[id].key: each
            for id, each in proofs.items()
            if (outcome := outcomes[id]) and outcome.code == "DEPLETED"
        }
        reached = mirror.in_reach(batch, stored)
        planned: Sequence[int | None] = batch.fund_keys or [None] * len(ids)
        keys = [
            reached[id].key if id in reached else key for id, key in zip(ids, planned, strict=True)
        ]
        decided = Decided(batch, [outcomes[id] for id in ids], keys)
        if None in decided.outcomes:  # waiting for another process is no attempt
            decided = decided._replace(batch=batch._replace(attempts=1))
        finish(connection, [decided], funds)
        _keep_proofs(connection, lane.entity, booked)
        intents.tidy(connection)


def _before(stored: AnyRow, after: FundRow | RowError | None, ours: Movement) -> FundRow:
    """The fund just before our depletion, which took all that usage had left."""
    row = mirror.as_row(stored)._replace(balance=-ours.amount)
    return (
        row._replace(funded=after.funded, price=after.price) if isinstance(after, FundRow) else row
    )


def _depletion(
    batch: Batch, fund: FundState, ours: Movement, given: Outcome | None
) -> Outcome | None:
    if fund.balance != -ours.amount:
        cause = f"Its transaction is of {-ours.amount:f}, which the fund cannot have had."
        return unconfirmed(Outcome("REFUSED", cause)).outcome
    recognized = recognized_by(fund, ours.amount, rounding_rules(batch.rounding))
    on = ours.on or fund.end_date - DAY
    on = on if on < NEVER_FROM - DAY else batch.today
    revalued = revalued_by(fund, ours.amount, recognized)
    return Outcome("DEPLETED", given and given.message, ours.amount, recognized, on, revalued)


def _keep_proofs(connection: Connection, entity: str, booked: Mapping[int, Movement]) -> None:
    if not booked:
        return
    values = {
        "keys": array(list(booked)),
        "ids": [each.id for each in booked.values()],
        "quantities": array([-each.amount for each in booked.values()]),
        "times": array([each.created_at for each in booked.values()]),
    }
    connection.execute(_KEEP_PROOFS, values)
    connection.execute(_KEEP_STAMP, {"entity": entity, "stamp": next(iter(booked.values())).stamp})
    intents.drop(connection, list(booked))
    align_holds(connection, list(booked))
