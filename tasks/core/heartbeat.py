"""Which workers and schedulers are alive, as far as PostgreSQL has heard."""

import os
import socket
from datetime import datetime
from typing import Literal, NamedTuple

from sqlalchemy import Connection, Engine, text

Role = Literal["worker", "scheduler", "api"]

BEAT_SECONDS = 3
_SILENT_SECONDS = 10

_BEAT = text("""
    INSERT INTO heartbeat (role, name) VALUES (:role, :name)
    ON CONFLICT (role, name) DO UPDATE SET seen_at = now()
""")
_SIGN_OFF = text("DELETE FROM heartbeat WHERE role = :role AND name = :name")
_FORGET = text("DELETE FROM heartbeat WHERE seen_at < now() - interval '1 day'")
_LAST = text("SELECT max(seen_at) FROM heartbeat WHERE name = :name")
_SEEN = text(f"""
    SELECT count(*) FILTER (WHERE seen_at > now() - interval '{_SILENT_SECONDS} seconds'),
        max(seen_at)
    FROM heartbeat WHERE role = :role AND (CAST(:host AS text) IS NULL OR starts_with(name, :host))
""")


class Liveness(NamedTuple):
    alive: int
    last_seen_at: datetime | None


def beat(connection: Connection, role: Role) -> None:
    connection.execute(_BEAT, {"role": role, "name": _own_name()})


def sign_off(connection: Connection, role: Role) -> None:
    connection.execute(_SIGN_OFF, {"role": role, "name": _own_name()})


def forget_the_dead(connection: Connection) -> None:
    connection.execute(_FORGET)


def liveness(engine: Engine, role: Role, *, this_host: bool = False) -> Liveness:
    host = f"{socket.gethostname()}/" if this_host else None
    with engine.connect() as connection:
        return Liveness._make(connection.execute(_SEEN, {"role": role, "host": host}).one())


def last_beat(connection: Connection, pid: int) -> datetime | None:
    """Of another process on this host."""
    seen_at: datetime | None = connection.scalar(_LAST, {"name": f"{socket.gethostname()}/{pid}"})
    return seen_at


def _own_name() -> str:
    return f"{socket.gethostname()}/{os.getpid()}"
