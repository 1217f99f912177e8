"""Checking rows and streaming them into the temporary table `staged`."""

from collections.abc import Iterable
from datetime import date, datetime
from decimal import Decimal
from typing import Any, get_args

import psycopg
from sqlalchemy import Connection, text

from models.defaults import DEFAULT_ENTITY
from models.errors import Forbidden
from models.fund_row import HEADERS, FundRow, RowError, row_error
from models.text import quoted
from tasks.core.caller import Caller, in_scope
from tasks.core.database import stream
from tasks.ledger.importing.summary import Notes

_SQL_TYPES = {
    int: "bigint",
    bool: "boolean",
    str: 'text COLLATE "C"',
    Decimal: "numeric",
    date: "date",
    datetime: "timestamptz(0)",  # whole seconds, which every export format keeps
}
_COLUMNS = ", ".join(
    f'"{name}" {_SQL_TYPES[(get_args(kind) or (kind,))[0]]}'
    for name, kind in FundRow.__annotations__.items()
)
_FIELDS = FundRow._fields[1:]
_CURRENCY, _ENTITY, _ORG = map(FundRow._fields.index, ("currency", "entity", "org"))

# A row without an org means the one stored fund with its ID, so it can repeat a row that has one.
_FILL_IN_ORGS = text(f"""
    UPDATE staged s SET org = (
        SELECT min(org) FROM fund_profile p
        WHERE p.id = s.id AND p.entity = s.entity AND {in_scope("p")} HAVING count(*) = 1)
    WHERE org IS NULL AND (id, entity) IN (SELECT id, entity FROM staged WHERE org IS NOT NULL)
""")
# Copies that agree count once. Copies that differ all go, as nothing says which is right.
_FIND_REPEATS = text(f"""
    CREATE TEMP TABLE repeats ON COMMIT DROP AS
    SELECT s.row, s.id, min(s.row) OVER same AS first_row, max(s.row) OVER same AS last_row,
        count(*) OVER same > count(*) OVER (PARTITION BY {", ".join(f"s.{f}" for f in _FIELDS)})
            AS differs
    FROM staged s JOIN (
        SELECT id, entity, org FROM staged GROUP BY id, entity, org HAVING count(*) > 1
    ) r ON r.id = s.id AND r.entity = s.entity AND r.org IS NOT DISTINCT FROM s.org
    WINDOW same AS (PARTITION BY s.id, s.entity, s.org)
""")
_DIFFERING = text("""
    SELECT row, id, CASE WHEN row = first_row THEN last_row ELSE first_row END
    FROM repeats WHERE differs ORDER BY row
""")
_DROP_REPEATS = text("""
    DELETE FROM staged WHERE row IN (SELECT row FROM repeats WHERE differs OR row > first_row)
""")


def stage(
    connection: Connection,
    caller: Caller,
    rows: Iterable[FundRow | RowError],
    currency: str | None,
    org: str | None,
    notes: Notes,
) -> None:
    connection.execute(text(f"CREATE TEMP TABLE staged ({_COLUMNS}) ON COMMIT DROP"))
    driver: psycopg.Connection[Any] = connection.connection.driver_connection  # type: ignore[assignment]
    with driver.cursor() as cursor, cursor.copy("COPY staged FROM STDIN") as copy:
        for row in rows:
            if error := row if isinstance(row, RowError) else row_error(row):
                notes.add("invalid", str(error))
            elif isinstance(row, FundRow):
                values = list(row)
                values[_CURRENCY] = row.currency or currency
                values[_ENTITY] = caller.entity or row.entity or DEFAULT_ENTITY
                values[_ORG] = _org_in_scope(caller, row.org if org is None else org)
                copy.write_row(values)
    connection.execute(text("ANALYZE staged (row, id, entity, org)"))


def _org_in_scope(caller: Caller, org: str | None) -> str | None:
    if caller.orgs is None or org in caller.orgs:
        return org
    if org is not None:
        raise Forbidden(f"Org {quoted(org)} is outside this request's scope.")
    return caller.orgs[0] if len(caller.orgs) == 1 else None


def drop_repeats(connection: Connection, caller: Caller, notes: Notes) -> None:
    """Leave one row per fund. No other import may create funds from now on."""
    connection.execute(_FILL_IN_ORGS, caller.scope)
    if connection.execute(_FIND_REPEATS).rowcount:
        for row, fund_id, other in stream(connection, _DIFFERING, {}):
            cause = f"is also in row {other}, and its rows have different values"
            notes.add("invalid", str(RowError(row, HEADERS["id"], fund_id, cause)))
        connection.execute(_DROP_REPEATS)
