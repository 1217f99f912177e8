"""The `doctor` command."""

import logging

import typer

from models.text import count_of
from worker.cli import options as opt
from worker.cli.exits import FAULT_FOUND, UNAVAILABLE
from worker.cli.terminal import print_json, print_table, say
from worker.doctor import SERVER_CHECKS, examine, settings_in_force
from worker.logs import configure_logs
from worker.settings import load_settings

commands = typer.Typer()


@commands.command()
def doctor(as_json: opt.Json = False) -> None:
    """Show the settings in force, without secrets, and check all that fundsweep needs."""
    configure_logs(logging.ERROR)
    settings = load_settings()
    in_force, findings = settings_in_force(settings), list(examine(settings))
    failed = [each.name for each in findings if each.status == "failed"]
    if as_json:
        shown, checks = ([each._asdict() for each in part] for part in (in_force, findings))
        print_json({"success": not failed, "settings": shown, "checks": checks})
    else:
        rows = [(each.name, each.source, each.value or "(not set)") for each in in_force]
        print_table(("Setting", "From", "Value"), rows)
        say()
        lines = [(f.status, f.name, f"{f.detail} {f.remedy or ''}".strip()) for f in findings]
        print_table(("", "", ""), lines)
        verdict = f"{count_of(len(failed), 'check')} failed." if failed else "No check failed."
        say(f"\n{verdict}", "bold")
    if failed:
        raise typer.Exit(UNAVAILABLE if set(failed) & set(SERVER_CHECKS) else FAULT_FOUND)
