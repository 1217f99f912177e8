"""The `deplete` command."""

from itertools import chain
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from models.dates import checked_date
from models.outcome import Terms
from tasks.processes.submit import submit_depletion
from worker.cli import options as opt
from worker.cli.waiting import conclude
from worker.files.ids import read_ids

commands = typer.Typer()


@commands.command()
def deplete(
    ids: Annotated[list[str] | None, Argument(metavar="[ID]...", help="Fund IDs.")] = None,
    file: Annotated[
        Path | None, Option(help="A list or table of fund IDs; - is standard input.")
    ] = None,
    quantity: Annotated[
        str | None, Option(metavar="N", help="Only this much of each unit fund.")
    ] = None,
    amount: Annotated[
        str | None, Option(metavar="N", help="Only this much of each currency fund.")
    ] = None,
    date: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="Accounting date; else each fund's last day.")
    ] = None,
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
    named = chain(ids or (), read_ids(file, encoding=encoding) if file else ())
    caller = opt.caller(entity, orgs, key)
    with opt.session(broker=True) as session:
        process_id = submit_depletion(session.runtime, caller, ((each, terms) for each in named))
        conclude(session, caller, process_id, no_wait=no_wait, as_json=as_json)
