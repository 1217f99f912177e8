"""Trying a process's failed funds again, with their original quantity, date and checks."""

from collections.abc import Sequence

from sqlalchemy import Connection

from models.errors import Invalid
from models.outcome import MESSAGES, SUCCESS_CODES
from models.text import quoted
from tasks.core.caller import Caller
from tasks.core.runtime import Runtime
from tasks.processes.follow_up import choice, create_follow_up
from tasks.processes.status import find_process
from tasks.processes.submit import checked_overrides, start_process

FAILURE_CODES = [code for code in MESSAGES if code not in SUCCESS_CODES]


def requeue(
    runtime: Runtime,
    caller: Caller,
    process_id: str,
    codes: Sequence[str] = (),
    fund_ids: Sequence[str] = (),
    overrides: Sequence[str] = (),
) -> str:
    """Start a linked process for the failures not yet re-queued, and return its ID."""
    chosen = choice("failed", fund_ids, [_checked_code(code) for code in codes])
    passed = checked_overrides(overrides)

    def create(connection: Connection) -> int:
        parent = find_process(connection, caller, process_id)
        return create_follow_up(
            connection, runtime, caller, "requeue", parent.key, chosen, overrides=passed
        )

    return start_process(runtime, caller, ["requeue", process_id, chosen, *passed], create)


def _checked_code(code: str) -> str:
    if code.upper() not in FAILURE_CODES:
        raise Invalid(f"Code {quoted(code)} is not one of {', '.join(FAILURE_CODES)}.")
    return code.upper()
