"""The `expire` command."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from models.dates import checked_date
from models.errors import Invalid
from tasks.actions.expire import require_ended, start_expiry
from tasks.actions.expiry_preview import LISTED_HEADERS, list_expiry, preview_expiry
from worker.cli import options as opt
from worker.cli.mirrors import note_last_syncs, sync_now, writable_mirror
from worker.cli.previews import preview_text, show_dry_run
from worker.cli.saving import save_table
from worker.cli.terminal import confirm, note, print_chunks, print_json
from worker.cli.waiting import conclude
from worker.documents import preview_document
from worker.files.writing import encode_table, write_table

commands = typer.Typer()


@commands.command()
def expire(
    through: Annotated[
        str,
        Option(metavar="YYYY-MM-DD", help="Take funds whose last valid day is this or earlier."),
    ],
    account: opt.Account = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only the preview; through a future day, the forecast.")
    ] = False,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="With --dry-run: list the funds in a .csv, .xlsx or .jsonl."),
    ] = None,
    overrides: opt.Overrides = None,
    yes: opt.Yes = False,
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    key: opt.Key = None,
    no_wait: opt.NoWait = False,
    as_json: opt.Json = False,
) -> None:
    """Deplete every fund that has lapsed by a day."""
    last_day, caller = checked_date("--through", through), opt.caller(entity, orgs, key)
    if output and not dry_run:
        raise Invalid("--output needs --dry-run. After a run, `status PROCESS --output` lists it.")
    if str(output) == "-" and as_json:
        raise Invalid("--json needs standard output for itself. Name a file for --output.")
    with opt.session(broker=not dry_run) as session:
        run = session.runtime, caller, last_day, account, overrides or ()
        opt.warn_if_no_fund(session, caller, account)
        if dry_run:
            note_last_syncs(session, caller)
        if output:
            with closing(list_expiry(*run)) as funds:
                if str(output) == "-":
                    return print_chunks(encode_table(LISTED_HEADERS, funds, "csv"))
                if as_json:
                    count = write_table(output, LISTED_HEADERS, funds)
                    written = {"file": str(output), "rowCount": count}
                    return print_json(preview_document(preview_expiry(*run)) | written)
                save_table(output, LISTED_HEADERS, funds, as_json=False)
        if dry_run:
            return show_dry_run(preview_expiry(*run), as_json=as_json)
        require_ended(session.runtime, last_day)
        if (mirror := writable_mirror(session, caller)) and not yes:
            sync_now(session, mirror)
        if not (yes and (as_json or mirror)):
            note(preview_text(preview_expiry(*run)))
        if not yes:
            confirm("Expire them?")
        return conclude(session, caller, start_expiry(*run), no_wait=no_wait, as_json=as_json)
