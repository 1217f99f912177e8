"""Checking a database and a broker for all that we need of them. Nothing is changed."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, text

from models.migrations import known_revisions
from models.tables import Base
from tasks.core.broker import Broker
from tasks.core.migrate import revision_of

OLDEST_POSTGRES = 15

Status = Literal["ok", "warning", "failed"]


class Finding(NamedTuple):
    name: str
    status: Status
    detail: str
    remedy: str | None = None


_FACTS = text("""
    SELECT quote_ident(current_user) AS role, quote_ident(current_database()) AS database,
        quote_ident(current_schema()) AS schema,
        CAST(current_setting('server_version_num') AS int) / 10000 AS major,
        current_setting('server_encoding') AS encoding,
        current_setting('transaction_read_only') = 'off' AS writable,
        current_setting('fsync') AS fsync, current_setting('full_page_writes') AS full_pages,
        current_setting('synchronous_commit') AS commit,
        current_setting('synchronous_standby_names') <> '' AS waits,
        (SELECT count(*) FROM pg_stat_replication) AS standbys,
        has_database_privilege(current_database(), 'TEMP') AS may_temp,
        has_schema_privilege(current_schema(), 'CREATE') AS may_create
""")
_DENIED = text("""
    WITH ours AS (SELECT to_regclass(unnest(CAST(:tables AS text[]))) AS name)
    SELECT
        EXISTS (
            SELECT FROM ours, unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS needed
            WHERE NOT has_table_privilege(name, needed))
        OR EXISTS (
            SELECT FROM ours JOIN pg_depend ON refobjid = name JOIN pg_rewrite r ON r.oid = objid
            WHERE NOT has_table_privilege(r.ev_class, 'SELECT')),
        EXISTS (
            SELECT FROM ours JOIN pg_depend ON refobjid = name JOIN pg_class c ON c.oid = objid
            WHERE CASE WHEN relkind = 'S' THEN NOT has_sequence_privilege(c.oid, 'USAGE') END)
""")


def check(
    name: str, passed: object, detail: str, remedy: str, otherwise: Status = "failed"
) -> Finding:
    return Finding(name, "ok", detail) if passed else Finding(name, otherwise, detail, remedy)


def examine_database(connection: Connection) -> Iterator[Finding]:
    facts = connection.execute(_FACTS).one()
    found = f"PostgreSQL {facts.major}, database {facts.database}, role {facts.role}."
    newer = f"Move the ledger to PostgreSQL {OLDEST_POSTGRES} or later."
    yield check("database", facts.major >= OLDEST_POSTGRES, found, newer)
    yield check(
        "primary",
        facts.writable,
        "It takes writes." if facts.writable else "It is read-only.",
        "Point FUNDSWEEP_DATABASE_URL at the primary, or turn default_transaction_read_only off.",
    )
    yield check(
        "encoding",
        facts.encoding == "UTF8",
        f"{facts.encoding}.",
        "Use `fundsweep backup` and `restore` to move to a database made with ENCODING 'UTF8'.",
    )
    yield from _durability(facts)
    yield _rights(connection, facts)


def examine_schema(connection: Connection, *, migrates_itself: bool) -> Finding:
    revision, known = revision_of(connection), known_revisions()
    if revision and revision not in known[:-1]:
        return Finding("schema", "ok", f"Revision {revision}.")
    found = f"Revision {revision}, of {known[-1]}." if revision else "There is no ledger here yet."
    if migrates_itself:
        return Finding("schema", "warning", found, "The next command sees to that by itself.")
    return Finding("schema", "failed", found, "Run `fundsweep migrate`.")


def examine_broker(broker: Broker) -> Finding:
    fault = broker.fault()
    remedy = "Start a Redis or Valkey that takes writes, and name it in FUNDSWEEP_BROKER_URL."
    return check("broker", not fault, fault or "It takes messages.", remedy)


def _durability(facts: Any) -> Iterator[Finding]:
    turn_on = "Set {} = on for the server, or a crash can {}."
    lost = turn_on.format("fsync", "corrupt the ledger")
    yield check("fsync", facts.fsync == "on", f"fsync is {facts.fsync}.", lost)
    if facts.full_pages != "on":
        torn = turn_on.format("full_page_writes", "corrupt it, unless the storage tears no page")
        yield Finding("full_page_writes", "warning", "full_page_writes is off.", torn)
    yield check(
        "synchronous_commit",
        facts.commit != "off",
        f"synchronous_commit is {facts.commit}.",
        f"Run ALTER ROLE {facts.role} SET synchronous_commit = on, or a crash loses accepted work.",
    )
    waits = facts.waits and facts.commit not in ("off", "local")
    if waits:
        yield check(
            "standby",
            facts.standbys,
            f"Commits wait for a standby. Connected: {facts.standbys}.",
            "Start the standby, or clear synchronous_standby_names: until then, writes hang.",
        )
    elif facts.standbys:
        remedy = "If you fail over to it, name it in synchronous_standby_names, or work is lost."
        yield Finding("standby", "warning", "Commits do not wait for the standby.", remedy)


def _rights(connection: Connection, facts: Any) -> Finding:
    tables = [*Base.metadata.tables, "alembic_version"]
    no_tables, no_sequences = connection.execute(_DENIED, {"tables": tables}).one()
    schema, everything = facts.schema or "public", "SELECT, INSERT, UPDATE, DELETE"
    unmade = connection.scalar(text("SELECT to_regclass('alembic_version') IS NULL"))
    needs = {
        f"TEMP ON DATABASE {facts.database}": not facts.may_temp,
        f"USAGE, CREATE ON SCHEMA {schema}": unmade and not facts.may_create,
        f"{everything} ON ALL TABLES IN SCHEMA {schema}": no_tables,
        f"USAGE ON ALL SEQUENCES IN SCHEMA {schema}": no_sequences,
    }
    grants = [f"GRANT {right} TO {facts.role};" for right, lacking in needs.items() if lacking]
    found = "The role lacks rights." if grants else "The role has the rights that it needs."
    return check("rights", not grants, found, f"As the owner, run: {' '.join(grants)}")
