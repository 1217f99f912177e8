"""Who may call the tenant now: only so many calls over all processes, and none in a pause."""

import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from sqlalchemy import text
from sqlalchemy.exc import SQLAlchemyError

from tasks.core.database import direct
from tasks.core.runtime import Runtime

# A slot that another process frees is found by asking again.
_POLL_SECONDS = 0.02

# A slot that a crash of PostgreSQL loses would have expired anyway, so no commit waits for disk.
_UNSYNCED = "(SELECT set_config('synchronous_commit', 'off', true)) = 'off'"
_TAKE = text(f"""
    WITH pause AS (
        SELECT date_part('epoch', until - now()) AS seconds, limited, cause
        FROM tenant_pause WHERE url = :url
    ), taken AS (
        INSERT INTO tenant_slot AS s (number, holder, expires_at)
        SELECT n, :holder, now() + make_interval(secs => :lease_seconds)
        FROM generate_series(1, CAST(:limit AS int)) AS n
        WHERE NOT EXISTS (SELECT FROM pause WHERE seconds > 0) AND {_UNSYNCED}
            AND NOT EXISTS (SELECT FROM tenant_slot WHERE number = n AND expires_at > now())
        ORDER BY random() LIMIT 1
        ON CONFLICT (number) DO UPDATE
        SET holder = excluded.holder, expires_at = excluded.expires_at
        WHERE s.expires_at <= now()
        RETURNING number)
    SELECT EXISTS (TABLE taken), seconds, limited, cause
    FROM (SELECT) AS one LEFT JOIN pause ON true
""")
_RENEW = text(f"""
    UPDATE tenant_slot SET expires_at = now() + make_interval(secs => :lease_seconds)
    WHERE holder = ANY(CAST(:holders AS text[])) AND {_UNSYNCED}
""")
_FREE = text(f"UPDATE tenant_slot SET expires_at = now() WHERE holder = :holder AND {_UNSYNCED}")
_PAUSE = text("""
    INSERT INTO tenant_pause AS p (url, until, limited, cause)
    VALUES (:url, now() + make_interval(secs => :seconds), :limited, :cause)
    ON CONFLICT (url) DO UPDATE
    SET until = excluded.until, limited = excluded.limited, cause = excluded.cause
    WHERE p.until < excluded.until
""")
_END_PAUSE = text("DELETE FROM tenant_pause WHERE url = :url AND until <= now()")


class Place(NamedTuple):
    """In the line for a slot. The least goes first."""

    rank: int
    since: float = 0  # of the caller's work, so that batches end in turn and not all at once


class Paused(Exception):
    """The call was not made, or was turned away unread."""

    def __init__(self, seconds: float, cause: str, *, limited: bool) -> None:
        super().__init__(cause)
        self.seconds, self.limited = seconds, limited


class Gate:
    """One per process. Of its waiting threads, only the first in line asks PostgreSQL."""

    def __init__(self, runtime: Runtime) -> None:
        assert runtime.zuora is not None
        self._engine, self._url = runtime.engine, runtime.zuora.url
        self._limits = {"limit": runtime.zuora.concurrency, "lease_seconds": runtime.lease_seconds}
        self._changed = threading.Condition()
        self._line: set[tuple[Place, str]] = set()
        self._holders: set[str] = set()
        self._after_pause = False
        self._renewal = Renewal(runtime.lease_seconds / 3, self._renew)

    @contextmanager
    def slot(self, place: Place, check: Callable[[], None]) -> Iterator[None]:
        """`check` may raise, to leave the line."""
        holder = uuid.uuid4().hex
        self._take(holder, place, check)
        self._renewal.start()
        try:
            yield
        finally:
            # An error here would lose the reply, and the lease ends by itself.
            with suppress(SQLAlchemyError), self._engine.connect() as connection:
                direct(connection, _FREE, holder=holder)
            with self._changed:
                self._holders.discard(holder)
                self._changed.notify_all()

    def pause(self, seconds: float, cause: str, *, limited: bool) -> Paused:
        values = {"url": self._url, "seconds": seconds, "limited": limited, "cause": cause}
        with self._engine.connect() as connection:
            connection.execute(_PAUSE, values)
        return Paused(seconds, cause, limited=limited)

    def note_success(self) -> None:
        if self._after_pause:
            with suppress(SQLAlchemyError), self._engine.connect() as connection:
                connection.execute(_END_PAUSE, {"url": self._url})

    def _take(self, holder: str, place: Place, check: Callable[[], None]) -> None:
        entry = place, holder
        with self._changed:
            self._line.add(entry)
            try:
                while not ((first := entry == min(self._line)) and self._try(holder)):
                    self._changed.wait(_POLL_SECONDS if first else 0.5)
                    check()
                self._holders.add(holder)
            finally:
                self._line.remove(entry)
                self._changed.notify_all()

    def _try(self, holder: str) -> bool:
        if len(self._holders) >= self._limits["limit"]:
            return False
        with self._engine.connect() as connection:
            rows = direct(connection, _TAKE, url=self._url, holder=holder, **self._limits)
        taken, seconds, limited, cause = rows[0]
        self._after_pause = seconds is not None
        if self._after_pause and seconds > 0:
            raise Paused(seconds, cause, limited=limited)
        return bool(taken)

    def _renew(self) -> bool:
        if holders := list(self._holders):
            with self._engine.connect() as connection:
                connection.execute(_RENEW, {"holders": holders, **self._limits})
        return bool(holders)


class Renewal:
    """Runs `renew` now and then, on a thread that ends once it returns False."""

    def __init__(self, seconds: float, renew: Callable[[], bool]) -> None:
        self._seconds, self._renew = seconds, renew
        self._lock = threading.Lock()
        self._running = self._wanted = False

    def start(self) -> None:
        with self._lock:
            if not self._running:
                threading.Thread(target=self._run, daemon=True).start()
            self._running = self._wanted = True

    def _run(self) -> None:
        running = True
        while running:
            time.sleep(self._seconds)
            self._wanted, more = False, True
            with suppress(SQLAlchemyError):
                more = self._renew()
            with self._lock:
                running = self._running = more or self._wanted
