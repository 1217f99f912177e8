"""Every command, by task. Its module is loaded only when it runs, which keeps --help quick."""

from importlib import import_module
from typing import Any, cast

import typer
from typer.core import TyperCommand, TyperGroup

# Heading: {command: (its module in this package, its line in --help)}
COMMANDS = {
    "Bring funds in": {
        "import": ("imports", "Load funds from an export, all or nothing."),
        "imports": ("import_history", "List, show and undo imports."),
        "conflicts": ("conflicts", "List and dismiss the conflicts that imports left open."),
        "tenant": ("tenant", "Mirror a Zuora tenant, and deplete funds there."),
    },
    "Expire": {
        "expire": ("expiry", "Deplete every fund that has lapsed by a day."),
        "deplete": ("deplete", "Deplete the named funds, in full or in part."),
        "schedule": ("schedule", "Expire lapsed funds on a schedule."),
        "status": ("processes", "Show one process, or the recent ones."),
        "cancel": ("processes", "Stop what a process has not run yet."),
    },
    "Put right": {
        "hold": ("holds", "Keep funds from being depleted."),
        "release": ("holds", "Let held funds be depleted again."),
        "void": ("deplete", "Clear what is left of funds, with no revenue."),
        "requeue": ("processes", "Try a process's failed funds again."),
        "dismiss": ("processes", "Take hopeless failures off every list and alert."),
        "reverse": ("processes", "Undo a process, and hold its funds."),
    },
    "Read and close the books": {
        "report": ("report", "Show breakage per currency."),
        "rollforward": ("report", "Show deferred revenue, from opening to closing."),
        "journal": ("report", "Give the entries for a general ledger."),
        "period": ("period", "Close and reopen periods, and make the auditor's pack."),
        "fund": ("ledger", "Show a fund with its transactions."),
        "export": ("export", "Write the funds to a file."),
        "log": ("log", "Show who did what, when and why."),
        "verify": ("ledger", "Check the ledger's invariants."),
    },
    "Operate": {
        "serve": ("web", "Run the API, console, worker and scheduler together."),
        "api": ("web", "Run only the API and the console."),
        "worker": ("servers", "Run only a worker."),
        "scheduler": ("servers", "Run only the scheduler."),
        "client": ("clients", "Create, list and revoke API credentials."),
        "migrate": ("migrate", "Bring the database's schema up to date."),
        "doctor": ("doctor", "Check the settings, the servers and our rights."),
        "backup": ("backup", "Write the whole ledger to a file."),
        "restore": ("backup", "Load a backup into an empty database."),
        "health": ("servers", "Check that a worker or scheduler is alive."),
        "demo": ("demo", "Run the whole job on generated funds."),
    },
}
_ALL = {name: entry for group in COMMANDS.values() for name, entry in group.items()}


class Catalogue(TyperGroup):
    """Lists and completes from `COMMANDS`. Typer does not export the types of its hooks."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        for name, (_, summary) in _ALL.items():
            self.add_command(TyperCommand(name, help=summary))

    def resolve_command(self, ctx: Any, args: list[str]) -> tuple[str | None, Any, list[str]]:
        if args[0] in _ALL:
            self.add_command(load(args[0]))
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, _ALL))
        for heading, group in COMMANDS.items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), line) for name, (_, line) in group.items()])


def load(name: str) -> Any:
    """The command itself, with its options."""
    holder = typer.Typer(add_completion=False, rich_markup_mode=None)
    holder.add_typer(import_module(f"{__package__}.{_ALL[name][0]}").commands)
    return cast(TyperGroup, typer.main.get_command(holder)).commands[name]
