"""The commands that take named funds: `deplete` and `void`."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Option

from models.dates import checked_date
from models.outcome import Terms
from models.text import MAX_REASON_CHARS, checked_text
from tasks.actions.previews import preview_depletion, preview_void
from tasks.actions.void import submit_void
from tasks.processes.submit import checked_funds, submit_depletion
from worker.cli import options as opt
from worker.cli.mirrors import note_last_syncs, writable_mirror
from worker.cli.previews import preview_text, show_dry_run
from worker.cli.terminal import confirm, note
from worker.cli.waiting import conclude
from worker.files.ids import read_ids

commands = typer.Typer()


@commands.command()
def deplete(
    ids: opt.FundIds = None,
    file: opt.IdFile = None,
    quantity: Annotated[
        str | None, Option(metavar="N", help="Only this much of each unit fund.")
    ] = None,
    amount: Annotated[
        str | None, Option(metavar="N", help="Only this much of each currency fund.")
    ] = None,
    date: Annotated[
        str | None, Option(metavar=opt.DAY, help="Accounting date; else each fund's last day.")
    ] = None,
    overrides: opt.Overrides = None,
    dry_run: opt.DryRun = False,
    yes: opt.NeverAsks = False,
    encoding: opt.Encoding = None,
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    key: opt.Key = None,
    no_wait: opt.NoWait = False,
    as_json: opt.Json = False,
) -> None:
    """Deplete the named funds, in full or in part."""
    on = None if date is None else checked_date("--date", date)
    terms = Terms(opt.number("--quantity", quantity), opt.number("--amount", amount), on)
    named, caller = _named(ids, file, encoding), opt.caller(entity, orgs, key)
    with opt.session(broker=not dry_run) as session:
        if dry_run:
            preview = preview_depletion(session.runtime, caller, named, terms, overrides or ())
            note_last_syncs(session, caller)
            return show_dry_run(preview, "to deplete", as_json=as_json)
        if session.runtime.zuora and terms == Terms():
            named = checked_funds((each, terms) for each in named)
            writable_mirror(session, caller, named)
        funds = ((each, terms) for each in named)
        process_id = submit_depletion(session.runtime, caller, funds, overrides or ())
        return conclude(session, caller, process_id, no_wait=no_wait, as_json=as_json)


@commands.command()
def void(
    cause: Annotated[
        Literal["refund", "escheat", "rollover", "error"],
        Option("--as", help="Where the remainder went."),
    ],
    reason: Annotated[str, Option(metavar="TEXT", help="Why; kept with the process.")],
    ids: opt.FundIds = None,
    file: opt.IdFile = None,
    date: Annotated[
        str | None, Option(metavar=opt.DAY, help="Accounting date; else today.")
    ] = None,
    dry_run: opt.DryRun = False,
    yes: opt.Yes = False,
    encoding: opt.Encoding = None,
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    key: opt.Key = None,
    no_wait: opt.NoWait = False,
    as_json: opt.Json = False,
) -> None:
    """Clear what is left of funds, held or not, and recognise no revenue."""
    on = None if date is None else checked_date("--date", date)
    reason, caller = checked_text("Reason", reason, MAX_REASON_CHARS), opt.caller(entity, orgs, key)
    # Read once, so that what is voided is what the preview showed.
    terms = Terms(on=on)
    named = checked_funds((each, terms) for each in _named(ids, file, encoding))
    with opt.session(broker=not dry_run) as session:
        if dry_run or not yes:
            preview, what = preview_void(session.runtime, caller, named, on), f"to void as {cause}"
            if dry_run:
                return show_dry_run(preview, what, as_json=as_json)
            note(preview_text(preview, what))
            confirm("Void them?")
        process_id = submit_void(session.runtime, caller, named, cause, reason, on)
        return conclude(session, caller, process_id, no_wait=no_wait, as_json=as_json)


def _named(ids: list[str] | None, file: Path | None, encoding: str | None) -> Iterable[str]:
    return chain(ids or (), read_ids(file, encoding=encoding) if file else ())
