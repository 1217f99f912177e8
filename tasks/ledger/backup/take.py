"""Taking a backup: one snapshot of every table, while work goes on."""

from collections.abc import Mapping
from contextlib import closing
from typing import BinaryIO, NamedTuple

from sqlalchemy import Engine, text

from models.errors import BreaksRule
from models.migrations import known_revisions
from tasks.core.database import database_now, snapshot
from tasks.core.migrate import revision_of
from tasks.ledger.backup.archive import Manifest, Writer
from tasks.ledger.backup.contents import kept_tables, listed, own_cursor, sequences_of


class Backup(NamedTuple):
    manifest: Manifest
    rows: dict[str, int]  # by table


def take_backup(engine: Engine, file: BinaryIO, settings: Mapping[str, str]) -> Backup:
    """Of a ledger at this release's revision or an earlier one, which it leaves as it is."""
    with snapshot(engine, statement_seconds=0) as connection:
        # With row security off, a policy gives an error where it would have hidden rows.
        connection.exec_driver_sql(
            "SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL row_security = off"
        )
        if (revision := revision_of(connection)) is None:
            raise BreaksRule("There is no ledger here to back up. See `fundsweep doctor`.")
        if revision not in known_revisions():
            raise BreaksRule("A later release has migrated this ledger. Back it up with that one.")
        tables = kept_tables(connection)
        connection.execute(text(f"LOCK {listed(tables)} IN ACCESS SHARE MODE"))
        used = {name: last for name, last in sequences_of(connection, tables).items() if last}
        manifest = Manifest(revision, database_now(connection), dict(settings), tables, used)
        rows = {}
        with closing(Writer(file, manifest)) as archive, own_cursor(connection) as cursor:
            for table, columns in tables.items():
                with cursor.copy(f"COPY {listed([table])} ({listed(columns)}) TO STDOUT") as copy:
                    archive.add(copy)
                rows[table] = cursor.rowcount
    return Backup(manifest, rows)
