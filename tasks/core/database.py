"""Connections, transactions and their time limits, and what PostgreSQL's errors mean."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime
from functools import cache
from typing import Any

import msgspec
import psycopg
import structlog
from sqlalchemy import Connection, Engine, Row, TextClause, create_engine, event, text
from sqlalchemy.exc import DBAPIError, DisconnectionError
from sqlalchemy.exc import TimeoutError as PoolTimeout

from tasks.core.connection import NETWORK, WatchedConnection, address_of

AnyRow = Row[*tuple[Any, ...]]

POOL_CONNECTIONS = 10
STATEMENT_SECONDS = 20
LOCK_SECONDS = 5
# How long to wait for a lock while holding what others queue for: a worker, or a connection.
GLANCE_SECONDS = 0.025
# What stands for LOCK_SECONDS. A caller that tries again by itself shortens it.
usual_lock_seconds = ContextVar[float]("usual_lock_seconds", default=LOCK_SECONDS)
_STREAM_ROWS = 5_000
# Every transaction says this of itself, by which the ledger's triggers tell it from one of 1.0.0.
WRITER = "1.1"

# For statements that reach a few rows by key. Their plans must not depend on statistics, which
# are wrong right after an import, and are worth making only once. (Never force custom plans around
# a bulk write: each row's foreign key checks would be planned anew, at four times the cost.)
BY_INDEX = (
    "SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off;"
    " SET LOCAL enable_mergejoin = off; SET LOCAL enable_hashjoin = off;"
    " SET LOCAL plan_cache_mode = force_generic_plan"
)

_NOT_MIGRATED = "The database is not migrated. Run `fundsweep migrate`."
_POOLED = "A prepared statement went astray. Set FUNDSWEEP_PREPARED_STATEMENTS=false."
# By SQLSTATE, or by its class.
_CAUSES = {
    "22P05": "The database's encoding lacks a character. Move the ledger to a database in UTF8.",
    "25006": "The database is read-only. Try again shortly, or point fundsweep at the primary.",
    "25P04": "The database's transaction_timeout ended the work. Raise it for fundsweep's role.",
    "26000": _POOLED,
    "3F000": "The database role has no schema. Create one for it, or grant it USAGE and CREATE.",
    "40": "The work collided with other work, and was undone. Try again.",
    "42501": "The database role lacks a right. `fundsweep doctor` says what to grant.",
    "42703": _NOT_MIGRATED,
    "42P01": _NOT_MIGRATED,
    "42P05": _POOLED,
    "53": "The database is short of memory or another resource. Try again shortly.",
    "53100": "The database's disk is full. Make room, and try again.",
    "53300": "The database has no connection to spare. Try again, or raise its connection limit.",
    "53F01": "A period was closed at the same moment. Try again.",
    "53F02": "The ledger takes this write only from a later release. Upgrade this process.",
    "55P03": "The funds are locked by other work, such as an import. Try again shortly.",
    "57014": "The database took too long to answer. Try again, or ask for less.",
    "58": "The database cannot read or write its files. See its log.",
}

_log = structlog.get_logger()
# It logs a traceback when it tidies up a lost connection. Whoever needed that one gets the error.
logging.getLogger("sqlalchemy.pool").setLevel(logging.CRITICAL)


def open_engine(url: str, *, prepared_statements: bool = True, pre_ping: bool = True) -> Engine:
    """An engine whose statements commit by themselves, unless run in `transaction`."""
    address = address_of(url)
    options: dict[str, object] = {k: v for k, v in NETWORK.items() if k not in address.query}
    engine = create_engine(
        address,
        connect_args=options | {"prepare_threshold": 2 if prepared_statements else None},
        isolation_level="AUTOCOMMIT",
        pool_size=POOL_CONNECTIONS,
        max_overflow=0,
        pool_timeout=10,
        pool_pre_ping=pre_ping,
        pool_use_lifo=True,
        hide_parameters=True,
        use_native_hstore=False,
    )
    event.listen(engine, "do_connect", _connect)
    event.listen(engine, "checkout", _replace_if_stale)
    return engine


def _connect(_dialect: object, _record: object, _args: object, options: Any) -> WatchedConnection:
    return WatchedConnection.open(**options)


def _replace_if_stale(connection: WatchedConnection, *_: object) -> None:
    if connection.is_stale():
        raise DisconnectionError


@contextmanager
def transaction(
    engine: Engine,
    *,
    lock_seconds: float = LOCK_SECONDS,
    statement_seconds: float = STATEMENT_SECONDS,
    idle_seconds: float = 10,
    by_index: bool = False,
) -> Iterator[Connection]:
    """Commit on success, else roll back. A limit of 0 is no limit.

    `idle_seconds` makes the server end the session of a frozen process, which frees its locks.
    The limits travel with BEGIN and are local, so they hold behind PgBouncer.
    """
    lock = usual_lock_seconds.get() if lock_seconds == LOCK_SECONDS else lock_seconds
    with engine.begin() as connection:
        direct(connection, _begin(lock, statement_seconds, idle_seconds, by_index))
        yield connection


@cache
def _begin(lock: float, statement: float, idle: float, by_index: bool) -> TextClause:
    return text(
        f"BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = {lock * 1000:.0f};"
        f" SET LOCAL statement_timeout = {statement * 1000:.0f};"
        f" SET LOCAL idle_in_transaction_session_timeout = {idle * 1000:.0f};"
        f" SET LOCAL fundsweep.writer = '{WRITER}';"
        f" SET LOCAL jit = off; {BY_INDEX if by_index else ''}"
    )


def direct(connection: Connection, statement: TextClause, **values: object) -> list[Any]:
    """Run a module's constant statement on the driver itself, and return its rows as tuples.

    For what every batch runs: SQLAlchemy's work on a statement costs more than PostgreSQL's on
    most of them. A cursor that is kept also keeps its adapters. Errors come as SQLAlchemy's.
    """
    if statement not in connection.info:
        sql = str(statement.compile(connection))
        connection.info[statement] = connection.connection.cursor(), sql
    cursor, sql = connection.info[statement]
    try:
        cursor.execute(sql, values)
    except psycopg.Error as error:
        if dropped := cursor.connection.closed:
            connection.invalidate(error)
        wrapped = DBAPIError.instance(
            sql, None, error, psycopg.Error, connection_invalidated=dropped
        )
        raise wrapped from error
    return [] if cursor.rownumber is None else cursor.fetchall()


@contextmanager
def snapshot(
    engine: Engine, *, statement_seconds: float = STATEMENT_SECONDS
) -> Iterator[Connection]:
    """Read one consistent state of the ledger, blocking no writer."""
    with engine.begin() as connection:
        connection.exec_driver_sql(
            "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL jit = off;"
            " SET LOCAL plan_cache_mode = force_custom_plan; SET LOCAL cursor_tuple_fraction = 1;"
            f" SET LOCAL statement_timeout = {statement_seconds * 1000:.0f}"
        )
        yield connection


def stream(
    connection: Connection, query: TextClause, values: Mapping[str, Any]
) -> Iterator[AnyRow]:
    """The rows of a query of any size, in flat memory. Needs an open transaction."""
    with connection.execute(query, values, execution_options={"yield_per": _STREAM_ROWS}) as rows:
        for part in rows.partitions(_STREAM_ROWS):
            yield from part


def database_now(connection: Connection) -> datetime:
    now: datetime = connection.execute(text("SELECT now()")).scalar_one()
    return now


def array(values: Sequence[object]) -> str:
    """An array literal of numbers, dates or our own keywords. Never pass users' text.

    It is JSON in other brackets. The driver takes many times as long to adapt a list.
    """
    return f"{{{msgspec.json.encode(values)[1:-1].decode()}}}"


def sqlstate(error: BaseException) -> str:
    return getattr(getattr(error, "orig", error), "sqlstate", None) or ""


def is_lock_timeout(error: BaseException) -> bool:
    return sqlstate(error) == "55P03"


def met_a_close(error: BaseException) -> bool:
    """A period closed under a posting. Done afresh, it lands on the first open day."""
    return sqlstate(error) == "53F01"


def is_outage(error: BaseException) -> bool:
    """The server is away, or takes no writes from us: starting up, full, read-only or denying.

    Class 53 also has the ledger's own refusals of a write that may succeed when done afresh.
    """
    if isinstance(error, DBAPIError) and error.connection_invalidated:
        return False
    if state := sqlstate(error):
        return state.startswith(("53", "58", "57P03", "25006", "42501"))
    return isinstance(getattr(error, "orig", error), psycopg.OperationalError | PoolTimeout)


def is_transient(error: BaseException) -> bool:
    """An outage, a dropped connection or a deadlock: the same work may well succeed next time."""
    dropped = isinstance(error, DBAPIError) and error.connection_invalidated
    return dropped or is_outage(error) or sqlstate(error).startswith(("08", "40", "57P", "25P03"))


def unavailable_cause(error: BaseException, *, public: bool = False) -> str | None:
    """What to tell a caller whose request failed through no fault of its own, else None.

    The server's words name hosts and roles, so for a `public` caller they go to the log instead.
    """
    state, words = sqlstate(error), server_words(error)
    cause = _CAUSES.get(state) or _CAUSES.get(state[:2])
    if isinstance(error, PoolTimeout):
        return f"All {POOL_CONNECTIONS} of this process's connections are busy. Try again shortly."
    if not cause and is_transient(error):
        full = "too many c" in words or "connection slots" in words  # connecting has no SQLSTATE
        cause = _CAUSES["53300"] if full else "The database is unreachable. Try again shortly."
    if cause and public:
        _log.warning("database unavailable", cause=words)
        return f"{cause} (SQLSTATE {state})" if state else cause
    return cause and f"{cause} ({words})"


def server_words(error: BaseException) -> str:
    """On one line, and without the details that could quote a row."""
    original = getattr(error, "orig", None) or error
    if isinstance(original, psycopg.Error) and original.diag.message_primary:
        return f"SQLSTATE {original.sqlstate}: {original.diag.message_primary}"
    return " ".join(str(original).split())
