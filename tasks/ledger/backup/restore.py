"""Restoring a backup, all or nothing: build the schema that it had, load it, then migrate."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import psycopg
from sqlalchemy import Connection, text

from models import migrations
from models.errors import BreaksRule, Invalid
from models.tables import Base
from models.text import quoted
from tasks.core.caller import Caller
from tasks.core.database import server_words, transaction
from tasks.core.heartbeat import liveness
from tasks.core.log import record
from tasks.core.migrate import TAKE_TURN, migrate, revision_of
from tasks.core.runtime import Runtime
from tasks.ledger.backup.archive import CUT_OFF, Reader
from tasks.ledger.backup.contents import kept_tables, listed, own_cursor, sequences_of
from tasks.ledger.backup.take import Backup

# A ledger that has none of these was only migrated, as the embedded one is by any command.
_IN_USE = ("fund", "process", "client")
# What is switched off, so that nothing happens until a person has looked.
_OFF = {"next_sweep_at": "NULL", "tenant_writes": "false"}

# How to take each away, and to put it back. Made afterwards, each is checked or built in one pass.
_KEYS_AND_INDEXES = text("""
    WITH ours AS (SELECT unnest(CAST(CAST(:tables AS text[]) AS regclass[])) AS name)
    SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', name, conname),
        format('ALTER TABLE %s ADD CONSTRAINT %I %s', name, conname, pg_get_constraintdef(oid)), 1
    FROM ours JOIN pg_constraint ON conrelid = name WHERE contype = 'f'
    UNION ALL
    SELECT format('DROP INDEX %s', CAST(indexrelid AS regclass)), pg_get_indexdef(indexrelid), 2
    FROM ours JOIN pg_index ON indrelid = name WHERE NOT indisunique AND NOT indisexclusion
    UNION ALL
    SELECT format('ALTER TABLE %s DISABLE TRIGGER USER', name),
        format('ALTER TABLE %s ENABLE TRIGGER USER', name), 3
    FROM ours ORDER BY 3
""")
_TRIGGERED = text("""
    SELECT proname FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
    WHERE tgrelid IN (SELECT to_regclass(unnest(CAST(:tables AS text[]))))
        AND pronamespace = (SELECT relnamespace FROM pg_class WHERE oid = tgrelid)
""")
_SET_SEQUENCE = text("SELECT setval(CAST(:name AS regclass), :last)")


def restore(
    runtime: Runtime,
    caller: Caller,
    archive: Reader,
    migrating: Callable[[int, int], None] = lambda done, total: None,
) -> Backup:
    manifest, engine = archive.manifest, runtime.engine
    if manifest.revision not in migrations.known_revisions():
        raise BreaksRule(
            f"A later release took this backup, at revision {quoted(manifest.revision)}. "
            "Restore it with that one."
        )
    with transaction(engine, statement_seconds=0, idle_seconds=0) as connection:
        connection.execute(TAKE_TURN)
        if present := revision_of(connection):
            _require_unused(runtime, connection)
        if present != manifest.revision:
            _rebuild(runtime, connection, manifest.revision, drop=bool(present))
        rows = _load(connection, archive)
        off = [f"{name} = {to}" for name, to in _OFF.items() if name in manifest.tables["entity"]]
        connection.execute(text(f"UPDATE entity SET {', '.join(off)}"))
        if "tenant" in manifest.tables:
            connection.execute(text("UPDATE tenant SET restored_at = now()"))
        connection.execute(text(f"ANALYZE {listed(manifest.tables)}"))
    engine.dispose()  # its prepared statements are for the tables that were
    rounding = manifest.settings.get("rounding") or runtime.rounding.spec
    migrate(engine, rounding=rounding, progress=migrating)
    with transaction(engine) as connection:
        record(connection, caller, "ledger.restored", takenAt=manifest.taken_at)
    return Backup(manifest, rows)


def _require_unused(runtime: Runtime, connection: Connection) -> None:
    def refuse_rows() -> None:
        if any(connection.scalar(text(f"SELECT 1 FROM {name} LIMIT 1")) for name in present):
            raise BreaksRule(
                "A restore needs an empty database, and this one holds a ledger. Point "
                "FUNDSWEEP_DATABASE_URL at a new database, or FUNDSWEEP_HOME at a new folder."
            )

    present = [name for name in kept_tables(connection) if name in _IN_USE]
    refuse_rows()  # before the lock, which would hold up a ledger in use
    if liveness(runtime.engine, "worker").alive:
        raise BreaksRule(
            "A worker is alive here, and would take up the backup's unfinished work. Stop it first."
        )
    connection.execute(text(f"LOCK {listed(present)}"))
    refuse_rows()


def _rebuild(runtime: Runtime, connection: Connection, revision: str, *, drop: bool) -> None:
    if drop:
        tables = [*Base.metadata.tables, "alembic_version"]
        functions = {*connection.scalars(_TRIGGERED, {"tables": tables}), *migrations.functions()}
        connection.execute(text(f"DROP TABLE IF EXISTS {listed(tables)} CASCADE"))
        connection.execute(text(f"DROP FUNCTION IF EXISTS {listed(functions)}"))
    for each in migrations.known_revisions():
        if each <= revision:
            for step in migrations.steps_before(each, connection, runtime.rounding):
                step(connection)
            migrations.upgrade(connection, each)


def _load(connection: Connection, archive: Reader) -> dict[str, int]:
    tables, rows = kept_tables(connection), {}
    if tables != archive.manifest.tables:
        raise BreaksRule(
            "The backup's tables are not those of its revision: a column was added or dropped by "
            "hand. Nothing was restored. Undo that in the source, and back it up again."
        )
    with _without_rules(connection, list(tables)), own_cursor(connection) as cursor:
        cursor.execute(f"TRUNCATE {listed(tables)}")  # of the rows that migrations put in
        for table, columns in archive.manifest.tables.items():
            with cursor.copy(f"COPY {listed([table])} ({listed(columns)}) FROM STDIN") as copy:
                for piece in archive.next_table():
                    copy.write(piece)
            rows[table] = cursor.rowcount
        archive.require_end()
    for name in sequences_of(connection, tables).keys() & archive.manifest.sequences.keys():
        connection.execute(_SET_SEQUENCE, {"name": name, "last": archive.manifest.sequences[name]})
    return rows


@contextmanager
def _without_rules(connection: Connection, tables: list[str]) -> Iterator[None]:
    """The triggers would refuse history, such as a posting in a period that has since closed."""
    changes = connection.execute(_KEYS_AND_INDEXES, {"tables": tables}).all()
    with own_cursor(connection) as cursor:
        cursor.execute("; ".join(away for away, _, _ in changes))
        try:
            yield
            cursor.execute("; ".join(back for _, back, _ in reversed(changes)))
        except (psycopg.DataError, psycopg.IntegrityError) as error:
            if isinstance(error, psycopg.errors.UntranslatableCharacter):
                raise
            raise Invalid(f"{CUT_OFF} ({server_words(error)})") from None
