"""The `migrate` command."""

import typer

from tasks.core.migrate import migrate
from worker.cli import options as opt
from worker.cli.terminal import print_json, say

commands = typer.Typer()


@commands.command("migrate")
def _migrate(as_json: opt.Json = False) -> None:
    """Bring the database's schema up to date."""
    with opt.session(migrated=False) as session:
        before, after = migrate(
            session.runtime.engine, rounding=session.settings.rounding, progress=opt.note_migration
        )
    if as_json:
        print_json({"success": True, "revision": after, "previousRevision": before})
    elif before is None:
        say(f"Made a new, empty ledger. The database is now at revision {after}.")
    else:
        say(f"The database {'was already' if before == after else 'is now'} at revision {after}.")
