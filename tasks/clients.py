"""API clients: their credentials, their tokens, and the scope that each may ask for."""

import hashlib
import hmac
import ipaddress
import re
import secrets
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy import Connection, text

from models.defaults import DEFAULT_ENTITY
from models.errors import Forbidden, Invalid, NotFound, OverLimit, Refused
from models.text import checked_text, quoted, text_fault
from tasks.caller import Caller
from tasks.database import AnyRow, transaction
from tasks.runtime import Runtime

ROLES = ("read", "operate")
TOKEN_SECONDS = 3_600
MAX_CLIENT_NAME_CHARS = 64  # with its ID, a name must fit an export's Updated By ID
MAX_SCOPE_IDS = 100

# Both are per source, so a stranger elsewhere locks nobody out. The first is the tighter, so that
# one job with a stale secret does not lock out its neighbours either.
MAX_FAILURES_PER_CLIENT = 10
MAX_FAILURES_PER_SOURCE = 100
FAILURE_WINDOW_SECONDS = 60

_LOCK_CLASS = 0x7369676E
_TOKEN = re.compile(r"([0-9a-f]{32})[0-9a-f]{40}")  # its jti, then its secret part


class Unauthenticated(Refused):
    """Wrong credentials, or a token that is missing, expired or revoked."""

    code = "50000011"


class TooManyFailures(OverLimit):
    """Sign-ins from this source are paused, for `FAILURE_WINDOW_SECONDS` at most."""


@dataclass(frozen=True)
class Client:
    id: str
    name: str
    role: str
    entities: tuple[str, ...]
    orgs: tuple[str, ...]  # empty for the whole of each entity
    created_at: datetime | None = None
    revoked_at: datetime | None = None


@dataclass(frozen=True)
class Token:
    text: str = field(repr=False)
    expires_at: datetime
    jti: str
    client: Client


_CLIENT = "c.id, c.name, c.role, c.entities, c.orgs, c.created_at, c.revoked_at"
_WINDOW = f"now() - interval '{FAILURE_WINDOW_SECONDS} seconds'"

_CREATE = text("""
    INSERT INTO client (id, name, role, entities, orgs, secret_digest)
    VALUES (:id, :name, :role, CAST(:entities AS text[]), CAST(:orgs AS text[]), :digest)
""")
_LIST = text(f"SELECT {_CLIENT} FROM client c ORDER BY created_at, id")
_REVOKE = text(f"""
    UPDATE client c SET revoked_at = coalesce(revoked_at, now())
    WHERE id = :given OR name = :given AND revoked_at IS NULL RETURNING {_CLIENT}
""")
_BY_ID = text(f"""
    SELECT {_CLIENT}, secret_digest AS digest FROM client c WHERE id = :id AND revoked_at IS NULL
""")
_BY_TOKEN = text(f"""
    SELECT {_CLIENT}, t.digest FROM access_token t JOIN client c ON c.id = t.client_id
    WHERE t.jti = :jti AND t.expires_at > now() AND c.revoked_at IS NULL
""")
_ISSUE = text(f"""
    INSERT INTO access_token (jti, client_id, digest, expires_at)
    VALUES (:jti, :client_id, :digest, now() + interval '{TOKEN_SECONDS} seconds')
    RETURNING expires_at
""")
_SIGN_OUT = text("DELETE FROM access_token WHERE jti = :jti AND digest = :digest")

# One source's attempts take turns, or a burst would all be counted as the first.
_TAKE_TURN = text(f"SELECT pg_advisory_xact_lock({_LOCK_CLASS}, hashtext(:source))")
_PAUSED = text(f"""
    SELECT count(*) >= {MAX_FAILURES_PER_SOURCE}
        OR count(*) FILTER (WHERE client_digest = :client) >= {MAX_FAILURES_PER_CLIENT}
    FROM sign_in_failure WHERE source = :source AND failed_at > {_WINDOW}
""")
_FAIL = text("INSERT INTO sign_in_failure (source, client_digest) VALUES (:source, :client)")
# A sign-in adds one row and clears up to 200, so neither table can pile up.
_FORGET = text(f"""
    WITH tokens AS (
        DELETE FROM access_token WHERE jti = ANY(ARRAY(
            SELECT jti FROM access_token WHERE expires_at < now()
            ORDER BY expires_at LIMIT 100 FOR UPDATE SKIP LOCKED)))
    DELETE FROM sign_in_failure WHERE key = ANY(ARRAY(
        SELECT key FROM sign_in_failure WHERE failed_at < {_WINDOW}
        ORDER BY failed_at LIMIT 100 FOR UPDATE SKIP LOCKED))
""")


def create_client(
    runtime: Runtime,
    name: str,
    role: str = "operate",
    entities: Sequence[str] = (),
    orgs: Sequence[str] = (),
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
        "entities": _checked_ids("Entity", entities) or [DEFAULT_ENTITY],
        "orgs": _checked_ids("Org", orgs),
        "digest": _digest(secret),
    }
    with runtime.engine.connect() as connection:
        connection.execute(_CREATE, values)
    return client_id, secret


def list_clients(runtime: Runtime) -> list[Client]:
    """Oldest first, revoked ones included."""
    with runtime.engine.connect() as connection:
        return [_client(row) for row in connection.execute(_LIST)]


def revoke_client(runtime: Runtime, id_or_name: str) -> Client:
    """Its secret and all of its tokens stop working at once."""
    given = checked_text("Client", id_or_name)
    with transaction(runtime.engine) as connection:
        found = connection.execute(_REVOKE, {"given": given}).all()
        if not found:
            raise NotFound(f"No client has the ID or name {quoted(given)}.")
        if len(found) > 1:
            raise Invalid(f"Several clients are named {quoted(given)}: give the ID of one.")
    return _client(found[0])


def sign_in(runtime: Runtime, client_id: str, secret: str, source: str) -> Token:
    """Trade credentials for a token. `source` is the peer's address."""
    attempt = {"source": _network(source), "client": _digest(client_id)}
    with transaction(runtime.engine) as connection:
        connection.execute(_TAKE_TURN, attempt)
        if connection.scalar(_PAUSED, attempt):
            raise TooManyFailures(
                "Too many failed sign-ins from this address. "
                f"Try again in {FAILURE_WINDOW_SECONDS} seconds."
            )
        connection.execute(_FORGET)
        row = connection.execute(_BY_ID, {"id": "" if text_fault(client_id) else client_id}).first()
        if client := _proven(row, secret):
            return _issue(connection, client)
        connection.execute(_FAIL, attempt)
    raise Unauthenticated("The client ID or secret is wrong, or the client is revoked.")


def authenticate(runtime: Runtime, token: str) -> Client:
    """Asks the database every time, so that revoking takes effect at once."""
    if parts := _TOKEN.fullmatch(token):
        with runtime.engine.connect() as connection:
            row = connection.execute(_BY_TOKEN, {"jti": parts[1]}).first()
        if client := _proven(row, token):
            return client
    raise Unauthenticated("The token is unknown, expired or revoked. Get one from /oauth/token.")


def sign_out(runtime: Runtime, token: str) -> None:
    if parts := _TOKEN.fullmatch(token):
        with runtime.engine.connect() as connection:
            connection.execute(_SIGN_OUT, {"jti": parts[1], "digest": _digest(token)})


def caller_for(
    client: Client,
    entity: str | None = None,
    orgs: Sequence[str] | None = None,
    *,
    track_id: str | None = None,
    idempotency_key: str | None = None,
) -> Caller:
    """The client at work in one of its entities, and in some or all of its orgs."""
    if entity is None and len(client.entities) > 1:
        raise Invalid("This client has several entities: name one in Zuora-Entity-Ids.")
    [entity] = client.entities if entity is None else _checked_ids("Entity", [entity])
    if entity not in client.entities:
        raise Forbidden(f"This client has no access to entity {quoted(entity)}.")
    asked = _checked_ids("Org", orgs or ())
    if client.orgs and (lacking := [org for org in asked if org not in client.orgs]):
        raise Forbidden(f"This client has no access to org {quoted(lacking[0])}.")
    return Caller(
        actor=f"{client.name} ({client.id})",
        entity=entity,
        orgs=tuple(asked) or client.orgs or None,
        client_id=client.id,
        track_id=track_id,
        idempotency_key=idempotency_key,
    )


def require_operate(client: Client) -> None:
    if client.role != "operate":
        raise Forbidden("This client may only read. Changes need a client with the role operate.")


def _checked_ids(what: str, ids: Iterable[str]) -> list[str]:
    checked = sorted({checked_text(what, each) for each in ids})
    if len(checked) > MAX_SCOPE_IDS:
        raise OverLimit(f"Name at most {MAX_SCOPE_IDS} {what.lower()} IDs.")
    if listed := [each for each in checked if "," in each]:
        raise Invalid(f"{what} {quoted(listed[0])} contains a comma: name one {what.lower()}.")
    return checked


def _issue(connection: Connection, client: Client) -> Token:
    jti = uuid.uuid4().hex
    token = jti + secrets.token_hex(20)
    values = {"jti": jti, "client_id": client.id, "digest": _digest(token)}
    return Token(token, connection.execute(_ISSUE, values).scalar_one(), jti, client)


def _proven(row: AnyRow | None, secret: str) -> Client | None:
    matches = hmac.compare_digest(_digest(secret), row.digest if row else "-" * 64)
    return _client(row) if row and matches else None


def _digest(secret: str) -> str:
    # We make every secret, from 160 random bits, so a slow or salted hash would add nothing.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _network(source: str) -> str:
    """One IPv6 subscriber has a whole /64 to send from."""
    try:
        address = ipaddress.IPv6Address(source)
    except ValueError:
        return "unknown" if text_fault(source) else source
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))


def _client(row: AnyRow) -> Client:
    scope = tuple(row.entities), tuple(row.orgs)
    return Client(row.id, row.name, row.role, *scope, row.created_at, row.revoked_at)
