"""Trying each kind of read, and making an entity the tenant's mirror."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from sqlalchemy import Connection, text

from models.defaults import DEFAULT_ENTITY
from models.errors import BreaksRule, Forbidden, Invalid, Refused, Unavailable
from models.text import count_of, quoted
from tasks.core.caller import Caller
from tasks.core.database import database_now, transaction
from tasks.core.log import record
from tasks.core.runtime import Runtime
from tasks.ledger.importing.locks import lock_entities
from tasks.tenant.client import (
    BY_ID,
    FUNDS,
    LARGE_PAGE,
    SUBSCRIPTIONS,
    TRANSACTIONS,
    AtHand,
    Client,
    Document,
    any_of,
    since,
)
from tasks.tenant.funds import subscription_of
from tasks.tenant.link import Link, Period, bare, keep_periods, links
from tasks.tenant.wire import Denied

_PATIENCE_SECONDS = 60
_GLANCE_SECONDS = 3
_NOBODY = "0" * 32  # an ID to ask for, where the tenant has no fund yet

_HAS_FUNDS = text("SELECT FROM prepaid_balance WHERE entity = :entity AND id IS NOT NULL LIMIT 1")
_TAKE_TURN = text("LOCK tenant IN SHARE ROW EXCLUSIVE MODE")
_CONNECT = text("""
    WITH mirror AS (
        INSERT INTO entity (id, mirror) VALUES (:entity, true)
        ON CONFLICT (id) DO UPDATE SET mirror = true, tenant_writes = false)
    INSERT INTO tenant (
        entity, url, zuora_entity, identity, page_size, connected_by, closed_periods)
    VALUES (:entity, :url, :zuora_entity, CAST(:identity AS text[]), :page_size, :actor, '{}')
""")
_NAME_ENTITY = text("UPDATE tenant SET zuora_entity = :zuora_entity WHERE entity = :entity")


class Check(NamedTuple):
    name: str
    ok: bool
    detail: str


class Connected(NamedTuple):
    entity: str
    new: bool
    checks: list[Check]


class _Trial:
    """It raises if it gets no token, or no answer. Each read that is refused is a failed check."""

    def __init__(self, runtime: Runtime, link: Link) -> None:
        self.client = Client(runtime, link, AtHand(_PATIENCE_SECONDS), "connect", call_seconds=30)
        self.grant = self.client.grant()
        self.closed: list[Period] = []
        self._fund: Document = {}
        reads: dict[str, Callable[[], str]] = {
            "funds": self._funds,
            "subscriptions": self._subscriptions,
            "transactions": self._transactions,
            "accounting periods": self._periods,
        }
        self.checks = [Check("token", True, f"API user {self.grant.user or 'unknown'}")]
        for name, read in reads.items():
            try:
                self.checks.append(Check(name, True, read()))
            except Denied as error:
                self.checks.append(Check(name, False, str(error)))

    def _funds(self) -> str:
        funds, _ = self.client.page(FUNDS, [BY_ID], None)
        self._fund = next(filter(subscription_of, funds), {})
        return f"{self.client.page_size} to a page" if funds else "none yet"

    def _subscriptions(self) -> str:
        self.client.by_id(SUBSCRIPTIONS, [subscription_of(self._fund) or _NOBODY])
        return "readable"

    def _transactions(self) -> str:
        fund = any_of("fundid", [str(self._fund.get("id", _NOBODY))])
        query = [fund, since("createddate", self.client.now()), BY_ID]
        self.client.page(TRANSACTIONS, query, None)
        return "readable"

    def _periods(self) -> str:
        self.closed = self.client.closed_periods()
        return f"{len(self.closed):,} closed"


def probe(runtime: Runtime) -> list[Check]:
    """For each mirror, or else for the settings alone. It raises nothing of the tenant's."""
    with runtime.engine.connect() as connection:
        found = links(connection)
    checks = []
    for link in found or ([_new_link(runtime, "", None)] if runtime.zuora else []):
        try:
            some = _Trial(runtime, link).checks
        except (Refused, Unavailable) as error:
            some = [Check("connection", False, str(error))]
        of = f" of {link.entity}" if found[1:] else ""
        checks += [each._replace(name=f"tenant {each.name}{of}") for each in some]
    return checks


def require_access(runtime: Runtime, entity: str) -> None:
    """Refuse wrong settings before work is accepted. An outage is for the workers to wait out."""
    with runtime.engine.connect() as connection:
        link = links(connection, entity)[0]
    with suppress(Unavailable):
        Client(runtime, link, AtHand(0), "check", call_seconds=_GLANCE_SECONDS).grant()


def connect(runtime: Runtime, caller: Caller, zuora_entity: str | None = None) -> Connected:
    """Nothing changes unless every read works. For a mirror, it only tries them again."""
    if zuora_entity is not None and not (zuora_entity.isascii() and bare(zuora_entity).isalnum()):
        raise Invalid(f"--zuora-entity {quoted(zuora_entity)} is not one entity's ID.")
    with runtime.engine.connect() as connection:
        mirrors = links(connection, caller.entity)
        entity = caller.entity or (mirrors[0].entity if len(mirrors) == 1 else DEFAULT_ENTITY)
        known = next((each for each in mirrors if each.entity == entity), None)
        if caller.orgs is not None or (caller.client_id and not known):
            raise Forbidden(
                "Connecting gives an entity the server's own access to the tenant, so only "
                "`fundsweep tenant connect` can do it. A whole entity's client can then try it."
            )
        if not known:
            _require_empty(connection, entity)
    link = known or _new_link(runtime, entity, zuora_entity)
    if zuora_entity and not link.is_among([zuora_entity]):
        raise BreaksRule(f"Entity {quoted(entity)} already mirrors another Zuora entity.")
    link = link._replace(zuora_entity=zuora_entity or link.zuora_entity)
    trial = _Trial(runtime, link)
    _require_success(link, trial)
    with transaction(runtime.engine, lock_seconds=_PATIENCE_SECONDS) as connection:
        if known:
            connection.execute(_NAME_ENTITY, {"entity": entity, "zuora_entity": link.zuora_entity})
        else:
            identity = [zuora_entity] if zuora_entity else trial.grant.entities
            link = link._replace(identity=identity, page_size=trial.client.page_size)
            _make_mirror(connection, replace(caller, entity=entity), link)
        keep_periods(connection, entity, trial.closed, database_now(connection))
    return Connected(entity, not known, trial.checks)


def _new_link(runtime: Runtime, entity: str, zuora_entity: str | None) -> Link:
    if runtime.zuora is None:
        raise Invalid(
            "No tenant is set. Set FUNDSWEEP_ZUORA_URL, FUNDSWEEP_ZUORA_CLIENT_ID and "
            "FUNDSWEEP_ZUORA_CLIENT_SECRET."
        )
    return Link(entity, runtime.zuora.url, zuora_entity, [], LARGE_PAGE)


def _require_success(link: Link, trial: _Trial) -> None:
    entities, given = trial.grant.entities, link.zuora_entity
    listed = ", ".join(entities)
    if given and entities and bare(given) not in map(bare, entities):
        raise BreaksRule(f"The API user has no entity {quoted(given)}. It has {listed}.")
    if failed := [each for each in trial.checks if not each.ok]:
        works = ", ".join(each.name for each in trial.checks if each.ok)
        lines = [
            f"Nothing was changed: {count_of(len(failed), 'read')} failed. These work: {works}."
        ]
        lines += [each.detail for each in failed]
        if entities[1:] and not given:
            lines.append(f"The API user has several entities. Give --zuora-entity: {listed}.")
        raise BreaksRule("\n".join(lines))


def _require_empty(connection: Connection, entity: str) -> None:
    if connection.execute(_HAS_FUNDS, {"entity": entity}).first() is not None:
        raise BreaksRule(
            f"Entity {quoted(entity)} has funds of its own, and a mirror has only the tenant's. "
            "Name a new entity with --entity."
        )


def _make_mirror(connection: Connection, caller: Caller, link: Link) -> None:
    lock_entities(connection, [link.entity])
    connection.execute(_TAKE_TURN)
    _require_empty(connection, link.entity)
    for other in links(connection):
        if other.entity == link.entity or (other.url == link.url and other.is_among(link.identity)):
            raise BreaksRule(
                f"Entity {quoted(other.entity)} is already a mirror of this tenant. "
                "A second would count its funds twice."
            )
    connection.execute(_CONNECT, {**link._asdict(), "actor": caller.actor})
    record(connection, caller, "tenant.connected", url=link.url, zuoraEntity=link.zuora_entity)
