"""The `export` command."""

from contextlib import closing
from typing import Annotated

import typer
from typer import Option

from models.dates import checked_date
from tasks.ledger.export import EXPORT_HEADERS, ExportFilter, export_funds
from worker.cli import options as opt
from worker.cli.saving import save_table
from worker.cli.terminal import print_chunks
from worker.documents import stream_document
from worker.files.writing import encode_table

commands = typer.Typer()


@commands.command()
def export(
    file: opt.OutputFile = None,
    account: opt.Account = None,
    end_from: Annotated[
        str | None, Option(metavar=opt.DAY, help="End Date on or after this.")
    ] = None,
    end_to: Annotated[
        str | None, Option(metavar=opt.DAY, help="End Date on or before this.")
    ] = None,
    remaining: Annotated[bool, Option("--remaining", help="Only funds with a balance.")] = False,
    min_balance: Annotated[
        str | None, Option(metavar="N", help="A balance of at least this.")
    ] = None,
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    as_json: opt.Json = False,
) -> None:
    """Write the funds, ordered by ID: CSV on standard output unless a file is named."""
    only = ExportFilter(
        account,
        None if end_from is None else checked_date("--end-from", end_from),
        None if end_to is None else checked_date("--end-to", end_to),
        opt.number("--min-balance", min_balance),
        remaining,
    )
    caller = opt.caller(entity, orgs)
    with opt.session() as session, closing(export_funds(session.runtime, caller, only)) as rows:
        opt.warn_if_no_fund(session, caller, account)
        if file and str(file) != "-":
            save_table(file, EXPORT_HEADERS, rows, as_json=as_json)
        elif as_json:
            funds = (dict(zip(EXPORT_HEADERS, row, strict=True)) for row in rows)
            print_chunks(stream_document({"success": True}, "funds", funds), b"\n")
        else:
            print_chunks(encode_table(EXPORT_HEADERS, rows, "csv"))
