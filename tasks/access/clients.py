"""API clients and their credentials."""

import hashlib
import secrets
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, text

from models.defaults import DEFAULT_ENTITY
from models.errors import Invalid, NotFound, OverLimit
from models.text import checked_text, quoted
from tasks.core.caller import Caller
from tasks.core.database import AnyRow, transaction
from tasks.core.log import record
from tasks.core.runtime import Runtime

ROLES = ("read", "operate")
MAX_CLIENT_NAME_CHARS = 64  # with its ID, a name must fit an export's Updated By ID
MAX_SCOPE_IDS = 100
_UNKNOWN_ACTOR = "program"


@dataclass(frozen=True)
class Client:
    id: str
    name: str
    role: str
    entities: tuple[str, ...]
    orgs: tuple[str, ...]  # empty for the whole of each entity
    created_at: datetime | None = None
    revoked_at: datetime | None = None


# A Client, from `client c`.
CLIENT_COLUMNS = "c.id, c.name, c.role, c.entities, c.orgs, c.created_at, c.revoked_at"

_CREATE = text(f"""
    INSERT INTO client AS c (id, name, role, entities, orgs, secret_digest)
    VALUES (:id, :name, :role, CAST(:entities AS text[]), CAST(:orgs AS text[]), :digest)
    RETURNING {CLIENT_COLUMNS}
""")
_LIST = text(f"SELECT {CLIENT_COLUMNS} FROM client c ORDER BY created_at, id")
_REVOKE = text(f"""
    UPDATE client c SET revoked_at = coalesce(revoked_at, now())
    WHERE id = :given OR name = :given AND revoked_at IS NULL RETURNING {CLIENT_COLUMNS}
""")


def create_client(
    runtime: Runtime,
    name: str,
    role: str = "operate",
    entities: Sequence[str] = (),
    orgs: Sequence[str] = (),
    actor: str = _UNKNOWN_ACTOR,
) -> tuple[str, str]:
    """Return the client's ID and its secret, which cannot be read again."""
    if role not in ROLES:
        raise Invalid(f"Role {quoted(role)} is not {' or '.join(ROLES)}.")
    # Zuora's SDK insists on an ID of 36 characters and a secret of at most 42.
    client_id, secret = str(uuid.uuid4()), secrets.token_hex(20)
    values = {
        "id": client_id,
        "name": checked_text("Name", name, MAX_CLIENT_NAME_CHARS),
        "role": role,
        "entities": checked_ids("Entity", entities) or [DEFAULT_ENTITY],
        "orgs": checked_ids("Org", orgs),
        "digest": digest_of(secret),
    }
    with transaction(runtime.engine) as connection:
        _log(
            connection,
            "client.created",
            client_of(connection.execute(_CREATE, values).one()),
            actor,
        )
    return client_id, secret


def list_clients(runtime: Runtime) -> list[Client]:
    """Oldest first, revoked ones included."""
    with runtime.engine.connect() as connection:
        return [client_of(row) for row in connection.execute(_LIST)]


def revoke_client(runtime: Runtime, id_or_name: str, actor: str = _UNKNOWN_ACTOR) -> Client:
    """Its secret and all of its tokens stop working at once."""
    given = checked_text("Client", id_or_name)
    with transaction(runtime.engine) as connection:
        found = connection.execute(_REVOKE, {"given": given}).all()
        if not found:
            raise NotFound(f"No client has the ID or name {quoted(given)}.")
        if len(found) > 1:
            raise Invalid(f"Several clients are named {quoted(given)}: give the ID of one.")
        _log(connection, "client.revoked", client_of(found[0]), actor)
    return client_of(found[0])


def _log(connection: Connection, type: str, client: Client, actor: str) -> None:
    """In each of its entities' logs, which say nothing of the others."""
    for entity in client.entities:
        about = {"clientId": client.id, "name": client.name, "role": client.role}
        record(connection, Caller(actor, entity), type, **about, orgs=client.orgs)


def checked_ids(what: str, ids: Iterable[str]) -> list[str]:
    checked = sorted({checked_text(what, each) for each in ids})
    if len(checked) > MAX_SCOPE_IDS:
        raise OverLimit(f"Name at most {MAX_SCOPE_IDS} {what.lower()} IDs.")
    if listed := [each for each in checked if "," in each]:
        raise Invalid(f"{what} {quoted(listed[0])} contains a comma: name one {what.lower()}.")
    return checked


def digest_of(secret: str) -> str:
    # We make every secret, from 160 random bits, so a slow or salted hash would add nothing.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def client_of(row: AnyRow) -> Client:
    scope = tuple(row.entities), tuple(row.orgs)
    return Client(row.id, row.name, row.role, *scope, row.created_at, row.revoked_at)
