"""Checking rows and streaming them into the temporary table `staged`.

It has a FundRow's columns and three more. `amount` and `value` are the row's consumption amount
and rounded price. A row with a `fault` is invalid, and says no more than which fund it is about.
"""

from collections.abc import Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal
from itertools import islice
from typing import Any, get_args

import msgspec
import psycopg
from sqlalchemy import Connection, text

from models.defaults import DEFAULT_ENTITY
from models.errors import Forbidden
from models.fund_row import FundRow, RowError, row_error, row_errors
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
_ROWS_AT_ONCE = 500
# A line of JSON without its brackets is a line of this CSV, and takes a tenth of the time that the
# driver needs for one. Our text has no control characters, whose escapes would differ.
_COPY = "COPY staged FROM STDIN (FORMAT csv, NULL 'null', ESCAPE E'\\\\', ENCODING 'UTF8')"
_encode_lines = msgspec.json.Encoder().encode_lines

_ANY_REPEAT = text("SELECT EXISTS (SELECT FROM staged GROUP BY id HAVING count(*) > 1)")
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
    given = iter(rows)
    with driver.cursor() as cursor, cursor.copy(_COPY) as copy:
        while some := list(islice(given, _ROWS_AT_ONCE)):
            funds, errors = _checked(some, notes)
            lines = _lines(runtime, caller, funds, currency, org) if funds else []
            lines += (_invalid_line(caller, error, org) for error in errors)
            copy.write(_encode_lines(lines)[1:-2].replace(b"]\n[", b"\n") + b"\n")
    connection.execute(text("ANALYZE staged (row, id, entity, org, account_id, deleted, fault)"))


def figures(
    funded: Decimal, balance: Decimal, price: Decimal, rounding: Rounding
) -> tuple[Decimal, Decimal]:
    """`amount` and `value`."""
    return consumption_amount(funded, balance, price, rounding), rounding.divide(price)


def drop_repeats(connection: Connection, caller: Caller) -> None:
    """Leave one valid row per fund. No other import may create funds from now on."""
    if connection.scalar(_ANY_REPEAT):
        connection.execute(_FILL_IN_ORGS, caller.scope)
        connection.execute(_DROP_REPEATS)


def _checked(rows: list[FundRow | RowError], notes: Notes) -> tuple[list[FundRow], list[RowError]]:
    read = [row for row in rows if not isinstance(row, RowError)]
    funds, errors = [], [row for row in rows if isinstance(row, RowError)]
    for row, error in zip(read, row_errors(read), strict=True):
        if error and row.balance.is_finite() and row.balance < 0:
            # The source's consumption amount would include the overage.
            overdrawn, row = row.balance, row._replace(balance=ZERO, consumption_amount=None)
            if not (error := row_error(row)):
                notes.add(
                    "overdrawn",
                    f"Row {row.row}: the Balance of {quoted(row.id)} is {quoted(overdrawn)}, and "
                    "counts as 0. Overage is no liability.",
                )
        if error:
            errors.append(error)
        else:
            funds.append(row)
    return funds, errors


def _lines(
    runtime: Runtime, caller: Caller, funds: list[FundRow], currency: str | None, org: str | None
) -> list[Sequence[object]]:
    """A column at a time, which is several times as fast as a row at a time."""
    columns: Any = FundRow._make(zip(*funds, strict=True))
    currencies = [each or currency for each in columns.currency]
    rules = [runtime.rounding[each or runtime.currency] for each in currencies]
    orgs = {each: _org_in_scope(caller, each, org) for each in set(columns.org)}
    rounded = map(figures, columns.funded, columns.balance, columns.price, rules)
    columns = columns._replace(
        currency=currencies,
        entity=[caller.entity or each or DEFAULT_ENTITY for each in columns.entity],
        org=map(orgs.get, columns.org),
    )
    return list(zip(*columns, *zip(*rounded, strict=True), [None] * len(funds), strict=True))


def _invalid_line(caller: Caller, error: RowError, org: str | None) -> list[object]:
    known = {
        "row": error.row,
        "id": error.fund_id,
        "entity": caller.entity or error.entity or DEFAULT_ENTITY,
        "org": _org_in_scope(caller, error.org, org),
    }
    fault = f"{error.column}: {quoted(error.value)} {error.cause}"
    return [*map(known.get, FundRow._fields), None, None, fault]


def _org_in_scope(caller: Caller, of_row: str | None, of_all: str | None) -> str | None:
    org = of_row if of_all is None else of_all
    if caller.orgs is None or org in caller.orgs:
        return org
    if org is not None:
        raise Forbidden(f"Org {quoted(org)} is outside this request's scope.")
    return caller.orgs[0] if len(caller.orgs) == 1 else None
