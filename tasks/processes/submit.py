"""Accepting a process: commit it with its batches, then tell the workers."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date
from itertools import islice

import structlog
from sqlalchemy import Connection, text
from sqlalchemy.exc import SQLAlchemyError

from models.errors import Invalid, OverLimit
from models.money import checked_figure
from models.outcome import Terms
from models.text import checked_text, quoted
from tasks.core.caller import Caller
from tasks.core.database import array, transaction
from tasks.core.idempotency import once
from tasks.core.runtime import Runtime
from tasks.processes.window import fill_window

MAX_BATCH_FUNDS = 100
MAX_NAMED_FUNDS = 1_000_000
_BATCHES_PER_INSERT = 100

_log = structlog.get_logger()

# The command line speaks for every entity. While only one has funds, its processes belong to
# that one, so that the entity's API clients and console can see them.
_CREATE_PROCESS = text("""
    INSERT INTO process (
        id, kind, action, entity, orgs, through, account_id, rounding, bulk, actor, track_id)
    VALUES (
        :id, :kind, :action,
        coalesce(:entity, (
            SELECT min(id) FROM entity e
            WHERE (SELECT true FROM prepaid_balance WHERE entity = e.id ORDER BY org LIMIT 1)
            HAVING count(*) = 1)),
        CAST(:orgs AS text[]), :through, :account_id, :rounding, :bulk, :actor, :track_id)
    RETURNING key
""")
_CREATE_BATCH = text("""
    INSERT INTO batch (process_key, first_position, size, fund_ids, quantities, amounts, dates)
    VALUES (
        :process_key, :first_position, :size, CAST(:fund_ids AS text[]),
        CAST(:quantities AS numeric[]), CAST(:amounts AS numeric[]), CAST(:dates AS date[]))
""")


def submit_depletion(runtime: Runtime, caller: Caller, funds: Iterable[tuple[str, Terms]]) -> str:
    """Start depleting the named funds, and return the process ID. A repeated ID counts once."""
    named = _checked(funds)

    def create(connection: Connection) -> int:
        bulk = len(named) > MAX_BATCH_FUNDS
        process_key = create_process(connection, runtime, caller, "deplete", bulk=bulk)
        batches = _batches(process_key, named)
        while some := list(islice(batches, _BATCHES_PER_INSERT)):
            connection.execute(_CREATE_BATCH, some)
        return process_key

    return start_process(runtime, caller, ["deplete", named], create)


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
) -> int:
    values = {
        **new_process_values(runtime, caller),
        **caller.scope,
        "kind": kind,
        "action": "deplete" if through is None else "expire",
        "through": through,
        "account_id": account_id,
        "bulk": bulk,
    }
    key: int = connection.execute(_CREATE_PROCESS, values).scalar_one()
    return key


def new_process_values(runtime: Runtime, caller: Caller) -> dict[str, object]:
    """What every process records, whatever its kind."""
    return {
        "id": uuid.uuid4().hex,
        "rounding": runtime.rounding.spec,
        "actor": caller.actor,
        "track_id": caller.track_id,
    }


def _checked(funds: Iterable[tuple[str, Terms]]) -> dict[str, Terms]:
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
