"""Options that several commands share, and how their text becomes values."""

import getpass
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from models.errors import Invalid
from models.outcome import OVERRIDABLE_CODES
from models.text import checked_text, quoted
from tasks.core.caller import Caller
from tasks.ledger.search import any_fund
from worker.cli.terminal import note
from worker.logs import configure_logs
from worker.session import Session, open_session
from worker.settings import load_settings

DAY = "YYYY-MM-DD"
PROCESS_HELP = "A process ID, or its first 8 characters."

Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
NoWait = Annotated[bool, Option("--no-wait", help="Print the process at once, without waiting.")]
Yes = Annotated[bool, Option("--yes", "-y", help="Do not ask first.")]
NeverAsks = Annotated[bool, Option("--yes", "-y", help="Accepted; this command never asks.")]
DryRun = Annotated[bool, Option("--dry-run", help="Only show what it would do.")]
Overrides = Annotated[
    list[str] | None,
    Option(
        "--override",
        metavar="CODE",
        help=f"Go ahead despite {' or '.join(OVERRIDABLE_CODES)}, on record. Repeat for both.",
    ),
]
Codes = Annotated[
    list[str] | None,
    Option("--code", metavar="CODE", help="Only failures with this code. Repeat for more."),
]
FundIds = Annotated[list[str] | None, Argument(metavar="[ID]...", help="Fund IDs.")]
IdFile = Annotated[Path | None, Option(help="A list or table of fund IDs; - is standard input.")]
Key = Annotated[
    str | None,
    Option(
        "--idempotency-key", metavar="KEY", help="With the same key, a repeat starts nothing new."
    ),
]
Entity = Annotated[str | None, Option(metavar="ID", help="Only this entity's funds.")]
Orgs = Annotated[
    list[str] | None,
    Option(
        "--org", metavar="ID", help="Only this org's funds; '' is those of none. Repeat for more."
    ),
]
Account = Annotated[
    str | None, Option(metavar="ID", help="Only this account's funds, by ID or number.")
]
ProcessId = Annotated[str, Argument(metavar="PROCESS", help=PROCESS_HELP)]
Funds = Annotated[
    list[str] | None, Option("--fund", metavar="ID", help="Only this fund. Repeat for more.")
]
Encoding = Annotated[
    str | None, Option(metavar="NAME", help="The file's code page, if it cannot be told: cp1252.")
]
OutputFile = Annotated[
    Path | None, Argument(metavar="[FILE]", help="Write to a .csv, .xlsx or .jsonl file.")
]


def caller(
    entity: str | None = None, orgs: list[str] | None = None, key: str | None = None
) -> Caller:
    """Whoever has the database has all of it, so the command line's scope is its own choice."""
    try:
        user = checked_text("User", getpass.getuser(), 64)
    except (KeyError, OSError, Invalid):
        user = str(os.getuid())
    return Caller(
        actor=f"cli:{user}",
        entity=None if entity is None else checked_text("Entity", entity),
        orgs=tuple(org and checked_text("Org", org) for org in orgs) if orgs else None,
        idempotency_key=key,
    )


def number(what: str, text: str | None) -> Decimal | None:
    try:
        return None if text is None else Decimal(text)
    except InvalidOperation:
        raise Invalid(f"{what} {quoted(text)} is not a number such as 1234.5.") from None


@contextmanager
def session(*, broker: bool = False, migrated: bool = True) -> Iterator[Session]:
    configure_logs(logging.ERROR)
    with open_session(
        load_settings(), broker=broker, migrated=migrated, migrating=note_migration, tell=note
    ) as opened:
        yield opened


def note_migration(done: int, total: int) -> None:
    """In lines, since an upgrade is most often watched through a log."""
    if done % max(10, total // 10) == 0:
        note(f"Migrating the ledger: step {done + 1:,} of {total + 1:,}.")


def warn_if_no_fund(session: Session, caller: Caller, account: str | None = None) -> None:
    """A mistyped name would otherwise look like a period with nothing in it."""
    flags = {"--entity": caller.entity, "--org": caller.orgs, "--account": account}
    given = [flag for flag, value in flags.items() if value is not None]
    if given and not any_fund(session.runtime, caller, account):
        note(f"Warning: no fund matches {' and '.join(given)}. Check the spelling.")
