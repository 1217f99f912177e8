"""One import at a time per entity. Only imports create funds, so each then sees them all."""

from collections.abc import Sequence

from sqlalchemy import Connection, text

from models.errors import BreaksRule
from models.text import quoted

_LOCK = text(f"""
    SELECT pg_advisory_xact_lock({0x66756E64}, hashtext(entity))
    FROM (SELECT DISTINCT unnest(CAST(:entities AS text[])) AS entity ORDER BY 1) AS entities
""")
_MIRROR = text("SELECT min(id) FROM entity WHERE mirror AND id = ANY(CAST(:entities AS text[]))")


def lock_entities(connection: Connection, entities: Sequence[str]) -> None:
    connection.execute(_LOCK, {"entities": list(entities)})


def refuse_mirrors(connection: Connection, entities: Sequence[str]) -> None:
    if mirror := connection.scalar(_MIRROR, {"entities": list(entities)}):
        raise BreaksRule(
            f"Entity {quoted(mirror)} mirrors a Zuora tenant, so its funds come only from there. "
            "Run `fundsweep tenant sync`, or import into another entity."
        )
