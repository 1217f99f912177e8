"""The `log` command."""

from collections.abc import Iterable
from datetime import datetime, time
from typing import Annotated

import typer
from typer import Option

from models.dates import checked_date
from tasks.core.log import Event, events
from worker.cli import options as opt
from worker.cli.saving import save_table
from worker.cli.terminal import print_chunks, say
from worker.documents import encode, stream_document
from worker.log_words import details
from worker.records import event_document

_SHOWN_BY_DEFAULT = 30

commands = typer.Typer()


@commands.command("log")
def _log(
    file: opt.OutputFile = None,
    types: Annotated[
        list[str] | None,
        Option("--type", metavar="TYPE", help="Such as import or period.closed. Repeat for more."),
    ] = None,
    since: Annotated[str | None, Option(metavar=opt.DAY, help="Only from this day on.")] = None,
    cursor: Annotated[
        str | None, Option(metavar="ID", help="Only the entries after this one.")
    ] = None,
    limit: Annotated[
        int | None, Option(metavar="N", help="The latest N, or with --cursor the next N.")
    ] = None,
    entity: opt.Entity = None,
    as_json: opt.Json = False,
) -> None:
    """Show who did what, when and why, oldest first."""
    day = None if since is None else checked_date("--since", since)
    capped = limit is None and not (file or as_json or day or cursor)
    latest = _SHOWN_BY_DEFAULT if capped else limit
    backwards = latest is not None and cursor is None
    with opt.session() as session:
        found: Iterable[Event] = events(
            session.runtime,
            opt.caller(entity),
            cursor=cursor,
            types=types or (),
            since=datetime.combine(day, time(), session.runtime.timezone) if day else None,
            limit=latest,
            newest_first=backwards,
        )
        if backwards:
            found = list(found)[::-1]
        if file:
            rows = ((*each[:-1], encode(each.data).decode()) for each in found)
            save_table(file, Event._fields, rows, as_json=as_json)
        elif as_json:
            documents = map(event_document, found)
            print_chunks(stream_document({"success": True}, "events", documents), b"\n")
        else:
            count = sum(map(_show, found))
            if not count:
                say("The log has no such entry.")
            elif capped and count == latest:
                say(f"\nThese are the latest {count}. For more, add --since or --limit.")


def _show(event: Event) -> int:
    say(f"{event.time.astimezone():%Y-%m-%d %H:%M:%S}  {event.type}  by {event.actor}", "bold")
    for label, said in details(event.data):
        say(f"  {label}: {said}")
    return 1
