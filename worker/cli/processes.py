"""Commands that follow and correct processes."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from models.errors import Invalid
from models.text import count_of
from tasks.actions.dismiss import dismiss
from tasks.actions.previews import preview_requeue, preview_reversal
from tasks.actions.requeue import requeue
from tasks.actions.reverse import reverse
from tasks.cancel import cancel
from tasks.processes.failures import open_failures
from tasks.processes.progress import progress_of
from tasks.processes.results import all_results
from tasks.processes.status import Process, get_process, list_processes
from worker import documents
from worker.cli import options as opt
from worker.cli.mirrors import writable_mirror
from worker.cli.previews import preview_text, show_dry_run
from worker.cli.saving import save_table
from worker.cli.show import show_process, show_processes
from worker.cli.terminal import confirm, note, print_chunks, print_json, say
from worker.cli.waiting import conclude, leave, wait_for
from worker.documents import list_document
from worker.session import Session

commands = typer.Typer()


@commands.command()
def status(
    process_id: Annotated[str | None, Argument(metavar="[PROCESS]", help=opt.PROCESS_HELP)] = None,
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
            return show_dry_run(preview_requeue(*chosen), "would now succeed", as_json=as_json)
        writable_mirror(session, caller, process_id=process_id)
        return conclude(session, caller, requeue(*chosen), no_wait=no_wait, as_json=as_json)


@commands.command("dismiss")
def _dismiss(
    process_id: opt.ProcessId,
    reason: Annotated[str, Option(metavar="TEXT", help="Why; kept in the log.")],
    codes: opt.Codes = None,
    funds: opt.Funds = None,
    yes: opt.NeverAsks = False,
    key: opt.Key = None,
    as_json: opt.Json = False,
) -> None:
    """Take a process's hopeless failures off every list and alert. No fund changes."""
    caller = opt.caller(key=key)
    with opt.session() as session:
        done = dismiss(session.runtime, caller, process_id, reason, codes or (), funds or ())
    if as_json:
        print_json(documents.dismissed_document(done))
    else:
        by_code = ", ".join(f"{count:,} {code}" for code, count in sorted(done.codes.items()))
        say(f"{count_of(done.count, 'failure')} dismissed: {by_code}.")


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
        if (process := get_process(session.runtime, caller, process_id)).cancelled_by is None:
            note("Too late: the process had already finished, so nothing was cancelled.")
            if progress_of(session.runtime, process).to_reverse:
                note(f"To undo it, run `fundsweep reverse {process.id[:8]} --reason TEXT`.")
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
            note(preview_text(preview, "to reverse"))
            confirm("Reverse, and hold the funds?")
        child_id = reverse(session.runtime, caller, process_id, reason, funds or ())
        conclude(session, caller, child_id, no_wait=no_wait, as_json=as_json)


def _list_recent(as_json: bool) -> None:
    with opt.session() as session:
        processes, _ = list_processes(session.runtime, opt.caller())
        if as_json:
            print_json(list_document(processes, None))
        else:
            keys = [process.key for process in processes]
            show_processes(processes, open_failures(session.runtime.engine, keys))


def _print_results(
    session: Session, process_id: str, failed: bool, output: Path | None, as_json: bool
) -> Process:
    if not (as_json or output):
        return show_process(session.runtime, opt.caller(), process_id, failed_only=failed)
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
