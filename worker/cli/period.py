"""The `period` commands: close, reopen, list and pack."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from models.dates import DAY, checked_date
from models.errors import Invalid
from models.period import checked_period
from tasks.books import close as closing
from tasks.books.close import ClosePreview
from tasks.books.closes import Close, list_closes
from worker.cli import books
from worker.cli import options as opt
from worker.cli.terminal import confirm, money, note, print_json, say
from worker.closes import close_preview_document, closes_document
from worker.pack import pack_statement

commands = typer.Typer()
_period = typer.Typer(
    help="Close and reopen periods, and make the auditor's pack.", no_args_is_help=True
)
commands.add_typer(_period, name="period")


@_period.command("close")
def _close(
    through: Annotated[str | None, Option(metavar=opt.DAY, help="The last day to close.")] = None,
    month: Annotated[
        str | None, Option(metavar="YYYY-MM", help="In place of --through: its last day.")
    ] = None,
    force: Annotated[
        bool, Option("--force", help="Even while funds are due or a process is unfinished.")
    ] = False,
    dry_run: opt.DryRun = False,
    yes: opt.Yes = False,
    entity: opt.Entity = None,
    key: opt.Key = None,
    as_json: opt.Json = False,
) -> None:
    """Lock every day through this one, and store the totals. Later work is posted after it."""
    day, caller = _last_day(through, month), opt.caller(entity, key=key)
    with opt.session() as session:
        runtime, asks = session.runtime, not (yes or dry_run)
        if dry_run or asks:
            previews = closing.preview_close(runtime, caller, day)
            if not as_json:
                for preview in previews:
                    show_period(preview, "to close")
            if dry_run:
                if as_json:
                    print_json(close_preview_document(previews))
                else:
                    say("This was a dry run: nothing changed.")
                return
            for preview in () if force else previews:
                closing.require_ready(preview)
            confirm(f"Close the books through {day}?")
        try:
            closes = closing.close_period(runtime, caller, day, force=force)
        except KeyboardInterrupt:
            note("The period may be locked already. Close it again to store its totals.")
            raise
        if as_json:
            print_json(closes_document(runtime, caller, closes) | {"closedThrough": day})
        else:
            show_closed(closes, with_totals=not asks)


@_period.command("reopen")
def _reopen(
    reason: Annotated[str, Option(metavar="TEXT", help="Why, for the log.")],
    yes: opt.Yes = False,
    entity: opt.Entity = None,
    key: opt.Key = None,
    as_json: opt.Json = False,
) -> None:
    """Reopen the latest close. What was moved out of it stays moved."""
    caller, through = opt.caller(entity, key=key), None
    with opt.session() as session:
        if not yes:
            latest = closing.preview_reopen(session.runtime, caller)
            through = latest[0].through
            confirm(f"Reopen {'; '.join(map(_title, latest))}? Its figures can then change.")
        closes = closing.reopen_period(session.runtime, caller, reason, through)
        if as_json:
            print_json(closes_document(session.runtime, caller, closes))
            return
    for close in closes:
        rest = (
            f"It is closed through {close.first_day - DAY}"
            if close.first_day
            else "None of it is closed"
        )
        say(f"Reopened {_title(close)}. {rest}.", "bold")
    say("What was posted on a later day because of the close stays there.")


@_period.command("list")
def _list(entity: opt.Entity = None, orgs: opt.Orgs = None, as_json: opt.Json = False) -> None:
    """Show the closes, newest first, with who made them, when, and their totals."""
    caller = opt.caller(entity, orgs)
    with opt.session() as session:
        opt.warn_if_no_fund(session, caller)
        closes = list_closes(session.runtime, caller)
        if as_json:
            print_json(closes_document(session.runtime, caller, closes))
            return
    for close in closes:
        state = f"closed by {close.closed_by} at {close.closed_at.astimezone():%Y-%m-%d %H:%M}"
        if close.forced:
            state += " with --force"
        if close.reopened_at:
            when = f"{close.reopened_at.astimezone():%Y-%m-%d %H:%M}"
            state += f"\nReopened by {close.reopened_by} at {when}: {close.reopen_reason}"
        show_period(close, state)
    if not closes:
        say("No period has been closed. Start with `fundsweep period close --through YYYY-MM-DD`.")


@_period.command("pack")
def _pack(
    file: Annotated[Path, Argument(metavar="FILE.xlsx", help="The workbook to write.")],
    first: books.First = None,
    last: books.Last = None,
    month: books.Month = None,
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    as_json: opt.Json = False,
) -> None:
    """Write the auditor's workbook: summary, roll-forward, journal, funds, loose ends and log."""
    days, caller = checked_period(first, last, month, "--"), opt.caller(entity, orgs)
    if file.suffix.lower() != ".xlsx":
        raise Invalid(f"{file} must end in .xlsx: the pack is a workbook.")
    with opt.session() as session:
        opt.warn_if_no_fund(session, caller)
        books.save(pack_statement(session.runtime, caller, *days), file, "xlsx")
    if as_json:
        print_json({"success": True, "file": str(file)})
    else:
        say(f"Wrote the pack for {days[0]} to {days[1]} to {file}.")


def show_period(period: Close | ClosePreview, state: str = "") -> None:
    say(f"E{_title(period)[1:]}{state and f': {state}'}\n", "bold")
    if period.totals is None:
        say(f"No totals are stored yet. Run `fundsweep period close --through {period.through}`.")
    else:
        books.show_roll_forward(period.totals)
    say()
    for end in period.loose_ends:
        say(f"{end.words}: {end.count:,}{f', {money(end.value)}' if end.value else ''}")
    if period.loose_ends:
        say()


def show_closed(closes: Sequence[Close], *, with_totals: bool = True) -> None:
    for close in closes if with_totals else ():
        show_period(close)
    day = closes[0].through
    say(f"Closed through {day}. Late work for those days is posted on {day + DAY}.", "bold")


def _title(period: Close | ClosePreview) -> str:
    days = f"{period.first_day} to" if period.first_day else "through"
    return f"entity {period.entity}, {days} {period.through}"


def _last_day(through: str | None, month: str | None) -> date:
    if (through is None) == (month is None):
        raise Invalid("Give either --through or --month.")
    if through is None:
        return checked_period(None, None, month, "--")[1]
    return checked_date("--through", through)
