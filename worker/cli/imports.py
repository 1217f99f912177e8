"""The `import` command."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from tasks.ledger.importing import ImportOptions, import_file
from worker.cli import options as opt
from worker.cli.show import show_import
from worker.cli.terminal import print_json, progress_bar
from worker.documents import import_document
from worker.files.funds import read_funds

commands = typer.Typer()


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
