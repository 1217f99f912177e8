"""The `tenant` commands."""

from typing import Annotated

import typer
from typer import Option

from models.text import count_of
from tasks.actions.schedule import preview_sweep, schedules
from tasks.tenant.connect import connect, require_access
from tasks.tenant.reconcile import reconcile
from tasks.tenant.state import NO_UNDO, TenantState, set_writes, tenant_state
from tasks.tenant.sync import get_sync, start_sync
from worker import tenant as documents
from worker.cli import options as opt
from worker.cli.exits import FAULT_FOUND
from worker.cli.imports import counts_line
from worker.cli.mirrors import wait_for_sync
from worker.cli.previews import preview_text
from worker.cli.terminal import (
    confirm,
    moment_text,
    note,
    print_json,
    print_table,
    progress_bar,
    say,
    short_id,
)
from worker.cli.waiting import leave, warn_of_sync

_SHOWN_DIFFERENCES = 50

commands = typer.Typer()
_tenant = typer.Typer(help="Mirror a Zuora tenant, and deplete funds there.", no_args_is_help=True)
_writes = typer.Typer(help="Allow or stop depleting in the tenant.", no_args_is_help=True)
commands.add_typer(_tenant, name="tenant")
_tenant.add_typer(_writes, name="writes")

_Mirror = Annotated[
    str | None, Option("--entity", metavar="ID", help="The mirror, if there are several.")
]


@_tenant.command("connect")
def _connect(
    entity: Annotated[
        str | None, Option(metavar="ID", help="The entity here, which must have no funds.")
    ] = None,
    zuora_entity: Annotated[
        str | None, Option(metavar="ID", help="The tenant's entity, if it has several.")
    ] = None,
    as_json: opt.Json = False,
) -> None:
    """Try each kind of read, and make an entity the tenant's read-only mirror."""
    with opt.session() as session:
        connected = connect(session.runtime, opt.caller(entity), zuora_entity)
        state = tenant_state(session.runtime, opt.caller(connected.entity))
    if as_json:
        return print_json(documents.connected_document(connected, state))
    print_table(("", "", ""), (("ok", each.name, each.detail) for each in connected.checks))
    say(f"\n{_standing(state)}", "bold")
    return say("Next, run `fundsweep tenant sync`.") if state.synced_at is None else None


@_tenant.command("sync")
def _sync(
    full: Annotated[
        bool, Option("--full", help="Read every fund, and so find the deleted ones too.")
    ] = False,
    entity: _Mirror = None,
    key: opt.Key = None,
    no_wait: opt.NoWait = False,
    as_json: opt.Json = False,
) -> None:
    """Bring the mirror up to date: every fund the first time, and then the changes."""
    caller = opt.caller(entity, key=key)
    with opt.session(broker=True) as session:
        require_access(session.runtime, tenant_state(session.runtime, caller).entity)
        process_id = start_sync(session.runtime, caller, full=full)
        interrupted = not no_wait and not wait_for_sync(session, caller, process_id)
        sync = get_sync(session.runtime, caller, process_id)
        if as_json:
            print_json(documents.sync_document(sync))
        else:
            warn_of_sync(session, caller, process_id)
            done = sync.process.status == "completed"
            lead = "Synced" if done else f"Sync {process_id} is {sync.process.status}. So far"
            say(f"{lead}: {counts_line(sync.summary)}.", "bold")
            if sync.summary.held:
                held = count_of(sync.summary.held, "fund")
                say(f"{held} on hold, in doubt. See why with `fundsweep conflicts list`.")
        leave(session, sync.process, interrupted=interrupted)


@_writes.command("on")
def _writes_on(
    yes: opt.Yes = False, entity: _Mirror = None, key: opt.Key = None, as_json: opt.Json = False
) -> None:
    """Allow depleting in the tenant, which has no undo."""
    with opt.session() as session:
        runtime = session.runtime
        state = tenant_state(runtime, opt.caller(entity))
        caller = opt.caller(state.entity, key=key)
        require_access(runtime, state.entity)
        note(NO_UNDO)
        if schedules(runtime, caller)[0].on:
            note(f"The schedule is on. {preview_text(preview_sweep(runtime, caller))}")
        if not yes:
            confirm(f"Allow fundsweep to deplete funds at {state.url}?")
        _print_state(set_writes(runtime, caller, on=True), as_json)


@_writes.command("off")
def _writes_off(
    yes: opt.NeverAsks = False,
    entity: _Mirror = None,
    key: opt.Key = None,
    as_json: opt.Json = False,
) -> None:
    """Send no more depletions. Those already sent are still read back and booked."""
    with opt.session() as session:
        _print_state(set_writes(session.runtime, opt.caller(entity, key=key), on=False), as_json)


@_tenant.command("reconcile")
def _reconcile(entity: _Mirror = None, as_json: opt.Json = False) -> None:
    """Compare every fund with the tenant, and change nothing."""
    caller = opt.caller(entity)
    with opt.session() as session, progress_bar() as update:
        found = reconcile(session.runtime, caller, lambda done: update("Comparing", done, 0))
    compared = count_of(found.compared, "fund")
    if as_json:
        print_json(documents.reconciliation_document(found))
    elif found.differing:
        shown = found.differences[:_SHOWN_DIFFERENCES]
        print_table(("Fund", "Difference"), ((each.fund_id, each.message) for each in shown))
        if len(shown) < len(found.differences):
            say(f"These are the first {len(shown)}. --json gives more.", "dim")
        say(f"\nOf {compared}, {count_of(found.differing, 'differs', 'differ')}.", "bold")
        if any(each.cause == "differs" for each in shown):
            say("`fundsweep tenant sync --full` takes over what has changed in the tenant.")
    else:
        say(f"The mirror agrees with the tenant: {compared}.", "bold")
    if found.differing:
        raise typer.Exit(FAULT_FOUND)


@_tenant.command("show")
def _show(entity: _Mirror = None, as_json: opt.Json = False) -> None:
    """Show the connection, the last sync, calls in doubt and any pause."""
    with opt.session() as session:
        _print_state(tenant_state(session.runtime, opt.caller(entity)), as_json)


def _standing(state: TenantState) -> str:
    writes = "Writes are on" if state.writes else "It is read-only"
    return f"Entity {state.entity} mirrors the tenant at {state.url}. {writes}."


def _print_state(state: TenantState, as_json: bool) -> None:
    if as_json:
        return print_json(documents.state_document(state))
    doubts, pause = "none", "none"
    if state.in_doubt_since:
        doubts = (
            f"{state.calls_in_doubt:,}, for {count_of(state.funds_in_doubt, 'fund')}, since "
            f"{moment_text(state.in_doubt_since)}. "
            f"See process {', '.join(map(short_id, state.processes_in_doubt))}."
        )
    if state.paused_until:
        pause = f"Until {moment_text(state.paused_until)}. {state.pause_cause}"
    say(_standing(state), "bold")
    lines = [
        ("Zuora entity", state.zuora_entity),
        ("Connected", f"{moment_text(state.connected_at)}, by {state.connected_by}"),
        ("Last sync", moment_text(state.synced_at) if state.synced_at else "never"),
        ("Failed since", state.sync_error),
        ("Calls in doubt", doubts),
        ("Pause", pause),
    ]
    return print_table(("", ""), (line for line in lines if line[1]))
