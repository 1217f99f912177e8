"""Commands that read and write files: import, export and the breakage report."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Argument, Option

from worker.cli import options as opt

commands = typer.Typer()

_DAY = "YYYY-MM-DD"


@commands.command("import")
def _import(
    file: Annotated[Path, Argument(metavar="FILE", help="A fund export; - is standard input.")],
    currency: Annotated[str | None, Option(metavar="CODE", help="For rows that give none.")] = None,
    entity: Annotated[str | None, Option(metavar="ID", help="The entity of every row.")] = None,
    org: Annotated[str | None, Option(metavar="ID", help="The org of every row.")] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None,
        Option(help="How to read 01/02/2026, if the file does not show."),
    ] = None,
    end_date: Annotated[
        Literal["exclusive", "inclusive"],
        Option(help="Inclusive if End Date is the last valid day."),
    ] = "exclusive",
    decimal: Annotated[
        Literal["point", "comma"] | None,
        Option(help="The decimal mark, if the file does not show."),
    ] = None,
    encoding: opt.Encoding = None,
    skip_invalid: Annotated[
        bool, Option("--skip-invalid", help="Import the valid rows, and list the others.")
    ] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Say what would happen.")] = False,
    as_json: opt.Json = False,
) -> None:
    """Load funds from a CSV or XLSX export, all or nothing."""
    from tasks.importing import ImportOptions, import_file
    from worker.cli.show import show_import
    from worker.cli.terminal import print_json, progress_bar
    from worker.documents import import_document
    from worker.files.funds import read_funds

    warnings: list[str] = []
    options = ImportOptions(currency, org, skip_invalid, dry_run)
    with opt.session() as session, progress_bar() as update:
        rows = read_funds(
            file,
            timezone=session.runtime.timezone,
            date_order=date_order,
            end_date_inclusive=end_date == "inclusive",
            decimal_mark=decimal,
            encoding=encoding,
            assumed_currency=None if currency else session.runtime.currency,
            warn=warnings.append,
            progress=partial(update, "Reading"),
        )
        posting = partial(update, "Posting")
        summary = import_file(session.runtime, opt.caller(entity), rows, options, posting)
    summary.warnings[:0] = warnings
    if as_json:
        print_json(import_document(summary) | {"dryRun": dry_run})
    else:
        show_import(summary, dry_run=dry_run)


@commands.command()
def export(
    file: opt.OutputFile = None,
    account: opt.Account = None,
    end_from: Annotated[str | None, Option(metavar=_DAY, help="End Date on or after this.")] = None,
    end_to: Annotated[str | None, Option(metavar=_DAY, help="End Date on or before this.")] = None,
    remaining: Annotated[bool, Option("--remaining", help="Only funds with a balance.")] = False,
    min_balance: Annotated[
        str | None, Option(metavar="N", help="A balance of at least this.")
    ] = None,
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    as_json: opt.Json = False,
) -> None:
    """Write the funds, ordered by ID: CSV on standard output unless a file is named."""
    from contextlib import closing

    from models.dates import checked_date
    from tasks.export import EXPORT_HEADERS, ExportFilter, export_funds
    from worker.cli.terminal import print_chunks
    from worker.documents import stream_document
    from worker.files.writing import encode_table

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


@commands.command()
def report(
    first: Annotated[str, Option("--from", metavar=_DAY, help="The first accounting date.")],
    last: Annotated[str, Option("--to", metavar=_DAY, help="The last accounting date, included.")],
    file: opt.OutputFile = None,
    by: Annotated[
        Literal["month", "day", "account", "product"], Option(help="Group by.")
    ] = "month",
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    as_json: opt.Json = False,
) -> None:
    """Show breakage per currency, net of reversals. A FILE of - gives CSV."""
    from contextlib import closing

    from models.dates import checked_date
    from tasks.report import breakage
    from worker.cli.show import show_report
    from worker.cli.terminal import print_chunks
    from worker.documents import report_headers, stream_report
    from worker.files.writing import encode_table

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


def save_table(
    file: Path, headers: Sequence[str], rows: Iterable[Sequence[Any]], *, as_json: bool
) -> None:
    from models.text import count_of
    from worker.cli.terminal import print_json, say
    from worker.files.writing import write_table

    count = write_table(file, headers, rows)
    if as_json:
        print_json({"success": True, "file": str(file), "rowCount": count})
    else:
        say(f"Wrote {count_of(count, 'row')} to {file}.")
