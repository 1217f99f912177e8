"""Trying a process's failed funds again, with their original quantity, date and checks."""

from collections.abc import Sequence

from sqlalchemy import Connection

from tasks.core.caller import Caller
from tasks.core.runtime import Runtime
from tasks.processes.follow_up import choice, create_follow_up
from tasks.processes.mirrors import mirror_of, require_writes
from tasks.processes.status import find_process
from tasks.processes.submit import checked_overrides, start_process


def requeue(
    runtime: Runtime,
    caller: Caller,
    process_id: str,
    codes: Sequence[str] = (),
    fund_ids: Sequence[str] = (),
    overrides: Sequence[str] = (),
) -> str:
    """Start a linked process for the failures not yet re-queued, and return its ID."""
    chosen = choice("failed", fund_ids, codes)
    passed = checked_overrides(overrides)

    def create(connection: Connection) -> int:
        parent = find_process(connection, caller, process_id)
        if mirror := mirror_of(connection, caller, parent.key):
            require_writes(connection, runtime, mirror)
        return create_follow_up(
            connection, runtime, caller, "requeue", parent.key, chosen, overrides=passed
        )

    return start_process(runtime, caller, ["requeue", process_id, chosen, *passed], create)
