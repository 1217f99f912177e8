"""Bringing the schema up to date, and refusing to work on one that is not."""

from sqlalchemy import Engine

from models import migrations
from models.errors import Unavailable
from tasks.core.database import transaction


def migrate(engine: Engine) -> tuple[str | None, str]:
    """Return the revision before and after."""
    with transaction(engine, statement_seconds=0, idle_seconds=60) as connection:
        before = migrations.stored_revision(connection)
        if _is_behind(before):
            migrations.upgrade(connection)
        return before, str(migrations.stored_revision(connection))


def require_migrated(engine: Engine) -> None:
    with engine.connect() as connection:
        if _is_behind(migrations.stored_revision(connection)):
            raise Unavailable("The database is not migrated. Run `fundsweep migrate`.")


def _is_behind(revision: str | None) -> bool:
    # A later release's revision is not behind: migrations work beside the running release.
    return revision is None or revision in migrations.known_revisions()[:-1]
