"""What is still open at a period's end. The first two kinds keep it from being closed."""

from datetime import date
from decimal import Decimal

from msgspec import Struct
from sqlalchemy import Connection, text

from models.money import in_currencies
from tasks.actions.expire import DUE_FUNDS
from tasks.actions.expiry_preview import CAUSES, preview_expiry
from tasks.core.caller import Caller
from tasks.core.database import snapshot
from tasks.core.runtime import Runtime
from tasks.ledger.conflicts import count_conflicts
from tasks.processes.progress import unresolved_failures

WORDS = {
    "due": "Funds due to expire",
    "running": "Unfinished processes",
    **{cause: f"Lapsed funds {words}" for cause, words in CAUSES.items()},
    "failures": "Open failures",
    "conflicts": "Open conflicts",
}

_DUE = text(f"SELECT count(*) FROM {DUE_FUNDS} AND f.hold_reason IS NULL")
# A process that was started for every entity can post in this one.
_RUNNING = text("""
    SELECT count(*) FROM process
    WHERE key IN (SELECT process_key FROM batch WHERE state <> 'done')
        AND (CAST(:entity AS text) IS NULL OR coalesce(entity, :entity) = :entity)
        AND (CAST(:orgs AS text[]) IS NULL OR orgs <@ CAST(:orgs AS text[]))
""")


class LooseEnd(Struct, frozen=True):
    kind: str  # one of WORDS
    count: int
    value: dict[str, Decimal] = {}  # what is left of the funds' price

    @property
    def blocks(self) -> bool:
        return self.kind in ("due", "running")

    @property
    def words(self) -> str:
        return WORDS.get(self.kind, self.kind)


def loose_ends(runtime: Runtime, caller: Caller, through: date) -> list[LooseEnd]:
    """As they are now. A kind of which there is none is left out."""
    expiry = preview_expiry(runtime, caller, through)
    failures = sum(process.to_requeue for process in unresolved_failures(runtime, caller))
    with snapshot(runtime.engine, statement_seconds=0) as connection:
        running = connection.scalar(_RUNNING, caller.scope)
        conflicts = count_conflicts(connection, caller)
    ends = [
        LooseEnd("due", expiry.total, in_currencies(expiry.recognized)),
        LooseEnd("running", running),
        *(
            LooseEnd(cause, share.count, in_currencies(share.value))
            for cause, share in sorted(expiry.left_out.items())
        ),
        LooseEnd("failures", failures),
        LooseEnd("conflicts", conflicts),
    ]
    return [end for end in ends if end.count]


def blockers(connection: Connection, caller: Caller, through: date) -> tuple[int, int]:
    """How many funds are due, and how many processes unfinished."""
    values = {**caller.scope, "through": through, "account_id": None}
    return connection.scalar(_DUE, values), connection.scalar(_RUNNING, values)
