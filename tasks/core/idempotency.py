"""Doing a request once, however often it arrives with the same key."""

import hashlib
from collections.abc import Callable
from typing import TypeVar

import msgspec
from sqlalchemy import Connection, text

from models.errors import KeyReused
from models.text import checked_text
from tasks.core.caller import Caller

MAX_KEY_CHARS = 255
KEPT_DAYS = 7

_Reply = TypeVar("_Reply")

# A twin that arrives at the same moment waits here until the first commits or rolls back.
# The age is checked here too, since no scheduler may have run to clear an old key away.
_RESERVE = text(f"""
    INSERT INTO idempotency_key AS k (owner, key, fingerprint) VALUES (:owner, :key, :fingerprint)
    ON CONFLICT (owner, key) DO UPDATE SET fingerprint = :fingerprint, created_at = now()
    WHERE k.created_at < now() - interval '{KEPT_DAYS} days'
    RETURNING key
""")
_RECALL = text("SELECT fingerprint, reply FROM idempotency_key WHERE owner = :owner AND key = :key")
_REMEMBER = text("UPDATE idempotency_key SET reply = :reply WHERE owner = :owner AND key = :key")
_FORGET = text(f"""
    DELETE FROM idempotency_key WHERE (owner, key) IN (
        SELECT owner, key FROM idempotency_key
        WHERE created_at < now() - interval '{KEPT_DAYS} days'
        ORDER BY created_at LIMIT 1000 FOR UPDATE SKIP LOCKED)
""")


def once(
    connection: Connection,
    caller: Caller,
    request: object,
    act: Callable[[], _Reply],
    reply_type: type[_Reply],
) -> _Reply:
    """Return `act()`, or what it returned the first time. The key commits with the act."""
    if caller.idempotency_key is None:
        return act()
    whole_request = msgspec.json.encode([request, caller.entity, sorted(caller.orgs or ())])
    values = {
        "owner": caller.client_id or "cli",
        "key": checked_text("Idempotency key", caller.idempotency_key, MAX_KEY_CHARS),
        "fingerprint": hashlib.sha256(whole_request).hexdigest(),
    }
    if connection.scalar(_RESERVE, values) is None:
        fingerprint, stored = connection.execute(_RECALL, values).one()
        if fingerprint != values["fingerprint"]:
            raise KeyReused("This idempotency key was already used for a different request.")
        return msgspec.json.decode(stored, type=reply_type)
    reply = act()
    connection.execute(_REMEMBER, values | {"reply": msgspec.json.encode(reply).decode()})
    return reply


def forget_old_keys(connection: Connection) -> None:
    connection.execute(_FORGET)
