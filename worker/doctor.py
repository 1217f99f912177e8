"""The settings in force, and a check of each part of a deployment. A failure stops no other."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack
from typing import NamedTuple
from urllib.parse import urlsplit

from sqlalchemy import text
from sqlalchemy.exc import SQLAlchemyError

from models.errors import Unavailable
from tasks.core.database import server_words, transaction, unavailable_cause
from tasks.core.examine import Finding, check, examine_broker, examine_database, examine_schema
from tasks.core.heartbeat import liveness
from tasks.tenant.connect import probe
from worker.logs import without_secrets
from worker.session import Session, reach_servers
from worker.settings import Settings, unknown_variables, variable

# Those whose failure is "a server is unreachable or not migrated".
SERVER_CHECKS = ("store", "database", "schema", "broker")

_SCHEDULE_IS_ON = text("SELECT EXISTS (SELECT FROM entity WHERE next_sweep_at IS NOT NULL)")


class Setting(NamedTuple):
    name: str
    value: str | None
    source: str


def settings_in_force(settings: Settings) -> list[Setting]:
    variables = {name.upper() for name, value in os.environ.items() if value}

    def source(name: str) -> str:
        if name not in settings.model_fields_set:
            return "default"
        spellings = {variable(name), *([name.upper()] if name == "forwarded_allow_ips" else [])}
        return "environment" if spellings & variables else ".env"

    return [Setting(variable(name), _shown(name, value), source(name)) for name, value in settings]


def examine(settings: Settings) -> Iterator[Finding]:
    for warning in unknown_variables():
        yield Finding("settings", "warning", warning, "Correct its name, or unset it.")
    with ExitStack() as stack:
        try:
            session = stack.enter_context(reach_servers(settings))
        except Unavailable as error:
            remedy = "Put that right, or set FUNDSWEEP_DATABASE_URL and FUNDSWEEP_BROKER_URL."
            yield Finding("store", "failed", str(error), remedy)
            return
        database = list(_database(session, embedded=settings.database_url is None))
        yield from database
        yield examine_broker(session.runtime.broker)
        if any(each[:2] == ("schema", "ok") for each in database):
            yield from _roles(session)
            yield from _tenant(session)


def _database(session: Session, *, embedded: bool) -> Iterator[Finding]:
    name, remedy = "database", "Start the server, or correct FUNDSWEEP_DATABASE_URL."
    try:
        with transaction(session.runtime.engine) as connection:
            yield from examine_database(connection)
            name, remedy = "schema", "Put that right, and run `fundsweep doctor` again."
            yield examine_schema(connection, migrates_itself=embedded)
    except Unavailable as error:
        yield Finding(name, "failed", str(error), remedy)
    except SQLAlchemyError as error:
        yield Finding(name, "failed", without_secrets(server_words(error)), remedy)


def _roles(session: Session) -> Iterator[Finding]:
    engine = session.runtime.engine
    try:
        with engine.connect() as connection:
            scheduled = connection.scalar(_SCHEDULE_IS_ON)
        alive = {role: liveness(engine, role).alive for role in ("worker", "scheduler")}
    except SQLAlchemyError as error:
        cause = unavailable_cause(error) or server_words(error)
        yield Finding("worker", "failed", cause, "Put the database right first.")
        return
    for role, count in alive.items():
        if count or not session.must_bring_worker():
            remedy = f"Start `fundsweep {role}`. If one runs, see its log and its two URLs."
            yield check(role, count, f"Alive: {count}.", remedy)
        else:
            remedy = "The schedule is on, and sweeps run only under `fundsweep serve`."
            found = "None runs. A command stands in while it waits."
            yield check(role, role == "worker" or not scheduled, found, remedy, "warning")


def _tenant(session: Session) -> Iterator[Finding]:
    try:
        checks = probe(session.runtime)
    except SQLAlchemyError as error:
        cause = unavailable_cause(error) or server_words(error)
        yield Finding("tenant", "failed", cause, "Put the database right first.")
        return
    for each in checks:
        yield check(each.name, each.ok, each.detail, "See docs/tenant.md.")


def _shown(name: str, value: object) -> str | None:
    if value is None or value == "":
        return None
    if name.endswith("_secret"):
        return "***"
    if name == "webhook_url":  # its path may be the secret
        parts = urlsplit(str(value))
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}/***"
    if name.endswith("_url"):
        plain = re.sub(r"([?&]\w*(?:password|secret|_key)=)[^&]*", r"\1***", str(value))
        return re.sub(r"(://[^:]*:).*@", r"\1***@", plain, flags=re.DOTALL)
    return str(value).lower() if isinstance(value, bool) else str(value)
