"""Commands for scheduled expiry."""

from typing import Annotated

import typer
from typer import Option

from models.dates import checked_duration
from tasks.actions.expiry_preview import Preview
from tasks.actions.schedule import Schedule, preview_sweep, schedules, set_schedule
from tasks.core.heartbeat import liveness
from tasks.tenant.state import tenant_states
from worker.cli import options as opt
from worker.cli.previews import preview_text
from worker.cli.show import show_schedule
from worker.cli.terminal import note, print_json, say
from worker.documents import preview_document, schedule_document

commands = typer.Typer()
_schedule = typer.Typer(help="Expire lapsed funds on a schedule.", no_args_is_help=True)
commands.add_typer(_schedule, name="schedule")


@_schedule.command("on")
def _turn_on(
    every: Annotated[
        str | None, Option(metavar="TIME", help="Between sweeps: 15m at first, then as last set.")
    ] = None,
    grace: Annotated[
        str | None,
        Option(metavar="TIME", help="After a fund lapses: 6h at first, then as last set."),
    ] = None,
    entity: opt.Entity = None,
    as_json: opt.Json = False,
) -> None:
    """Turn scheduled expiry on, and say what the first sweep will take."""
    interval = None if every is None else checked_duration("--every", every)
    wait = None if grace is None else checked_duration("--grace", grace)
    caller = opt.caller(entity)
    with opt.session() as session:
        opt.warn_if_no_fund(session, caller)
        preview = preview_sweep(session.runtime, caller, wait)
        schedules = set_schedule(session.runtime, caller, on=True, every=interval, grace=wait)
        _print_schedules(schedules, session.settings.timezone, as_json, preview)
        for state in tenant_states(session.runtime, caller):
            if not state.writes:
                note(f"Sweeps only sync entity {state.entity} until `fundsweep tenant writes on`.")
        if not liveness(session.runtime.engine, "scheduler").alive:
            note("No scheduler is alive: sweeps need `fundsweep serve` or `fundsweep scheduler`.")


@_schedule.command("off")
def _turn_off(entity: opt.Entity = None, as_json: opt.Json = False) -> None:
    """Start no more sweeps. One that is running goes on."""
    with opt.session() as session:
        schedules = set_schedule(session.runtime, opt.caller(entity), on=False)
        _print_schedules(schedules, session.settings.timezone, as_json)


@_schedule.command("show")
def _show(entity: opt.Entity = None, as_json: opt.Json = False) -> None:
    """Show the schedule, with its last and next sweep."""
    with opt.session() as session:
        found = schedules(session.runtime, opt.caller(entity))
        _print_schedules(found, session.settings.timezone, as_json)


def _print_schedules(
    schedules: list[Schedule], timezone: str, as_json: bool, preview: Preview | None = None
) -> None:
    if as_json:
        each = [schedule_document(schedule) for schedule in schedules]
        due = {"preview": preview_document(preview)} if preview else {}
        print_json({"success": True, **each[0], "timezone": timezone, "entities": each, **due})
        return
    for schedule in schedules:
        show_schedule(schedule, timezone)
    if preview:
        say("\nThe first sweep is due now.", "bold")
        say(preview_text(preview))
