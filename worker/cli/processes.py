"""Commands that follow and correct processes."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from models.errors import Invalid
from tasks.actions.previews import preview_requeue, preview_reversal
from tasks.actions.requeue import requeue
from tasks.actions.reverse import reverse
from tasks.cancel import cancel
from tasks.processes.results import all_results, result_page
from tasks.processes.status import Process, list_processes
from worker import documents
from worker.cli import options as opt
from worker.cli.previews import preview_text, show_dry_run
from worker.cli.saving import save_table
from worker.cli.show import show_page, show_processes
from worker.cli.terminal import confirm, note, print_chunks, print_json
from worker.cli.waiting import conclude, leave, wait_for
from worker.documents import list_document
from worker.session import Session

commands = typer.Typer()


@commands.command()
def status(
    process_id: Annotated[str | None, Argument(metavar="[PROCESS]", help="A process ID.")] = None,
    wait: Annotated[bool, Option("--wait", help="Wait until it has finished.")] = False,
    failed: Annotated[bool, Option("--failed", help="Only the funds that failed.")] = False,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="Write all results to a .csv, .xlsx or .jsonl file."),
    ] = None,
    as_json: opt.Json = False,
) -> None:
    """Show one process with its results, or the recent processes."""
    if process_id is None:
        if wait or failed or output:
            raise Invalid("--wait, --failed and --output need a process ID.")
        return _list_recent(as_json)
    caller = opt.caller()
    with opt.session(broker=wait) as session:
        interrupted = wait and not wait_for(session, caller, process_id)
        process = _print_results(session, process_id, failed, output, as_json)
        return leave(session, process, interrupted=interrupted)


@commands.command("requeue")
def _requeue(
    process_id: opt.ProcessId,
    codes: opt.Codes = None,
    funds: opt.Funds = None,
    overrides: opt.Overrides = None,
    dry_run: opt.DryRun = False,
    yes: opt.NeverAsks = False,
    key: opt.Key = None,
    no_wait: opt.NoWait = False,
    as_json: opt.Json = False,
) -> None:
    """Try a process's failed funds again, in a new process."""
    caller = opt.caller(key=key)
    with opt.session(broker=not dry_run) as session:
        chosen = session.runtime, caller, process_id, codes or (), funds or (), overrides or ()
        if dry_run:
            return show_dry_run(preview_requeue(*chosen), "succeed", as_json=as_json)
        return conclude(session, caller, requeue(*chosen), no_wait=no_wait, as_json=as_json)


@commands.command("cancel")
def _cancel(
    process_id: opt.ProcessId,
    key: opt.Key = None,
    no_wait: opt.NoWait = False,
    as_json: opt.Json = False,
) -> None:
    """Stop what a process has not run yet. What it has done stays."""
    caller = opt.caller(key=key)
    with opt.session(broker=True) as session:
        cancel(session.runtime, caller, process_id)
        conclude(session, caller, process_id, no_wait=no_wait, as_json=as_json)


@commands.command("reverse")
def _reverse(
    process_id: opt.ProcessId,
    reason: Annotated[
        str, Option(metavar="TEXT", help="Why; kept with the process and the holds.")
    ],
    funds: opt.Funds = None,
    yes: opt.Yes = False,
    key: opt.Key = None,
    no_wait: opt.NoWait = False,
    as_json: opt.Json = False,
) -> None:
    """Undo a process's depletions or voids, and hold those funds."""
    caller = opt.caller(key=key)
    with opt.session(broker=True) as session:
        if not yes:
            preview = preview_reversal(session.runtime, caller, process_id, funds or ())
            note(preview_text(preview, "reverse"))
            confirm("Reverse, and hold the funds?")
        child_id = reverse(session.runtime, caller, process_id, reason, funds or ())
        conclude(session, caller, child_id, no_wait=no_wait, as_json=as_json)


def _list_recent(as_json: bool) -> None:
    with opt.session() as session:
        processes, _ = list_processes(session.runtime, opt.caller())
    if as_json:
        print_json(list_document(processes, None))
    else:
        show_processes(processes)


def _print_results(
    session: Session, process_id: str, failed: bool, output: Path | None, as_json: bool
) -> Process:
    if not (as_json or output):
        page = result_page(session.runtime, opt.caller(), process_id, failed_only=failed)
        show_page(page)
        return page.process
    reading = all_results(session.runtime, opt.caller(), process_id, failed_only=failed)
    with reading as (process, results):
        if output:
            rows = map(documents.result_row, results)
            save_table(output, documents.RESULT_HEADERS, rows, as_json=as_json)
        else:
            head, items = (
                documents.process_document(process),
                map(documents.result_document, results),
            )
            print_chunks(documents.stream_document(head, "fundIds", items), b"\n")
    return process
