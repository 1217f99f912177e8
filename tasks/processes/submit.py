"""Accepting a process: commit it with its batches, then tell the workers."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from itertools import islice

import structlog
from sqlalchemy import Connection, text
from sqlalchemy.exc import SQLAlchemyError

from models.errors import Invalid, OverLimit
from models.money import checked_figure
from models.outcome import OVERRIDABLE_CODES, Terms
from models.text import checked_text, quoted
from tasks.core.caller import RECORDED_ENTITY, Caller
from tasks.core.database import array, database_now, transaction
from tasks.core.idempotency import once
from tasks.core.runtime import Runtime
from tasks.processes.mirrors import mirror_for_named, require_writes
from tasks.processes.window import fill_window

MAX_BATCH_FUNDS = 100
MAX_NAMED_FUNDS = 1_000_000
_BATCHES_PER_INSERT = 100

_log = structlog.get_logger()

_CREATE_PROCESS = text(f"""
    INSERT INTO process (
        id, kind, action, entity, orgs, through, account_id, rounding, bulk, actor, track_id,
        today, overrides, reason, void_as)
    VALUES (
        :id, :kind, :action, {RECORDED_ENTITY}, CAST(:orgs AS text[]), :through, :account_id,
        :rounding, :bulk, :actor, :track_id, :today, CAST(:overrides AS text[]), :reason, :void_as)
    RETURNING key
""")
_CREATE_BATCH = text("""
    INSERT INTO batch (process_key, first_position, size, fund_ids, quantities, amounts, dates)
    VALUES (
        :process_key, :first_position, :size, CAST(:fund_ids AS text[]),
        CAST(:quantities AS numeric[]), CAST(:amounts AS numeric[]), CAST(:dates AS date[]))
""")


def submit_depletion(
    runtime: Runtime,
    caller: Caller,
    funds: Iterable[tuple[str, Terms]],
    overrides: Sequence[str] = (),
) -> str:
    """Start depleting the named funds, and return the process ID. A repeated ID counts once."""
    named, passed = checked_funds(funds), checked_overrides(overrides)

    def create(connection: Connection) -> int:
        bulk = len(named) > MAX_BATCH_FUNDS
        if mirror := mirror_for_named(connection, caller, named):
            require_writes(connection, runtime, mirror)
        scope = mirror or caller
        key = create_process(connection, runtime, scope, "deplete", bulk=bulk, overrides=passed)
        return add_named_batches(connection, key, named)

    return start_process(runtime, caller, ["deplete", named, *passed], create)


def add_named_batches(connection: Connection, process_key: int, named: Mapping[str, Terms]) -> int:
    batches = _batches(process_key, named)
    while some := list(islice(batches, _BATCHES_PER_INSERT)):
        connection.execute(_CREATE_BATCH, some)
    return process_key


def start_process(
    runtime: Runtime, caller: Caller, request: object, create: Callable[[Connection], int]
) -> str:
    """Run `create` once per idempotency key, in one transaction. It returns the process's key."""
    # A twin request may be waiting for a first one that is re-queuing a million funds.
    with transaction(runtime.engine, lock_seconds=60, statement_seconds=0) as connection:
        key = once(connection, caller, request, lambda: create(connection), int)
        process_id: str = connection.execute(
            text("SELECT id FROM process WHERE key = :key"), {"key": key}
        ).scalar_one()
    try:
        fill_window(runtime, key)
    except SQLAlchemyError as error:
        # The process is accepted, and the caller must hear so: the recovery tick will send it.
        _log.warning("accepted but not yet sent", process_id=process_id, cause=type(error).__name__)
    return process_id


def create_process(
    connection: Connection,
    runtime: Runtime,
    caller: Caller,
    kind: str,
    *,
    bulk: bool = True,
    through: date | None = None,
    account_id: str | None = None,
    overrides: Sequence[str] = (),
    reason: str | None = None,
    void_as: str | None = None,
) -> int:
    values = {
        **new_process_values(connection, runtime, caller),
        **caller.scope,
        "kind": kind,
        "action": "expire" if through else kind,
        "overrides": list(overrides) or None,
        "reason": reason,
        "void_as": void_as,
        "through": through,
        "account_id": account_id,
        "bulk": bulk,
    }
    key: int = connection.execute(_CREATE_PROCESS, values).scalar_one()
    return key


def new_process_values(
    connection: Connection, runtime: Runtime, caller: Caller
) -> dict[str, object]:
    """What every process records, whatever its kind."""
    return {
        "id": uuid.uuid4().hex,
        "rounding": runtime.rounding.spec,
        "actor": caller.actor,
        "track_id": caller.track_id,
        "today": database_now(connection).astimezone(runtime.timezone).date(),
    }


def checked_overrides(codes: Iterable[str]) -> list[str]:
    passed = sorted({code.upper() for code in codes})
    if unknown := set(passed) - set(OVERRIDABLE_CODES):
        known = " or ".join(OVERRIDABLE_CODES)
        raise Invalid(f"Only {known} can be overridden, not {quoted(unknown.pop())}.")
    return passed


def checked_funds(funds: Iterable[tuple[str, Terms]]) -> dict[str, Terms]:
    named: dict[str, Terms] = {}
    last = terms = Terms()
    for given_id, given in funds:
        fund_id = checked_text("Fund ID", given_id)
        if given is not last:  # a million funds may share one Terms
            last, terms = given, _checked_terms(given)
        if named.setdefault(fund_id, terms) != terms:
            raise Invalid(f"Fund ID {quoted(fund_id)} is repeated with different terms.")
        if len(named) > MAX_NAMED_FUNDS:
            raise OverLimit(f"One process takes at most {MAX_NAMED_FUNDS:,} named funds.")
    if not named:
        raise Invalid("No fund IDs were given.")
    return named


def _checked_terms(terms: Terms) -> Terms:
    quantity, amount, on = terms
    if quantity is not None and amount is not None:
        raise Invalid("Give a quantity or an amount to deplete, not both.")
    return Terms(
        None if quantity is None else checked_figure("Quantity", quantity),
        None if amount is None else checked_figure("Amount", amount),
        on,
    )


def _batches(process_key: int, named: Mapping[str, Terms]) -> Iterator[dict[str, object]]:
    funds = iter(named.items())
    for first_position in range(0, len(named), MAX_BATCH_FUNDS):
        ids, terms = zip(*islice(funds, MAX_BATCH_FUNDS), strict=True)
        quantities, amounts, dates = (
            array(column) if any(each is not None for each in column) else None
            for column in zip(*terms, strict=True)
        )
        yield {
            "process_key": process_key,
            "first_position": first_position,
            "size": len(ids),
            "fund_ids": list(ids),
            "quantities": quantities,
            "amounts": amounts,
            "dates": dates,
        }
