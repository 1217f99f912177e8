"""Signing in: trading credentials for a token, within a rate limit, and checking tokens."""

import hmac
import ipaddress
import re
import secrets
import uuid
from dataclasses import dataclass, field, replace
from datetime import datetime

from sqlalchemy import Connection, text

from models.errors import OverLimit, Refused
from models.text import text_fault
from tasks.access.clients import CLIENT_COLUMNS, Client, client_of, digest_of
from tasks.core.database import AnyRow, transaction
from tasks.core.runtime import Runtime

TOKEN_SECONDS = 3_600

# Both are per source, so a stranger elsewhere locks nobody out. The first is the tighter, so that
# one job with a stale secret does not lock out its neighbours either.
MAX_FAILURES_PER_CLIENT = 10
MAX_FAILURES_PER_SOURCE = 100
FAILURE_WINDOW_SECONDS = 60

# Added to a token before it is digested, this marks one that may only read.
_READ_ONLY = " read"

_LOCK_CLASS = 0x7369676E
_TOKEN = re.compile(r"([0-9a-f]{32})[0-9a-f]{40}")  # its jti, then its secret part


class Unauthenticated(Refused):
    """Wrong credentials, or a token that is missing, expired or revoked."""

    code = "50000011"


class TooManyFailures(OverLimit):
    """Sign-ins from this source are paused, for `FAILURE_WINDOW_SECONDS` at most."""


@dataclass(frozen=True)
class Token:
    text: str = field(repr=False)
    expires_at: datetime
    jti: str
    client: Client


_WINDOW = f"now() - interval '{FAILURE_WINDOW_SECONDS} seconds'"
_BY_ID = text(f"""
    SELECT {CLIENT_COLUMNS}, secret_digest AS digest FROM client c
    WHERE id = :id AND revoked_at IS NULL
""")
_BY_TOKEN = text(f"""
    SELECT {CLIENT_COLUMNS}, t.digest FROM access_token t JOIN client c ON c.id = t.client_id
    WHERE t.jti = :jti AND t.expires_at > now() AND c.revoked_at IS NULL
""")
_ISSUE = text(f"""
    INSERT INTO access_token (jti, client_id, digest, expires_at)
    VALUES (:jti, :client_id, :digest, now() + interval '{TOKEN_SECONDS} seconds')
    RETURNING expires_at
""")
_SIGN_OUT = text("DELETE FROM access_token WHERE jti = :jti AND digest = ANY(:digests)")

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


def sign_in(
    runtime: Runtime, client_id: str, secret: str, source: str, *, read_only: bool = False
) -> Token:
    """Trade credentials for a token. `source` is the peer's address."""
    attempt = {"source": _network(source), "client": digest_of(client_id)}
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
            return _issue(connection, client, read_only)
        connection.execute(_FAIL, attempt)
    raise Unauthenticated("The client ID or secret is wrong, or the client is revoked.")


def authenticate(runtime: Runtime, token: str) -> Client:
    """Asks the database every time, so that revoking takes effect at once."""
    if parts := _TOKEN.fullmatch(token):
        with runtime.engine.connect() as connection:
            row = connection.execute(_BY_TOKEN, {"jti": parts[1]}).first()
        if client := _proven(row, token):
            return client
        if client := _proven(row, token + _READ_ONLY):
            return replace(client, role="read")
    raise Unauthenticated("The token is unknown, expired or revoked. Get one from /oauth/token.")


def sign_out(runtime: Runtime, token: str) -> None:
    if parts := _TOKEN.fullmatch(token):
        with runtime.engine.connect() as connection:
            digests = [digest_of(token), digest_of(token + _READ_ONLY)]
            connection.execute(_SIGN_OUT, {"jti": parts[1], "digests": digests})


def _issue(connection: Connection, client: Client, read_only: bool) -> Token:
    jti = uuid.uuid4().hex
    token = jti + secrets.token_hex(20)
    digest = digest_of(token + _READ_ONLY if read_only else token)
    values = {"jti": jti, "client_id": client.id, "digest": digest}
    client = replace(client, role="read") if read_only else client
    return Token(token, connection.execute(_ISSUE, values).scalar_one(), jti, client)


def _proven(row: AnyRow | None, secret: str) -> Client | None:
    matches = hmac.compare_digest(digest_of(secret), row.digest if row else "-" * 64)
    return client_of(row) if row and matches else None


def _network(source: str) -> str:
    """One IPv6 subscriber has a whole /64 to send from."""
    try:
        address = ipaddress.IPv6Address(source)
    except ValueError:
        return "unknown" if text_fault(source) else source
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))
