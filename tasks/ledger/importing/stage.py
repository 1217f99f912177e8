"""Checking rows and streaming them into the temporary table `staged`.

It has a FundRow's columns and three more. `amount` and `value` are the row's consumption amount
and rounded price. A row with a `fault` is invalid, and says no more than which fund it is about.
"""

from collections.abc import Iterable
from datetime import date, datetime
from decimal import Decimal
from typing import Any, get_args

import psycopg
from sqlalchemy import Connection, text

from models.defaults import DEFAULT_ENTITY
from models.errors import Forbidden
from models.fund_row import FundRow, RowError, row_error
from models.money import ZERO, Rounding, consumption_amount
from models.text import quoted
from tasks.core.caller import Caller, in_scope
from tasks.core.runtime import Runtime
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
_CREATE = text(f"""
    CREATE TEMP TABLE staged ({_COLUMNS}, amount numeric, value numeric, fault text) ON COMMIT DROP
""")
_FIELDS = FundRow._fields[1:]
_ID, _CURRENCY, _ENTITY, _ORG = map(FundRow._fields.index, ("id", "currency", "entity", "org"))

# A row without an org means the one stored fund with its ID, so it can repeat a row that has one.
_FILL_IN_ORGS = text(f"""
    UPDATE staged s SET org = (
        SELECT min(org) FROM fund_profile p
        WHERE p.id = s.id AND p.entity = s.entity AND {in_scope("p")} HAVING count(*) = 1)
    WHERE org IS NULL AND (id, entity) IN (SELECT id, entity FROM staged WHERE org IS NOT NULL)
""")
# Copies that agree count once. Copies that differ are all invalid: nothing says which is right.
_DROP_REPEATS = text(f"""
    WITH repeats AS (
        SELECT s.row, min(s.row) OVER same AS first_row, max(s.row) OVER same AS last_row,
            count(*) OVER same > count(*) OVER (PARTITION BY {", ".join(f"s.{f}" for f in _FIELDS)})
                AS differs
        FROM staged s JOIN (
            SELECT id, entity, org FROM staged WHERE fault IS NULL
            GROUP BY id, entity, org HAVING count(*) > 1
        ) r ON r.id = s.id AND r.entity = s.entity AND r.org IS NOT DISTINCT FROM s.org
        WHERE s.fault IS NULL WINDOW same AS (PARTITION BY s.id, s.entity, s.org)
    ), differing AS (
        UPDATE staged s SET fault = 'ID: ' || quote_literal(s.id) || ' is also in row '
            || CASE WHEN r.row = first_row THEN last_row ELSE first_row END
            || ', and its rows have different values'
        FROM repeats r WHERE r.row = s.row AND differs)
    DELETE FROM staged WHERE row IN (SELECT row FROM repeats WHERE NOT differs AND row > first_row)
""")


def stage(
    connection: Connection,
    runtime: Runtime,
    caller: Caller,
    rows: Iterable[FundRow | RowError],
    currency: str | None,
    org: str | None,
    notes: Notes,
) -> None:
    connection.execute(_CREATE)
    driver: psycopg.Connection[Any] = connection.connection.driver_connection  # type: ignore[assignment]
    with driver.cursor() as cursor, cursor.copy("COPY staged FROM STDIN") as copy:
        for given in rows:
            row = given if isinstance(given, RowError) else _checked(given, notes)
            values: list[object]
            if isinstance(row, RowError):
                fault = f"{row.column}: {quoted(row.value)} {row.cause}"
                values = [row.row, *[None] * (len(_FIELDS) + 2), fault]
                values[_ID] = row.fund_id
            else:
                rounding = runtime.rounding[row.currency or currency or runtime.currency]
                values = [*row, *figures(row.funded, row.balance, row.price, rounding), None]
                values[_CURRENCY] = row.currency or currency
            values[_ENTITY] = caller.entity or row.entity or DEFAULT_ENTITY
            values[_ORG] = _org_in_scope(caller, row.org if org is None else org)
            copy.write_row(values)
    connection.execute(text("ANALYZE staged (row, id, entity, org, account_id, deleted, fault)"))


def figures(
    funded: Decimal, balance: Decimal, price: Decimal, rounding: Rounding
) -> tuple[Decimal, Decimal]:
    """`amount` and `value`."""
    return consumption_amount(funded, balance, price, rounding), rounding.divide(price)


def drop_repeats(connection: Connection, caller: Caller) -> None:
    """Leave one valid row per fund. No other import may create funds from now on."""
    connection.execute(_FILL_IN_ORGS, caller.scope)
    connection.execute(_DROP_REPEATS)


def _checked(row: FundRow, notes: Notes) -> FundRow | RowError:
    if not (row.balance.is_finite() and row.balance < 0):
        return row_error(row) or row
    # The source's consumption amount would include the overage.
    emptied = row._replace(balance=ZERO, consumption_amount=None)
    if error := row_error(emptied):
        return error
    notes.add(
        "overdrawn",
        f"Row {row.row}: the Balance of {quoted(row.id)} is {quoted(row.balance)}, and counts "
        "as 0. Overage is no liability.",
    )
    return emptied


def _org_in_scope(caller: Caller, org: str | None) -> str | None:
    if caller.orgs is None or org in caller.orgs:
        return org
    if org is not None:
        raise Forbidden(f"Org {quoted(org)} is outside this request's scope.")
    return caller.orgs[0] if len(caller.orgs) == 1 else None
