"""Commands for the conflicts that imports have left open."""

from contextlib import closing
from itertools import islice
from typing import Annotated

import typer
from typer import Argument, Option

from models.defaults import DEFAULT_ENTITY
from models.text import count_of
from tasks.ledger.conflicts import Conflict, dismiss_conflicts, open_conflicts
from worker.cli import options as opt
from worker.cli.saving import save_table
from worker.cli.terminal import money, print_chunks, print_json, say
from worker.documents import stream_document
from worker.records import CONFLICT_HEADERS, conflict_document, dismissal_document

_MAX_SHOWN = 50

commands = typer.Typer()
_conflicts = typer.Typer(help="List and dismiss open conflicts.", no_args_is_help=True)
commands.add_typer(_conflicts, name="conflicts")


@_conflicts.command("list")
def _list(
    file: opt.OutputFile = None,
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    as_json: opt.Json = False,
) -> None:
    """List the funds whose figures are in doubt, each with its remedy."""
    with (
        opt.session() as session,
        closing(open_conflicts(session.runtime, opt.caller(entity, orgs))) as found,
    ):
        if file:
            save_table(file, CONFLICT_HEADERS, found, as_json=as_json)
        elif as_json:
            documents = map(conflict_document, found)
            print_chunks(stream_document({"success": True}, "conflicts", documents), b"\n")
        else:
            _show(list(islice(found, _MAX_SHOWN)), sum(1 for _ in found))


@_conflicts.command()
def dismiss(
    ids: Annotated[list[str], Argument(metavar="ID...", help="Fund IDs.")],
    reason: Annotated[str, Option(metavar="TEXT", help="Why; kept in the log.")],
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    as_json: opt.Json = False,
) -> None:
    """Keep the stored figures, and lift the holds that the conflicts placed."""
    with opt.session() as session:
        dismissed = dismiss_conflicts(session.runtime, opt.caller(entity, orgs), ids, reason)
    if as_json:
        print_json(dismissal_document(dismissed))
    else:
        say(f"{count_of(len(dismissed), 'conflict')} dismissed. The stored figures stand.")


def _show(first: list[Conflict], more: int) -> None:
    for each in first:
        say(each.message, "bold")
        facts = [
            f"import {each.import_id[:8]}",
            each.entity != DEFAULT_ENTITY and f"entity {each.entity}",
            each.org and f"org {each.org}",
            each.account_id and f"account {each.account_name or each.account_id}",
            each.currency and each.at_stake and f"{money({each.currency: each.at_stake})} at stake",
            each.held and "on hold",
        ]
        say(f"  From {', '.join(fact for fact in facts if isinstance(fact, str) and fact)}.")
        say(f"  {each.remedy}\n")
    if more:
        say(f"The first {_MAX_SHOWN} are shown. Name a file to get them all.")
    say(f"{count_of(len(first) + more, 'conflict is', 'conflicts are')} open.")
    if first:
        say("To keep a fund as it is, run `fundsweep conflicts dismiss ID --reason TEXT`.")
