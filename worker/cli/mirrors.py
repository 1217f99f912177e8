"""What a command does besides when its funds are a tenant's. Others load no HTTP client."""

from collections.abc import Collection

import typer

from models.errors import BreaksRule
from tasks.core.caller import Caller
from tasks.processes.mirrors import mirror_for, mirror_of, require_writes
from tasks.processes.status import Process, find_process, get_process
from tasks.tenant.state import tenant_states
from tasks.tenant.sync import get_sync, start_sync
from worker.cli.exits import INTERRUPTED
from worker.cli.terminal import moment_text, note
from worker.cli.waiting import wait_for, warn_of_sync
from worker.session import Session


def writable_mirror(
    session: Session,
    caller: Caller,
    fund_ids: Collection[str] | None = None,
    process_id: str | None = None,
) -> Caller | None:
    """The caller within the mirror that a real run is for, once the tenant has let us in."""
    with session.runtime.engine.connect() as connection:
        if process_id is None:
            mirror = mirror_for(connection, caller, fund_ids)
        else:
            mirror = mirror_of(connection, caller, find_process(connection, caller, process_id).key)
        if mirror is None:
            return None
        require_writes(connection, session.runtime, mirror)
    from tasks.tenant.connect import require_access

    require_access(session.runtime, str(mirror.entity))
    return mirror


def note_last_syncs(session: Session, caller: Caller) -> None:
    """A preview is of the mirror, and a real run of the tenant."""
    for state in tenant_states(session.runtime, caller):
        if state.synced_at is None:
            note(f"Warning: entity {state.entity} is not synced yet. Run `fundsweep tenant sync`.")
        else:
            when = moment_text(state.synced_at)
            note(f"Entity {state.entity} is as synced at {when}. A real run reads the tenant anew.")


def sync_now(session: Session, mirror: Caller) -> None:
    """So that the preview which a person confirms is of what the run will find."""
    caller = Caller(mirror.actor, mirror.entity)
    if not wait_for_sync(session, caller, process_id := start_sync(session.runtime, caller)):
        raise typer.Exit(INTERRUPTED)
    warn_of_sync(session, caller, process_id)


def wait_for_sync(session: Session, caller: Caller, process_id: str) -> bool:
    """False if Ctrl-C ended the waiting. A sync that the tenant turned down is raised."""

    def funds_read(_: Process) -> tuple[str, int, int]:
        return "Syncing", get_sync(session.runtime, caller, process_id).funds_read, 0

    finished = wait_for(session, caller, process_id, funds_read)
    if error := get_process(session.runtime, caller, process_id).error:
        raise BreaksRule(f"The sync stopped short. {error}")
    return finished
