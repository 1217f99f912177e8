"""Which processes are a mirror's, and what a mirror refuses.

A process that reaches a tenant has exactly one entity, and one for several entities reaches none.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from sqlalchemy import Connection, text

from models.errors import BreaksRule, Invalid
from models.outcome import Terms
from models.text import quoted
from tasks.core.caller import Caller
from tasks.core.runtime import Runtime


def outside_mirrors(alias: str) -> str:
    """A condition on a prepaid balance or a fund profile, for a process of `:entity`."""
    return (
        f"(CAST(:entity AS text) IS NOT NULL"
        f" OR {alias}.entity <> ALL(ARRAY(SELECT id FROM entity WHERE mirror)))"
    )


# Whether the last day of `fund f`, of `prepaid_balance b`, is in its tenant's closed periods.
IN_CLOSED_PERIOD = """(EXISTS (SELECT FROM tenant) AND (
    SELECT f.end_date - 1 <@ ANY(closed_periods) FROM tenant WHERE entity = b.entity) IS TRUE)"""

_MIRRORS = text("""
    SELECT id FROM entity WHERE mirror AND (CAST(:entity AS text) IS NULL OR id = :entity)
""")
_WITH_FUNDS = text("""
    SELECT id FROM entity e WHERE (
        SELECT true FROM prepaid_balance WHERE entity = e.id AND id IS NOT NULL
        ORDER BY org LIMIT 1)
""")
_WITH_THESE_FUNDS = text(
    "SELECT DISTINCT entity FROM fund_profile WHERE id = ANY(CAST(:ids AS text[]))"
)
_OF_PROCESS = text("""
    SELECT id FROM entity WHERE mirror AND id = (SELECT entity FROM process WHERE key = :key)
""")
_STANDING = text("""
    SELECT url, tenant_writes FROM tenant t JOIN entity e ON e.id = t.entity WHERE entity = :entity
""")
_ASK_FOR_SYNC = text("""
    INSERT INTO tenant_job (process_key, scan)
    VALUES (:key, jsonb_build_object('full', CAST(:full AS boolean)))
""")


def mirror_for(
    connection: Connection, caller: Caller, fund_ids: Collection[str] | None = None
) -> Caller | None:
    """The caller, within the mirror that its request is for. None if the request is local."""
    if not (mirrors := set(connection.scalars(_MIRRORS, caller.scope))):
        return None
    if caller.entity is not None:
        return caller
    if fund_ids is None:
        reached = mirrors | set(connection.scalars(_WITH_FUNDS))
    else:
        reached = set(connection.scalars(_WITH_THESE_FUNDS, {"ids": list(fund_ids)})) or mirrors
    if not reached & mirrors:
        return None
    if len(reached) > 1:
        raise Invalid(
            f"This reaches the entities {', '.join(map(quoted, sorted(reached)))}, and "
            f"{quoted(min(reached & mirrors))} mirrors a Zuora tenant. Name one with --entity."
        )
    return replace(caller, entity=reached.pop())


def mirror_for_named(
    connection: Connection, caller: Caller, named: Mapping[str, Terms], *, void: bool = False
) -> Caller | None:
    """`mirror_for`, unless the request is one that a mirror refuses."""
    if mirror := mirror_for(connection, caller, named):
        if void:
            raise refusal(mirror, "which has no void. Adjust the fund there, and then sync.")
        if set(named.values()) - {Terms()}:
            raise refusal(
                mirror,
                "where a repeated call could apply a part or a date twice. Deplete in full, "
                "without a quantity, an amount or a date.",
            )
    return mirror


def mirror_of(connection: Connection, caller: Caller, process_key: int) -> Caller | None:
    entity = connection.scalar(_OF_PROCESS, {"key": process_key})
    return None if entity is None else replace(caller, entity=entity)


def require_writes(connection: Connection, runtime: Runtime, mirror: Caller) -> None:
    url, writes = connection.execute(_STANDING, mirror.scope).one()
    require_settings(runtime, str(mirror.entity), url)
    if not writes:
        raise BreaksRule(
            f"Entity {quoted(mirror.entity)} is a read-only mirror of a Zuora tenant. Previews "
            "work. To deplete funds there, run `fundsweep tenant writes on`."
        )


def require_settings(runtime: Runtime, entity: str, url: str) -> None:
    if runtime.zuora is None:
        raise BreaksRule(
            f"Entity {quoted(entity)} mirrors a Zuora tenant. Set FUNDSWEEP_ZUORA_URL, "
            "FUNDSWEEP_ZUORA_CLIENT_ID and FUNDSWEEP_ZUORA_CLIENT_SECRET, for the workers too."
        )
    if runtime.zuora.url != url:
        raise BreaksRule(
            f"Entity {quoted(entity)} mirrors the tenant at {url}, and FUNDSWEEP_ZUORA_URL names "
            f"another: {runtime.zuora.url}. Use its own settings, or connect another entity."
        )


def refusal(mirror: Caller, why: str) -> BreaksRule:
    return BreaksRule(f"Entity {quoted(mirror.entity)} mirrors a Zuora tenant, {why}")


def ask_for_sync(connection: Connection, process_key: int, *, full: bool = False) -> None:
    """The process's first planning step will make it."""
    connection.execute(_ASK_FOR_SYNC, {"key": process_key, "full": full})
