"""The breakage report."""

from contextlib import closing
from typing import Annotated, Literal

import typer
from typer import Option

from models.dates import checked_date
from tasks.books.report import breakage
from worker.cli import options as opt
from worker.cli.saving import save_table
from worker.cli.show import show_report
from worker.cli.terminal import print_chunks
from worker.documents import report_headers, stream_report
from worker.files.writing import encode_table

commands = typer.Typer()


@commands.command()
def report(
    first: Annotated[str, Option("--from", metavar=opt.DAY, help="The first accounting date.")],
    last: Annotated[
        str, Option("--to", metavar=opt.DAY, help="The last accounting date, included.")
    ],
    file: opt.OutputFile = None,
    by: Annotated[
        Literal["month", "day", "account", "product"], Option(help="Group by.")
    ] = "month",
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    as_json: opt.Json = False,
) -> None:
    """Show breakage per currency, net of reversals. A FILE of - gives CSV."""
    days = checked_date("--from", first), checked_date("--to", last)
    caller = opt.caller(entity, orgs)
    with opt.session() as session, closing(breakage(session.runtime, caller, *days, by)) as rows:
        opt.warn_if_no_fund(session, caller)
        if file and str(file) != "-":
            save_table(file, report_headers(by), rows, as_json=as_json)
        elif as_json:
            print_chunks(stream_report(rows, by), b"\n")
        elif file:
            print_chunks(encode_table(report_headers(by), rows, "csv"))
        else:
            show_report(rows, by)
