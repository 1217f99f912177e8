"""The `backup` and `restore` commands."""

import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated, BinaryIO

import typer
from typer import Argument

from models.errors import Invalid
from models.text import count_of
from tasks.ledger.backup.archive import Reader
from tasks.ledger.backup.restore import restore
from tasks.ledger.backup.take import Backup, take_backup
from tasks.ledger.verify import verify
from worker.cli import options as opt
from worker.cli.exits import FAULT_FOUND
from worker.cli.show import show_checks
from worker.cli.terminal import note, print_json, say
from worker.files.replacing import replacing
from worker.settings import Settings, variable

commands = typer.Typer()

_STREAM = Path("-")


@commands.command()
def backup(
    file: Annotated[Path, Argument(metavar="FILE", help="Where to write; - is standard output.")],
    as_json: opt.Json = False,
) -> None:
    """Write the whole ledger to a file, while work goes on. The file appears only when whole."""
    if file == _STREAM and (as_json or sys.stdout.isatty()):
        raise Invalid("With -, send standard output to a file or a pipe, and leave out --json.")
    target = nullcontext(sys.stdout.buffer) if file == _STREAM else replacing(file, mode=0o600)
    with opt.session(migrated=False) as session, target as output:
        taken = take_backup(session.runtime.engine, output, _bearing_on_figures(session.settings))
    if as_json:
        print_json({"success": True, "file": str(file), **_document(taken)})
    elif file == _STREAM:
        note(f"Backed up {_contents(taken)}.")
    else:
        say(f"Backed up {_contents(taken)} to {file}.")


@commands.command("restore")
def _restore(
    file: Annotated[Path, Argument(metavar="FILE", help="A backup; - is standard input.")],
    as_json: opt.Json = False,
) -> None:
    """Load a backup into an empty database, migrate and verify it.

    The schedule and writes to a tenant are left off.
    """
    with _opened(file) as source:
        archive = Reader(source)
        with opt.session(migrated=False) as session:
            restored = restore(session.runtime, opt.caller(), archive, opt.note_migration)
            checks = verify(session.runtime)
    for name, now in _bearing_on_figures(session.settings).items():
        if (then := restored.manifest.settings.get(name, now)) != now:
            note(f"Warning: {variable(name)} was {then!r} at the backup, and is {now!r} here.")
    sound = not any(check.faults for check in checks)
    if as_json:
        print_json({"success": sound, **_document(restored), "checks": checks})
    else:
        show_checks(checks)
        taken_at = restored.manifest.taken_at.astimezone()
        say(f"Restored {_contents(restored)}, as of {taken_at:%Y-%m-%d %H:%M:%S %Z}.")
        say("The schedule and tenant writes are off. See `fundsweep status` before workers start.")
    if not sound:
        raise typer.Exit(FAULT_FOUND)


def _opened(file: Path) -> AbstractContextManager[BinaryIO]:
    try:
        return nullcontext(sys.stdin.buffer) if file == _STREAM else file.open("rb")
    except OSError as error:
        raise Invalid(f"{file} cannot be read: {error.strerror}.") from None


def _bearing_on_figures(settings: Settings) -> dict[str, str]:
    return settings.model_dump(include={"timezone", "currency", "rounding", "accounts"})


def _contents(backup: Backup) -> str:
    funds, transactions = backup.rows["fund"], backup.rows["fund_transaction"]
    return f"{count_of(funds, 'fund')} and {count_of(transactions, 'transaction')}"


def _document(backup: Backup) -> dict[str, object]:
    manifest = backup.manifest
    return {"takenAt": manifest.taken_at, "revision": manifest.revision, "rowCounts": backup.rows}
