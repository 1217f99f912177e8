"""The `import` command."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

from models.dates import checked_date
from models.errors import Invalid
from models.fund_row import HEADERS
from models.text import count_of
from tasks.ledger.importing import ImportOptions, ImportSummary
from tasks.ledger.importing.findings import OMISSION_HEADERS
from worker.cli import options as opt
from worker.cli.exits import FAULT_FOUND
from worker.cli.terminal import note, print_json, progress_bar, say
from worker.documents import import_document
from worker.files.writing import format_of, write_table
from worker.importing import Reading, import_path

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
    ignore_times: Annotated[
        bool,
        Option("--ignore-times", help="Take a start or end with a time as its business day."),
    ] = False,
    skip_invalid: Annotated[
        bool, Option("--skip-invalid", help="Import the valid rows, and list the others.")
    ] = False,
    complete: Annotated[
        bool, Option("--complete", help="The file has every fund: hold the open ones it lacks.")
    ] = False,
    correct: Annotated[
        bool, Option("--correct", help="Apply rows in conflict, and reverse what is in their way.")
    ] = False,
    replace: Annotated[
        list[str] | None,
        Option(metavar="ID", help="Withdraw this fund and enter its row anew. Repeat for more."),
    ] = None,
    as_of: Annotated[
        str | None,
        Option(metavar=opt.DAY, help="Date usage and changes on this day, not at a fund's start."),
    ] = None,
    report: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write every row left out and every absent fund to a file."),
    ] = None,
    strict: Annotated[
        bool, Option("--strict", help="Exit with status 1 if a row is left out or a fund absent.")
    ] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Say what would happen.")] = False,
    as_json: opt.Json = False,
) -> None:
    """Load funds from a CSV, XLSX or JSON Lines export, all or nothing."""
    day = None if as_of is None else checked_date("--as-of", as_of)
    options = ImportOptions(
        currency, org, skip_invalid, dry_run, correct, complete, day, replace or ()
    )
    reading = Reading(date_order, end_date == "inclusive", ignore_times, decimal, encoding)
    if report and format_of(report) and report.resolve() == file.resolve():
        raise Invalid("The report would overwrite the file to import. Give it another name.")
    with opt.session() as session, progress_bar() as update:
        summary = import_path(
            session.runtime,
            opt.caller(entity),
            file,
            reading,
            options,
            progress=update,
            report=partial(write_table, report, OMISSION_HEADERS) if report else None,
        )
    if as_json:
        print_json(import_document(summary) | {"dryRun": dry_run})
    else:
        show_import(summary, dry_run=dry_run)
    if strict and summary.left_out:
        raise typer.Exit(FAULT_FOUND)


def show_import(summary: ImportSummary, *, dry_run: bool = False) -> None:
    for warning in summary.warnings:
        note(f"Warning: {warning}")
    if summary.defaults:
        taken = ", ".join(f"{HEADERS[name]} is {each}" for name, each in summary.defaults.items())
        say(f"Defaults for new funds whose rows give none: {taken}.")
    say(f"{'Dry run, nothing changed' if dry_run else 'Imported'}: {counts_line(summary)}.", "bold")
    if summary.held:
        held = count_of(summary.held, "fund")
        say(
            f"{held} would be on hold, in doubt."
            if dry_run
            else f"{held} on hold, in doubt. See why with `fundsweep conflicts list`."
        )
    if summary.import_id:
        say(f"On record as import {summary.import_id}.")


def counts_line(summary: ImportSummary) -> str:
    corrected = f" ({summary.corrected:,} corrected)" if summary.corrected else ""
    rarer = {
        "invalid": summary.invalid,
        "marked as deleted": summary.deleted,
        "absent": summary.missing,
        "dismissed before": summary.dismissed,
    }
    return (
        f"{summary.created:,} created, {summary.updated:,} updated{corrected}, "
        f"{summary.unchanged:,} unchanged, {summary.conflicts:,} in conflict"
    ) + "".join(f", {count:,} {what}" for what, count in rarer.items() if count)
