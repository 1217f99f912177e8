"""Commands for period end: bulk expiry, the schedule and holds."""

from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from models.errors import Invalid
from worker.cli import options as opt

if TYPE_CHECKING:
    from tasks.expire import Preview
    from tasks.schedule import Schedule

commands = typer.Typer()
_schedule = typer.Typer(help="Expire lapsed funds on a schedule.", no_args_is_help=True)
commands.add_typer(_schedule, name="schedule")


@commands.command()
def expire(
    through: Annotated[
        str,
        Option(metavar="YYYY-MM-DD", help="Take funds whose last valid day is this or earlier."),
    ],
    account: opt.Account = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only the preview; through a future day, the forecast.")
    ] = False,
    yes: opt.Yes = False,
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    key: opt.Key = None,
    no_wait: opt.NoWait = False,
    as_json: opt.Json = False,
) -> None:
    """Deplete every fund that has lapsed by a day."""
    from models.dates import checked_date
    from tasks.expire import preview_expiry, require_ended, start_expiry
    from worker.cli.show import expiry_line
    from worker.cli.terminal import confirm, note, print_json, say
    from worker.cli.waiting import conclude
    from worker.documents import preview_document

    last_day, caller = checked_date("--through", through), opt.caller(entity, orgs, key)
    with opt.session(broker=not dry_run) as session:
        runtime = session.runtime
        opt.warn_if_no_fund(session, caller, account)
        if dry_run:
            preview = preview_expiry(runtime, caller, last_day, account)
            return print_json(preview_document(preview)) if as_json else say(expiry_line(preview))
        require_ended(runtime, last_day)
        if not (yes and as_json):
            note(expiry_line(preview_expiry(runtime, caller, last_day, account)))
        if not yes:
            confirm("Expire them?")
        process_id = start_expiry(runtime, caller, last_day, account)
        return conclude(session, caller, process_id, no_wait=no_wait, as_json=as_json)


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
    from models.dates import checked_duration
    from tasks.heartbeat import liveness
    from tasks.schedule import preview_sweep, set_schedule
    from worker.cli.terminal import note

    interval = None if every is None else checked_duration("--every", every)
    wait = None if grace is None else checked_duration("--grace", grace)
    caller = opt.caller(entity)
    with opt.session() as session:
        opt.warn_if_no_fund(session, caller)
        preview = preview_sweep(session.runtime, caller, wait)
        schedules = set_schedule(session.runtime, caller, on=True, every=interval, grace=wait)
        _print_schedules(schedules, session.settings.timezone, as_json, preview)
        if not liveness(session.runtime.engine, "scheduler").alive:
            note("No scheduler is alive: sweeps need `fundsweep serve` or `fundsweep scheduler`.")


@_schedule.command("off")
def _turn_off(entity: opt.Entity = None, as_json: opt.Json = False) -> None:
    """Start no more sweeps. One that is running goes on."""
    from tasks.schedule import set_schedule

    with opt.session() as session:
        schedules = set_schedule(session.runtime, opt.caller(entity), on=False)
        _print_schedules(schedules, session.settings.timezone, as_json)


@_schedule.command("show")
def _show(entity: opt.Entity = None, as_json: opt.Json = False) -> None:
    """Show the schedule, with its last and next sweep."""
    from tasks.schedule import schedules

    with opt.session() as session:
        found = schedules(session.runtime, opt.caller(entity))
        _print_schedules(found, session.settings.timezone, as_json)


@commands.command()
def hold(
    ids: Annotated[list[str], Argument(metavar="ID...", help="Fund IDs.")],
    reason: Annotated[str, Option(metavar="TEXT", help="Why; shown to whoever depletes them.")],
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    as_json: opt.Json = False,
) -> None:
    """Keep funds from being depleted."""
    from tasks.hold import hold

    with opt.session() as session:
        _print_holds(hold(session.runtime, opt.caller(entity, orgs), ids, reason), True, as_json)


@commands.command()
def release(
    ids: Annotated[list[str] | None, Argument(metavar="[ID]...", help="Fund IDs.")] = None,
    reversal: Annotated[
        str | None, Option(metavar="PROCESS", help="Instead: the funds that this reversal held.")
    ] = None,
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    as_json: opt.Json = False,
) -> None:
    """Let held funds be depleted again."""
    from tasks.hold import release, release_reversed

    if bool(ids) == bool(reversal):
        raise Invalid("Give either fund IDs or --reversal.")
    caller = opt.caller(entity, orgs)
    with opt.session() as session:
        if reversal:
            released = release_reversed(session.runtime, caller, reversal)
        else:
            released = release(session.runtime, caller, ids or ())
    _print_holds(released, False, as_json)


def _print_holds(ids: list[str], held: bool, as_json: bool) -> None:
    from models.text import count_of
    from worker.cli.terminal import print_json, say
    from worker.documents import hold_document

    if as_json:
        print_json(hold_document(ids, held=held))
    else:
        say(f"{count_of(len(ids), 'fund')} {'held' if held else 'released'}.")


def _print_schedules(
    schedules: "list[Schedule]", timezone: str, as_json: bool, preview: "Preview | None" = None
) -> None:
    from worker.cli.show import expiry_line, show_schedule
    from worker.cli.terminal import print_json, say
    from worker.documents import preview_document, schedule_document

    if as_json:
        each = [schedule_document(schedule) for schedule in schedules]
        due = {"preview": preview_document(preview)} if preview else {}
        print_json({"success": True, **each[0], "timezone": timezone, "entities": each, **due})
        return
    for schedule in schedules:
        show_schedule(schedule, timezone)
    if preview:
        say(f"\nThe first sweep is due now. {expiry_line(preview)}", "bold")
