"""Expiry runs: start one, and plan its batches a chunk at a time."""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import groupby
from operator import itemgetter

from sqlalchemy import Connection, text

from models.dates import DAY, NEVER_FROM, last_ended_day
from models.errors import BreaksRule
from models.outcome import DEPLETABLE_SQL
from tasks.core.caller import ACCOUNT_IN_SCOPE, Caller, checked_account
from tasks.core.database import AnyRow, array, database_now
from tasks.core.runtime import Runtime
from tasks.processes.batch import Batch, Decided, finish
from tasks.processes.mirrors import (
    IN_CLOSED_PERIOD,
    ask_for_sync,
    mirror_for,
    outside_mirrors,
    require_writes,
)
from tasks.processes.submit import MAX_BATCH_FUNDS, checked_overrides, create_process, start_process

PLAN_CHUNK_FUNDS = 10_000
SWEEP_PAUSE_HOURS = 24


# Funds with a balance whose last valid day is :through or earlier.
LAPSED_FUNDS = f"""
    fund f JOIN prepaid_balance b ON b.key = f.balance_key
    WHERE f.balance > 0 AND f.end_date <= least(CAST(:through AS date) + 1, '{NEVER_FROM - DAY}')
        AND {ACCOUNT_IN_SCOPE}
"""
# Those of them that a run takes unless they are held.
DUE_FUNDS = f"{LAPSED_FUNDS} AND {DEPLETABLE_SQL} AND NOT f.rollover_due AND NOT {IN_CLOSED_PERIOD}"

_LATELY = f"decided_at > now() - interval '{SWEEP_PAUSE_HOURS} hours'"
# A sweep leaves a fund that was just given up on to the operator, or it would fail on every sweep.
# For the same reason only a person's run lists the funds that need an override, as skipped.
_PICKED_FUNDS = f"""
    {LAPSED_FUNDS} AND {DEPLETABLE_SQL} AND f.hold_reason IS NULL
    AND {outside_mirrors("b")} AND NOT (:sweep AND (f.rollover_due OR {IN_CLOSED_PERIOD}))
    AND NOT (:sweep AND f.key IN (
        SELECT fund_key FROM result
        WHERE code IN ('LOCKED', 'INTERNAL_ERROR') AND fund_key IS NOT NULL AND {_LATELY}))
    AND NOT (:sweep AND :mirror AND f.key IN (
        SELECT fund_key FROM result
        WHERE status = 'failed' AND code IN ('REFUSED', 'UNCONFIRMED') AND fund_key IS NOT NULL
            AND {_LATELY}))
"""

_ANY_TO_SWEEP = text(f"SELECT f.key FROM {_PICKED_FUNDS} ORDER BY f.end_date LIMIT 1")

# Neither key of a fund ever changes, so resuming after one misses and doubles nothing.
_NEXT_CHUNK = text(f"""
    SELECT f.balance_key, f.key FROM {_PICKED_FUNDS}
        AND (f.balance_key, f.key) > (:balance_key, :fund_key) AND b.key >= :balance_key
    ORDER BY f.balance_key, f.key LIMIT :chunk
""")
_OF_CURRENCY = text(
    "SELECT key FROM fund WHERE key = ANY(CAST(:keys AS bigint[])) AND kind = 'currency'"
)
_CREATE_BATCHES = text("""
    INSERT INTO batch (process_key, first_position, size, fund_keys)
    SELECT :process_key, :first_position + sum(cardinality(keys)) OVER (ORDER BY place)
        - cardinality(keys), cardinality(keys), keys
    FROM unnest(CAST(:batches AS text[])) WITH ORDINALITY AS planned (literal, place),
        CAST(literal AS bigint[]) AS keys
""")
# Planning is itself a batch, so it is sent, retried and recovered like any other. It is due
# before the batches that it makes, so the total is known early.
_PLAN_FROM = text("""
    INSERT INTO batch (process_key, first_position, size, plan_after, due_at)
    SELECT key, :first_position, 0, CAST(:after AS bigint[]), created_at
    FROM process WHERE key = :process_key
""")


def start_expiry(
    runtime: Runtime,
    caller: Caller,
    through: date,
    account_id: str | None = None,
    overrides: Sequence[str] = (),
) -> str:
    """Start depleting every fund whose last valid day is `through` or earlier."""
    account_id, passed = checked_account(account_id), checked_overrides(overrides)
    require_ended(runtime, through)

    def create(connection: Connection) -> int:
        if mirror := mirror_for(connection, caller):
            require_writes(connection, runtime, mirror)
        key = create_run(
            connection, runtime, mirror or caller, "expire", through, account_id, passed
        )
        if mirror:
            ask_for_sync(connection, key)
        return key

    return start_process(runtime, caller, ["expire", through, account_id, *passed], create)


def latest_through(runtime: Runtime) -> date:
    """The latest day that a real run may cover."""
    with runtime.engine.connect() as connection:
        return last_ended_day(database_now(connection), runtime.timezone)


def require_ended(runtime: Runtime, through: date) -> None:
    if through > (latest := latest_through(runtime)):
        raise BreaksRule(
            f"{through} has not ended in {runtime.timezone}, so its funds can still be used. "
            f"Expire through {latest} at the latest, or make a dry run for the forecast."
        )


def create_run(
    connection: Connection,
    runtime: Runtime,
    caller: Caller,
    kind: str,
    through: date | None,
    account_id: str | None = None,
    overrides: Sequence[str] = (),
) -> int:
    """A process that begins with a step of planning. A sync, with no `through`, is only that."""
    key = create_process(
        connection,
        runtime,
        caller,
        kind,
        through=through,
        account_id=account_id,
        overrides=overrides,
    )
    connection.execute(_PLAN_FROM, {"process_key": key, "first_position": 0, "after": "{0,0}"})
    return key


def any_to_sweep(
    connection: Connection, caller: Caller, through: date, *, mirror: bool = False
) -> bool:
    values = {
        **caller.scope,
        "through": through,
        "account_id": None,
        "sweep": True,
        "mirror": mirror,
    }
    return connection.scalar(_ANY_TO_SWEEP, values) is not None


def plan_batches(connection: Connection, step: Batch) -> None:
    """Turn the next chunk of due funds into batches, and leave a step for the chunk after."""
    assert step.plan_after is not None
    values = {
        **step._asdict(),
        "sweep": step.kind == "sweep",
        "balance_key": step.plan_after[0],
        "fund_key": step.plan_after[1],
        "chunk": PLAN_CHUNK_FUNDS,
    }
    # The best index depends on how many funds are due, so the plan must see the values.
    connection.execute(text("SET LOCAL plan_cache_mode = force_custom_plan"))
    funds = connection.execute(_NEXT_CHUNK, values).all()
    kinds = _by_kind(connection, funds) if step.mirror else [funds]
    batches = [array(batch) for of_one_kind in kinds for batch in _packed(of_one_kind)]
    connection.execute(_CREATE_BATCHES, values | {"batches": batches})
    if len(funds) == PLAN_CHUNK_FUNDS:
        rest = {
            "first_position": step.first_position + len(funds),
            "after": array(tuple(funds[-1])),
        }
        connection.execute(_PLAN_FROM, values | rest)
    finish(connection, [Decided(step)])


def _by_kind(connection: Connection, funds: Sequence[AnyRow]) -> list[Sequence[AnyRow]]:
    """A tenant takes one kind of fund in a call."""
    currency = set(connection.scalars(_OF_CURRENCY, {"keys": array([f.key for f in funds])}))
    return [[f for f in funds if (f.key in currency) == which] for which in (False, True)]


def _packed(funds: Sequence[Sequence[int]]) -> Iterator[list[int]]:
    """Keep each prepaid balance's funds together, so that batches do not wait for each other."""
    batch: list[int] = []
    for _, of_one_balance in groupby(funds, itemgetter(0)):
        keys = [fund[1] for fund in of_one_balance]
        for start in range(0, len(keys), MAX_BATCH_FUNDS):
            part = keys[start : start + MAX_BATCH_FUNDS]
            if len(batch) + len(part) > MAX_BATCH_FUNDS:
                yield batch
                batch = []
            batch += part
    if batch:
        yield batch
