"""Commands that look into the ledger."""

import typer

from worker.cli import options as opt
from worker.cli.exits import FAULT_FOUND

commands = typer.Typer()


@commands.command()
def verify(as_json: opt.Json = False) -> None:
    """Check the ledger's invariants against the stored rows."""
    from tasks.verify import verify
    from worker.cli.show import show_checks
    from worker.cli.terminal import print_json

    with opt.session() as session:
        checks = verify(session.runtime)
    sound = not any(check.faults for check in checks)
    if as_json:
        print_json({"success": sound, "checks": checks})
    else:
        show_checks(checks)
    if not sound:
        raise typer.Exit(FAULT_FOUND)
