"""One connection to PostgreSQL: where it goes, how it is set up, and when it is given up."""

import re
import time
from collections.abc import Generator
from typing import Any, Self

import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import URL, make_url

_DRIVER = "postgresql+psycopg"

# Defaults for what the URL leaves out: without them a silent server blocks a caller for minutes.
NETWORK = {
    "application_name": "fundsweep",
    "client_encoding": "utf8",
    "connect_timeout": 3,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 3,
    "tcp_user_timeout": 10_000,  # keepalives do not cover data that was sent. Linux only
}
# After this long without an answer, we ask the server whether it is still working on one.
QUIET_SECONDS = 5.0
# A connection that cannot write is not used again after this long: the primary may be back.
READ_ONLY_SECONDS = 1.0

# The driver and our SQL assume these. A pooler keeps track of all but the last.
_SET_UP = """
    SELECT pg_backend_pid(), extract(epoch FROM pg_postmaster_start_time()), (
        SELECT count(set_config(name, value, false)) FROM (VALUES
            ('DateStyle', 'ISO, MDY'), ('IntervalStyle', 'postgres'), ('TimeZone', 'UTC'),
            ('standard_conforming_strings', 'on'),
            ('default_transaction_isolation', 'read committed')) AS wanted (name, value)
        WHERE current_setting(name) <> value)
"""
_STILL_WORKING = """
    SELECT extract(epoch FROM pg_postmaster_start_time()) = %s AND EXISTS (
        SELECT FROM pg_stat_get_activity(%s) WHERE (
            starts_with(state, 'idle') AND state_change < now() - make_interval(secs => %s)
        ) IS NOT TRUE)
"""

_HOST_LISTS = ("host", "hostaddr", "port")
_primaries: dict[str, int] = {}  # for each list of hosts, the place of the last to take writes


def address_of(url: str) -> URL:
    """SQLAlchemy's form of a URL. Only libpq knows lists of hosts, and sockets in their place."""
    rest = url.partition("://")[2]
    hosts = re.split(r"[/?]", re.sub(r"^[^@]*@", "", rest), maxsplit=1)[0]
    if "," not in hosts and "%" not in hosts:
        return make_url(url).set(drivername=_DRIVER)
    given = {name: str(value) for name, value in conninfo_to_dict(f"postgresql://{rest}").items()}
    if "," not in given.setdefault("port", "5432"):  # SQLAlchemy wants one for each host
        given["port"] = ",".join([given["port"]] * len(given["host"].split(",")))
    user, password, database = (given.pop(name, None) for name in ("user", "password", "dbname"))
    return URL.create(_DRIVER, user, password, database=database, query=given)


class WatchedConnection(psycopg.Connection[Any]):
    """TCP's timers miss a proxy that acknowledges what it cannot deliver, and macOS lacks one."""

    _options: dict[str, Any]
    _opened_at: float
    _backend: tuple[object, int] | None = None  # its server's start and its ID, unless pooled

    @classmethod
    def open(cls, **options: Any) -> Self:
        """To the server that takes writes, if there is one. Reading works without."""
        try:
            connection = cls._to_primary(options)
        except psycopg.OperationalError as error:
            if "read-only" not in str(error):
                raise
            connection = cls.connect(autocommit=True, **options)
        connection._options, connection._opened_at = options, time.monotonic()
        try:
            [(pid, started, _)] = connection.execute(_SET_UP, prepare=False)
        except BaseException:
            connection.close()
            raise
        if pid == connection.info.backend_pid and not connection._is_read_only():
            connection._backend = started, pid
        return connection

    @classmethod
    def _to_primary(cls, options: dict[str, Any]) -> Self:
        """Begin with the host that last took writes: a silent one costs a time-out each time."""
        lists = {name: str(options.get(name, "")).split(",") for name in _HOST_LISTS}
        first = _primaries.get(key := str(lists), 0)
        turned = {name: ",".join(v[first:] + v[:first]) for name, v in lists.items() if v[1:]}
        wanted: dict[str, Any] = {"target_session_attrs": "read-write"} | options | turned
        connection = cls.connect(autocommit=True, **wanted)
        if turned and not connection._is_read_only():
            for place in range(max(map(len, lists.values()))):
                if all(
                    lists[name][place] in ("", str(getattr(connection.info, name)))
                    for name in turned
                ):
                    _primaries[key] = place
        return connection

    def is_stale(self) -> bool:
        old = time.monotonic() > self._opened_at + READ_ONLY_SECONDS
        return old and not self.closed and self._is_read_only()

    def wait(self, gen: Any, *limits: Any, **named_limits: Any) -> Any:
        return super().wait(self._watched(gen), *limits, **named_limits)

    def _watched(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """The driver sends in what the socket is ready for, and ten times a second nothing."""
        quiet_since = None
        try:
            wanted = next(steps)
            while True:
                if ready := (yield wanted):
                    quiet_since = None
                elif quiet_since is None:
                    quiet_since = time.monotonic()
                elif time.monotonic() > quiet_since + QUIET_SECONDS:
                    if self._is_abandoned():
                        self.pgconn.finish()
                        raise psycopg.OperationalError("the connection fell silent")
                    quiet_since = None
                wanted = steps.send(ready)
        except StopIteration as end:
            return end.value

    def _is_abandoned(self) -> bool:
        """True only on the primary's own word that no answer is coming."""
        if self._backend is None:
            return False
        try:
            with self._to_primary(self._options) as other:
                [(working,)] = other.execute(_STILL_WORKING, (*self._backend, QUIET_SECONDS / 2))
        except psycopg.Error:
            return False
        return not working

    def _is_read_only(self) -> bool:
        status = self.pgconn.parameter_status
        return b"on" in (status(b"in_hot_standby"), status(b"default_transaction_read_only"))
