"""Object Query: reading the five ledger objects, by ID or a page at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC
from typing import Any, NamedTuple

from sqlalchemy import Connection, text

from models.errors import Invalid, NotFound
from models.money import in_currency, plain
from models.text import MAX_NAME_CHARS, checked_text, quoted
from tasks.core.caller import Caller, in_scope
from tasks.core.database import AnyRow, snapshot
from tasks.core.runtime import Runtime
from tasks.ledger.query.clauses import (
    MAX_FILTERS,
    MAX_SORTS,
    Conditions,
    SortKey,
    known_name,
    sort_key,
    typed_value,
)
from tasks.ledger.query.cursors import bad_cursor, read_cursor, write_cursor
from tasks.ledger.query.objects import FUNDS, TRANSACTIONS, Field, Object

MAX_PAGE_OBJECTS = 99
DEFAULT_PAGE_OBJECTS = 10
MAX_FUND_TRANSACTIONS = 1_000

Record = dict[str, Any]

_WITHDRAWN = text(f"""
    SELECT key FROM fund_profile p WHERE withdrawn_id = :id AND {in_scope("p")}
    ORDER BY key DESC LIMIT 20
""")


@dataclass(frozen=True)
class Shape:
    """What to give of each object. Names are in any case, and may be comma-separated."""

    fields: Sequence[str] = ()  # none is all
    expand: Sequence[str] = ()
    nulls: bool = False


class Page(NamedTuple):
    records: list[Record]
    next_cursor: str | None


def query_objects(
    runtime: Runtime,
    caller: Caller,
    of: Object,
    shape: Shape,
    *,
    filters: Sequence[str] = (),
    sorts: Sequence[str] = (),
    page_size: int = DEFAULT_PAGE_OBJECTS,
    cursor: str | None = None,
) -> Page:
    """One page of the objects that pass every filter. The caller works in one entity."""
    if not 1 <= page_size <= MAX_PAGE_OBJECTS:
        raise Invalid(f"The page size must be from 1 to {MAX_PAGE_OBJECTS}.")
    if len(filters) > MAX_FILTERS or len(sorts) > MAX_SORTS:
        raise Invalid(f"A query takes at most {MAX_FILTERS} filters and {MAX_SORTS} sorts.")
    selection, where = _Selection(of, shape), _scoped(caller, of)
    for given in filters:
        where.add_filter(of, given)
    chosen = [sort_key(of, given) for given in sorts]
    # Ties follow the last sort's direction, so "newest first" holds within one moment too.
    ties = [SortKey(sql, descending=bool(chosen) and chosen[-1].descending) for sql in of.order]
    query = [of.noun, sorted(filters), chosen]
    place = [of.fields["id"].sql, "b.org", *(key.sql for key in chosen)]
    with snapshot(runtime.engine) as connection:
        if cursor is not None:
            where.add_after(chosen + ties, _resume(connection, caller, of, chosen, query, cursor))
        rows = _select(
            connection, of, selection.columns + place, where, chosen + ties, page_size + 1
        )
    records = [selection.record(row) for row in rows[:page_size]]
    if len(rows) <= page_size:
        return Page(records, None)
    return Page(records, write_cursor(query, rows[-2][-len(place) :]))


def get_object(runtime: Runtime, caller: Caller, of: Object, id: str, shape: Shape) -> Record:
    selection = _Selection(of, shape)
    with snapshot(runtime.engine) as connection:
        return selection.record(find_object(connection, caller, of, id, selection.columns))


def fund_with_transactions(runtime: Runtime, caller: Caller, fund_id: str) -> Record:
    """Every field of a fund, null or not, and its latest transactions in the order of posting.

    `transactions` holds at most `MAX_FUND_TRANSACTIONS`; `transactionCount` counts them all.
    `withdrawnFunds` are the earlier funds with this ID, newest first. If there is no other, the
    newest of them takes the fund's place, and `withdrawn` is true.
    """
    fund_id = checked_text("ID", fund_id, MAX_NAME_CHARS)
    with snapshot(runtime.engine) as connection:
        values = {**caller.scope, "id": fund_id}
        keys = list(connection.scalars(_WITHDRAWN, values))
        try:
            keys.insert(0, find_object(connection, caller, FUNDS, fund_id, ["p.key"]).key)
        except NotFound:
            if not keys:
                raise
        first, *earlier = (_history(connection, caller, fund_id, key) for key in keys)
    return first | {"withdrawnFunds": earlier}


def _history(connection: Connection, caller: Caller, fund_id: str, key: int) -> Record:
    fund, entry = (_Selection(of, Shape(nulls=True)) for of in (FUNDS, TRANSACTIONS))
    extra = ["b.entity", "(SELECT count(*) FROM fund_transaction WHERE fund_key = p.key)", "p.id"]
    own, newest = (
        Conditions("p.key = :key", key=key, **caller.scope),
        [SortKey("t.key", descending=True)],
    )
    [row] = _select(connection, FUNDS, fund.columns + extra, own, [], 1)
    entity, count, live_id = row[-len(extra) :]
    rows = _select(connection, TRANSACTIONS, entry.columns, own, newest, MAX_FUND_TRANSACTIONS)
    return fund.record(row) | {
        "id": fund_id,
        "withdrawn": live_id is None,
        "entityId": entity,
        "transactionCount": count,
        "transactions": [entry.record(each) | {"fundId": fund_id} for each in reversed(rows)],
    }


def find_object(
    connection: Connection, caller: Caller, of: Object, id: str, columns: Sequence[str]
) -> AnyRow:
    """`columns` of the one object in the caller's scope that has this ID."""
    where = _scoped(caller, of)
    where.add_one_of(of.fields["id"], [checked_text("ID", id, MAX_NAME_CHARS)])
    rows = _select(connection, of, columns, where, [], 2)
    if not rows:
        raise NotFound(f"No {of.noun} has the ID {quoted(id)}.")
    if len(rows) > 1:
        raise Invalid(f"Several entities or orgs have a {of.noun} {quoted(id)}: name one.")
    return rows[0]


class _Selection:
    """The columns that a shape needs, and the record that they make."""

    def __init__(self, of: Object, shape: Shape) -> None:
        self._nulls = shape.nulls
        names = _names("field", shape.fields, of.fields) or of.fields
        self._fields = {name: of.fields[name] for name in names}
        expand = _names("related object", shape.expand, of.expands)
        self._related = {name: of.expands[name].fields for name in expand}
        groups = (self._fields, *self._related.values())
        self.columns = ["b.currency", *(field.sql for group in groups for field in group.values())]

    def record(self, row: AnyRow) -> Record:
        values = iter(row)
        currency = next(values)
        record = self._take(self._fields, values, currency)
        for name, fields in self._related.items():
            record[name] = self._take(fields, values, currency)
        return record

    def _take(self, fields: dict[str, Field], values: Iterator[Any], currency: str) -> Record:
        return {
            name: None if value is None else _shown(field, value, currency)
            for (name, field), value in zip(fields.items(), values, strict=False)
            if value is not None or self._nulls
        }


def _shown(field: Field, value: Any, currency: str) -> object:
    if field.type == "quantity":
        return plain(value)
    if field.type == "money":
        return in_currency(value, currency)
    return value.astimezone(UTC) if field.type == "moment" else value


def _names(what: str, given: Sequence[str], known: dict[str, Any]) -> list[str]:
    names = (name.strip() for each in given for name in each.split(","))
    return [known_name(what, name, known) for name in names if name]


def _scoped(caller: Caller, of: Object) -> Conditions:
    return Conditions(in_scope("b"), of.live, **caller.scope)


def _resume(
    connection: Connection,
    caller: Caller,
    of: Object,
    chosen: Sequence[SortKey],
    query: object,
    cursor: str,
) -> list[object]:
    """The last row's sorted values as they were then, and its tie-breakers, which may be keys."""
    id, org, *texts = read_cursor(query, cursor, 2 + len(chosen))
    where = _scoped(caller, of)
    try:
        values = [typed_value("", key.type, each) for key, each in zip(chosen, texts, strict=True)]
        where.add_one_of(of.fields["id"], [typed_value("", "text", id)])
        where.add_one_of(Field("b.org"), [typed_value("", "text", org)])
    except Invalid:
        raise bad_cursor(cursor) from None
    if not (rows := _select(connection, of, of.order, where, [], 1)):
        raise bad_cursor(cursor)
    return [*values, *rows[0]]


def _select(
    connection: Connection,
    of: Object,
    columns: Sequence[str],
    where: Conditions,
    order: Sequence[SortKey],
    limit: int,
) -> Sequence[AnyRow]:
    keys = ", ".join(f"{key.sql} {'DESC' if key.descending else 'ASC'}" for key in order)
    query = (
        f"SELECT {', '.join(columns)} FROM {of.tables} WHERE {where}"
        f" {'ORDER BY' if order else ''} {keys} LIMIT {limit}"
    )
    return connection.execute(text(query), where.values).all()
