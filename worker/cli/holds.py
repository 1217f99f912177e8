"""Commands that hold and release funds."""

from typing import Annotated

import typer
from typer import Argument, Option

from models.errors import Invalid
from models.text import count_of
from tasks.actions.hold import hold, release, release_reversed
from worker.cli import options as opt
from worker.cli.terminal import print_json, say
from worker.documents import hold_document

commands = typer.Typer()


@commands.command("hold")
def _hold(
    ids: Annotated[list[str], Argument(metavar="ID...", help="Fund IDs.")],
    reason: Annotated[str, Option(metavar="TEXT", help="Why; shown to whoever depletes them.")],
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    as_json: opt.Json = False,
) -> None:
    """Keep funds from being depleted."""
    with opt.session() as session:
        _print_holds(hold(session.runtime, opt.caller(entity, orgs), ids, reason), True, as_json)


@commands.command("release")
def _release(
    ids: Annotated[list[str] | None, Argument(metavar="[ID]...", help="Fund IDs.")] = None,
    reversal: Annotated[
        str | None, Option(metavar="PROCESS", help="Instead: the funds that this reversal held.")
    ] = None,
    entity: opt.Entity = None,
    orgs: opt.Orgs = None,
    as_json: opt.Json = False,
) -> None:
    """Let held funds be depleted again."""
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
    if as_json:
        print_json(hold_document(ids, held=held))
    else:
        say(f"{count_of(len(ids), 'fund')} {'held' if held else 'released'}.")
