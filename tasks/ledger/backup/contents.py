"""What a database holds of ours, at whichever revision it is."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
from psycopg import sql
from sqlalchemy import Connection, text

from models.tables import Base

# Signs of life would be false in a copy.
_NOT_KEPT = {"heartbeat", "tenant_slot", "tenant_pause"}

_COLUMNS = text("""
    SELECT name, array_agg(CAST(attname AS text) ORDER BY attname)
    FROM unnest(CAST(:names AS text[])) AS name JOIN pg_attribute ON attrelid = to_regclass(name)
    WHERE attnum > 0 AND NOT attisdropped AND attgenerated = '' GROUP BY name ORDER BY name
""")
_SEQUENCES = text("""
    SELECT relname, pg_sequence_last_value(c.oid)
    FROM pg_class c JOIN pg_depend ON objid = c.oid AND classid = CAST('pg_class' AS regclass)
    WHERE relkind = 'S' AND refobjid = ANY(CAST(CAST(:names AS text[]) AS regclass[]))
""")


def kept_tables(connection: Connection) -> dict[str, list[str]]:
    """With their columns. Another application's tables are none of our business."""
    names = sorted(Base.metadata.tables.keys() - _NOT_KEPT)
    return dict(connection.execute(_COLUMNS, {"names": names}).all())


def sequences_of(connection: Connection, tables: Iterable[str]) -> dict[str, int | None]:
    """With the last number that each gave out, if any."""
    return dict(connection.execute(_SEQUENCES, {"names": list(tables)}).all())


def listed(names: Iterable[str]) -> str:
    return sql.SQL(", ").join(map(sql.Identifier, names)).as_string()


@contextmanager
def own_cursor(connection: Connection) -> Iterator[psycopg.Cursor[Any]]:
    """The driver's, for COPY."""
    driver = connection.connection.driver_connection
    assert driver is not None
    try:
        with driver.cursor() as cursor:
            yield cursor
    finally:
        if driver.closed:
            connection.invalidate()
