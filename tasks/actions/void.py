"""Clearing what is left of funds without recognising revenue."""

from collections.abc import Iterable
from datetime import date

from sqlalchemy import Connection

from models.errors import Invalid
from models.outcome import VOID_CAUSES, Terms
from models.text import MAX_REASON_CHARS, checked_text, quoted
from tasks.core.caller import Caller
from tasks.core.runtime import Runtime
from tasks.processes.mirrors import mirror_for_named
from tasks.processes.submit import (
    MAX_BATCH_FUNDS,
    add_named_batches,
    checked_funds,
    create_process,
    start_process,
)


def submit_void(
    runtime: Runtime,
    caller: Caller,
    fund_ids: Iterable[str],
    cause: str,
    reason: str,
    on: date | None = None,
) -> str:
    """Start voiding the named funds, and return the process ID. `on` defaults to today."""
    if cause not in VOID_CAUSES:
        raise Invalid(f"Void as one of {', '.join(VOID_CAUSES)}, not {quoted(cause)}.")
    reason, terms = checked_text("Reason", reason, MAX_REASON_CHARS), Terms(on=on)
    named = checked_funds((fund_id, terms) for fund_id in fund_ids)

    def create(connection: Connection) -> int:
        mirror_for_named(connection, caller, named, void=True)
        bulk = len(named) > MAX_BATCH_FUNDS
        key = create_process(
            connection, runtime, caller, "void", bulk=bulk, reason=reason, void_as=cause
        )
        return add_named_batches(connection, key, named)

    return start_process(runtime, caller, ["void", named, cause, reason], create)
