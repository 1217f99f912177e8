"""The record of closes, with the totals that each stored."""

from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, text

from models.money import ZERO
from tasks.books.loose_ends import LooseEnd
from tasks.books.rollforward import RollRow, roll_row
from tasks.core.caller import Caller
from tasks.core.database import snapshot
from tasks.core.runtime import Runtime

_CLOSES = text("""
    SELECT * FROM period_close WHERE CAST(:entity AS text) IS NULL OR entity = :entity ORDER BY key
""")
_TOTALS = text("""
    SELECT close_key, currency, sum(funded), sum(used), sum(breakage), sum(voided), sum(adjusted)
    FROM closed_day d JOIN period_close c ON c.key = d.close_key
    WHERE (CAST(:entity AS text) IS NULL OR c.entity = :entity)
        AND (CAST(:orgs AS text[]) IS NULL OR d.org = ANY(CAST(:orgs AS text[])))
    GROUP BY 1, 2
""")
_STORED = text("""
    SELECT currency,
        sum(CASE WHEN day < :first THEN funded - used - breakage - voided + adjusted ELSE 0 END),
        sum(funded * inside), sum(used * inside), sum(breakage * inside), sum(voided * inside),
        sum(adjusted * inside)
    FROM closed_day d JOIN period_close c ON c.key = d.close_key,
        CAST(day >= :first AS int) AS inside
    WHERE c.reopened_at IS NULL AND day <= :last
        AND (CAST(:entity AS text) IS NULL OR c.entity = :entity)
        AND (CAST(:orgs AS text[]) IS NULL OR d.org = ANY(CAST(:orgs AS text[])))
    GROUP BY 1 ORDER BY 1
""")
# Those that have had a fund, or with none at all, every one.
_ENTITIES = text("""
    SELECT id, closed_through FROM entity e
    WHERE id = :entity OR CAST(:entity AS text) IS NULL AND (
        (SELECT true FROM prepaid_balance WHERE entity = e.id ORDER BY org LIMIT 1)
        OR closed_through IS NOT NULL OR NOT EXISTS (SELECT FROM prepaid_balance))
    ORDER BY id
""")


class Close(NamedTuple):
    key: int
    entity: str
    first_day: date | None  # None for the first close, which covers all earlier days
    through: date
    closed_at: datetime
    closed_by: str
    forced: bool
    reopened_at: datetime | None
    reopened_by: str | None
    reopen_reason: str | None
    loose_ends: list[LooseEnd]  # of the whole entity, so not for a caller limited to some orgs
    totals: list[RollRow] | None  # None until they are stored


def list_closes(runtime: Runtime, caller: Caller) -> list[Close]:
    """Newest first, those that were reopened included. The totals are of the caller's orgs."""
    with snapshot(runtime.engine) as connection:
        return read_closes(connection, caller)


def closed_days(runtime: Runtime, caller: Caller) -> dict[str, date | None]:
    """The entities in the caller's scope, each with the day through which it is closed."""
    with snapshot(runtime.engine) as connection:
        return read_closed_days(connection, caller)


def read_closed_days(connection: Connection, caller: Caller) -> dict[str, date | None]:
    return {row.id: row.closed_through for row in connection.execute(_ENTITIES, caller.scope)}


def read_closes(connection: Connection, caller: Caller) -> list[Close]:
    rows = connection.execute(_CLOSES, caller.scope).all()
    moves: dict[int, dict[str, list[Decimal]]] = {}
    for key, currency, *figures in connection.execute(_TOTALS, caller.scope):
        moves.setdefault(key, {})[currency] = figures
    # By entity and the ordinal of a first day. A close made again replaces the one it reopened.
    openings: dict[tuple[str, int], dict[str, Decimal]] = {}
    closes = []
    for row in rows:
        moved = moves.get(row.key, {})
        opening = openings.get((row.entity, row.first_day and row.first_day.toordinal()), {})
        totals = [
            roll_row("", each, [opening.get(each, ZERO), *moved.get(each, [ZERO] * 5)])
            for each in sorted({*opening, *moved})
        ]
        openings[row.entity, row.through.toordinal() + 1] = {t.currency: t.closing for t in totals}
        fields = {name: getattr(row, name) for name in Close._fields[:-2]}
        ends = msgspec.convert(row.loose_ends, list[LooseEnd]) if caller.orgs is None else []
        closes.append(Close(**fields, loose_ends=ends, totals=totals if row.totalled else None))
    return closes[::-1]


def closed_through(closed: dict[str, date | None]) -> date | None:
    """The last day that is closed in all of these entities."""
    return min(filter(None, closed.values())) if closed and all(closed.values()) else None


def read_stored(
    connection: Connection, caller: Caller, first: date, last: date
) -> list[RollRow] | None:
    """The roll-forward as the closes stored it, or None unless they have stored all these days."""
    through = closed_through(read_closed_days(connection, caller))
    if (
        not through
        or through < last
        or any(c.totals is None for c in read_closes(connection, caller))
    ):
        return None
    rows = connection.execute(_STORED, {**caller.scope, "first": first, "last": last})
    return [roll_row("", currency, figures) for currency, *figures in rows]
