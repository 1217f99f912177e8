"""The `expire` command."""

from typing import Annotated

import typer
from typer import Option

from models.dates import checked_date
from tasks.actions.expire import require_ended, start_expiry
from tasks.actions.expiry_preview import preview_expiry
from worker.cli import options as opt
from worker.cli.show import expiry_line
from worker.cli.terminal import confirm, note, print_json, say
from worker.cli.waiting import conclude
from worker.documents import preview_document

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
    yes: opt.Yes = False,
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    key: opt.Key = None,
    no_wait: opt.NoWait = False,
    as_json: opt.Json = False,
) -> None:
    """Deplete every fund that has lapsed by a day."""
    last_day, caller = checked_date("--through", through), opt.caller(entity, orgs, key)
    with opt.session(broker=not dry_run) as session:
        runtime = session.runtime
        opt.warn_if_no_fund(session, caller, account)
        if dry_run:
            preview = preview_expiry(runtime, caller, last_day, account)
            return print_json(preview_document(preview)) if as_json else say(expiry_line(preview))
        require_ended(runtime, last_day)
        if not (yes and as_json):
            note(expiry_line(preview_expiry(runtime, caller, last_day, account)))
        if not yes:
            confirm("Expire them?")
        process_id = start_expiry(runtime, caller, last_day, account)
        return conclude(session, caller, process_id, no_wait=no_wait, as_json=as_json)
