"""What an entity mirrors, as stored."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime
from typing import NamedTuple

from psycopg.types.range import Range
from sqlalchemy import Connection, text

from models.errors import BreaksRule, Forbidden, Invalid
from models.text import quoted
from tasks.core.caller import Caller

Period = tuple[date | None, date | None]  # both inclusive; None is open-ended


class Link(NamedTuple):
    entity: str
    url: str
    zuora_entity: str | None
    identity: list[str]
    page_size: int
    writes: bool = False
    synced_through: datetime | None = None
    closed_periods: Sequence[Range[date]] = ()
    stamp: list[str] | None = None
    restored: bool = False  # from a backup, and not synced since

    def has_closed(self, day: date) -> bool:
        return any(day in period for period in self.closed_periods)

    def is_among(self, entities: Iterable[str]) -> bool:
        """Whether a token for these entities is one of this tenant's."""
        return not self.identity or bool({*map(bare, entities)} & {*map(bare, self.identity)})


_READ = text("""
    SELECT entity, url, zuora_entity, identity, page_size, tenant_writes, synced_through,
        closed_periods, stamp, (restored_at > coalesce(synced_through, '-infinity')) IS TRUE
    FROM tenant t JOIN entity e ON e.id = t.entity
    WHERE CAST(:entity AS text) IS NULL OR entity = :entity ORDER BY entity
""")
_KEEP_PERIODS = text("""
    UPDATE tenant SET closed_periods = CAST(:periods AS daterange[]), periods_read_at = :read_at
    WHERE entity = :entity AND periods_read_at <= :read_at
""")


def bare(zuora_id: str) -> str:
    """Zuora writes one ID with hyphens in a token's scope, and without them elsewhere."""
    return zuora_id.replace("-", "").lower()


def links(connection: Connection, entity: str | None = None) -> list[Link]:
    return [Link._make(row) for row in connection.execute(_READ, {"entity": entity})]


def link_for(connection: Connection, caller: Caller) -> Link:
    """The mirror that a `tenant` command is about. With only one, the caller need not name it."""
    if caller.orgs is not None:
        raise Forbidden("A tenant is mirrored by the whole entity, and this is only some orgs.")
    found = links(connection, caller.entity)
    if not found:
        which = (
            "No entity is" if caller.entity is None else f"Entity {quoted(caller.entity)} is not"
        )
        raise BreaksRule(f"{which} connected to a tenant. Run `fundsweep tenant connect`.")
    if found[1:]:
        names = ", ".join(quoted(each.entity) for each in found)
        raise Invalid(f"Several entities are mirrors: {names}. Name one with --entity.")
    return found[0]


def keep_periods(
    connection: Connection, entity: str, closed: Iterable[Period], read_at: datetime
) -> None:
    periods = [f"[{start or ''},{end or ''}]" for start, end in closed]
    connection.execute(_KEEP_PERIODS, {"entity": entity, "periods": periods, "read_at": read_at})
