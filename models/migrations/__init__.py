"""Alembic migrations, which ship in the wheel. A released one is never edited."""

from pathlib import Path

from sqlalchemy import Connection, text

_FOLDER = Path(__file__).parent
_LOCK_KEY = 0x66756E64_00000001


def known_revisions() -> list[str]:
    """Oldest first. Read from file names, because importing Alembic would slow every command."""
    return sorted(path.name[:4] for path in (_FOLDER / "versions").glob("[0-9]*.py"))


def stored_revision(connection: Connection) -> str | None:
    if connection.scalar(text("SELECT to_regclass('alembic_version')")) is None:
        return None
    revision: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    return revision


def upgrade(connection: Connection) -> None:
    """Bring the schema up to date, inside the caller's transaction. Safe twice and at once."""
    from alembic import command
    from alembic.config import Config

    connection.execute(text("SET LOCAL lock_timeout = 0"))
    connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _LOCK_KEY})
    # Give up rather than keep the running release queued behind a table lock.
    connection.execute(text("SET LOCAL lock_timeout = '5s'"))
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
    command.upgrade(config, "head")
