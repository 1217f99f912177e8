"""Commands for the record of imports."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from models.text import count_of
from tasks.ledger.importing import ImportSummary
from tasks.ledger.importing.findings import OMISSION_HEADERS
from tasks.ledger.importing.records import Import, get_import, import_omissions, list_imports
from tasks.ledger.importing.undo import preview_undo, undo_import
from worker.cli import options as opt
from worker.cli.imports import counts_line
from worker.cli.saving import save_table
from worker.cli.terminal import confirm, note, print_json, print_table, say
from worker.records import page_of, record_document, undo_document

commands = typer.Typer()
_imports = typer.Typer(help="List, show and undo imports.", no_args_is_help=True)
commands.add_typer(_imports, name="imports")

_ImportId = Annotated[
    str, Argument(metavar="IMPORT", help="An import's ID, or its first 8 characters.")
]


@_imports.command("list")
def _list(
    limit: Annotated[int, Option(metavar="N", help="How many, up to 100.")] = 20,
    cursor: Annotated[
        str | None, Option(metavar="IMPORT", help="Only the imports before this one.")
    ] = None,
    entity: opt.Entity = None,
    as_json: opt.Json = False,
) -> None:
    """List the imports, newest first."""
    with opt.session() as session:
        found, more = list_imports(
            session.runtime, opt.caller(entity), page_size=limit, cursor=cursor
        )
    if as_json:
        print_json(page_of("data", map(record_document, found), more))
    elif found:
        print_table(("Import", "When", "New", "Updated", "Left out", "File"), map(_row, found))
        if more:
            say(f"\nFor earlier ones, add --cursor {more[:8]}.")
    else:
        say("No import is on record. Load funds with `fundsweep import FILE`.")


@_imports.command()
def show(
    import_id: _ImportId,
    report: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write every row left out and every absent fund to a file."),
    ] = None,
    entity: opt.Entity = None,
    as_json: opt.Json = False,
) -> None:
    """Show who imported which file, and what came of it."""
    with opt.session() as session:
        if report:
            rows = import_omissions(session.runtime, opt.caller(entity), import_id)
            save_table(report, OMISSION_HEADERS, rows, as_json=as_json)
            return
        found = get_import(session.runtime, opt.caller(entity), import_id)
    if as_json:
        print_json(record_document(found))
        return
    say(f"Import {found.id}", "bold")
    options = (
        name if value is True else f"{name} {value}" for name, value in found.options.items()
    )
    lines = {
        "Entity": found.entity or "several",
        "By": found.actor,
        "When": found.created_at,
        "File": found.file_name,
        "SHA-256": found.sha256,
        "Options": ", ".join(options),
        "Rows": counts_line(_summary(found)),
        "Undone": found.undone_at,
        "Undone by": found.undone_by,
        "Reason": found.undo_reason,
    }
    print_table(("", ""), [line for line in lines.items() if line[1]])
    if _summary(found).left_out:
        say("\nTo list what it left out, add --report FILE.")


@_imports.command()
def undo(
    import_id: _ImportId,
    reason: Annotated[str, Option(metavar="TEXT", help="Why; kept in the log.")],
    yes: opt.Yes = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Say what would happen.")] = False,
    entity: opt.Entity = None,
    key: opt.Key = None,
    as_json: opt.Json = False,
) -> None:
    """Withdraw the funds that an import made, and put back those that it changed."""
    caller = opt.caller(entity, key=key)
    with opt.session() as session:
        if dry_run or not yes:
            done = preview_undo(session.runtime, caller, import_id)
            (say if dry_run and not as_json else note)(
                f"Undoing import {done.import_id} would withdraw "
                f"{count_of(done.withdrawn, 'fund')} and put back {done.restored:,}."
            )
        if not dry_run:
            if not yes:
                confirm("Undo it?")
            done = undo_import(session.runtime, caller, import_id, reason)
    if done.warning:
        note(f"Warning: {done.warning}")
    if as_json:
        print_json(undo_document(done, dry_run=dry_run))
    elif not dry_run:
        withdrawn = count_of(done.withdrawn, "fund")
        say(
            f"Import {done.import_id} is undone: {withdrawn} withdrawn, {done.restored:,} put back."
        )


def _summary(record: Import) -> ImportSummary:
    return ImportSummary(**record.counts or {})  # type: ignore[arg-type]


def _row(record: Import) -> tuple[object, ...]:
    did, file = _summary(record), record.file_name or f"by {record.actor}"
    file += " (undone)" if record.undone_at else ""
    return record.id[:8], record.created_at, did.created, did.updated, did.left_out, file
