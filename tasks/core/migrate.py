"""Bringing the schema up to date, and refusing to work on one that is not."""

from collections.abc import Callable
from functools import partial

from sqlalchemy import Connection, Engine, text
from tenacity import retry, retry_if_exception, stop_after_delay, wait_random

from models import migrations
from models.errors import Unavailable
from models.money import rounding_rules
from models.text import quoted
from tasks.core.database import is_lock_timeout, sqlstate, transaction

# A step gives way rather than keep the running release queued behind it, and then tries again.
_LOCK_MILLISECONDS = 400
_PATIENCE_SECONDS = 60

TAKE_TURN = text(f"SELECT pg_advisory_xact_lock({0x66756E64_00000001})")
_HAS_LEDGER = text("SELECT to_regclass('fund_transaction') IS NOT NULL")


def migrate(
    engine: Engine,
    *,
    to: str | None = None,
    rounding: str = "",
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> tuple[str | None, str]:
    """Return the revision before and after. Safe twice and at once, and resumes where it stopped.

    `rounding` is the setting under which the ledger has been kept.
    """
    with engine.connect() as connection:
        before = stored = revision_of(connection)
    for revision in _still_to_apply(before):
        if to is not None and revision > to:
            break
        with engine.connect() as connection:
            slow = migrations.steps_before(revision, connection, rounding_rules(rounding))
        steps: list[migrations.Step] = [*slow, partial(migrations.upgrade, revision=revision)]
        for done, step in enumerate(steps):
            if slow and before:
                progress(done, len(slow))
            stored = _unless_applied(engine, revision, step)
    return before, str(stored)


def require_migrated(engine: Engine) -> None:
    with engine.connect() as connection:
        if _still_to_apply(revision_of(connection)):
            raise Unavailable("The database is not migrated. Run `fundsweep migrate`.")


@retry(
    retry=retry_if_exception(lambda error: is_lock_timeout(error) or sqlstate(error) == "40P01"),
    stop=stop_after_delay(_PATIENCE_SECONDS),
    wait=wait_random(0.5, 1.5),
    reraise=True,
)
def _unless_applied(engine: Engine, revision: str, step: migrations.Step) -> str | None:
    with transaction(engine, lock_seconds=0, statement_seconds=0, idle_seconds=60) as connection:
        connection.execute(TAKE_TURN)
        connection.execute(text(f"SET LOCAL lock_timeout = {_LOCK_MILLISECONDS}"))
        if revision in _still_to_apply(migrations.stored_revision(connection)):
            step(connection)
        return migrations.stored_revision(connection)


def revision_of(connection: Connection) -> str | None:
    revision = migrations.stored_revision(connection)
    if revision is not None and not connection.scalar(_HAS_LEDGER):
        raise Unavailable(
            f"The table alembic_version, at revision {quoted(revision)}, is another application's. "
            "Give fundsweep a database of its own, or a schema that is alone on its search_path."
        )
    return revision


def _still_to_apply(stored: str | None) -> list[str]:
    known = migrations.known_revisions()
    if stored is None:
        return known
    # A later release's revision is not behind: migrations work beside the running release.
    return known[known.index(stored) + 1 :] if stored in known else []
