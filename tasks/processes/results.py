"""A process's results, in the order of the request."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Connection, text

from models.errors import Invalid
from models.outcome import MESSAGES
from models.text import checked_text, quoted
from tasks.core.caller import Caller
from tasks.core.database import array, snapshot
from tasks.core.runtime import Runtime
from tasks.processes.status import Process, read_process

MAX_PAGE_RESULTS = 100
_READ_AHEAD_RESULTS = 5_000


class Result(NamedTuple):
    position: int
    fund_id: str
    status: str  # or "pending", which has no code
    code: str | None
    message: str | None
    attempts: int
    on: date | None
    change: Decimal | None
    recognized: Decimal | None
    currency: str | None
    # The process that re-queued this failure or reversed this depletion, and how that ended.
    follow_up_id: str | None
    follow_up_status: str | None
    follow_up_code: str | None
    voided: Decimal | None = None
    posted_on: date | None = None  # if that is not `on`, whose period was closed
    failure: str | None = None  # open, requeued, dismissed or settled
    dismissed_by: str | None = None
    dismissal: str | None = None  # the reason


class ResultPage(NamedTuple):
    process: Process
    results: list[Result]
    next_cursor: str | None


# Positions have no gaps, so an unfiltered page is a range of them.
_DECIDED = """
    SELECT r.position,
        coalesce(r.fund_id, (
            SELECT coalesce(id, withdrawn_id) FROM fund_profile WHERE key = r.fund_key)),
        r.status, r.code, r.message, r.attempts, t.accounting_date, t.amount, t.recognized,
        (SELECT (SELECT currency FROM prepaid_balance WHERE key = f.balance_key)
            FROM fund f WHERE f.key = t.fund_key),
        later.id, later.status, later.code,
        CASE WHEN t.void_as IS NOT NULL THEN -t.value_change END, t.moved_to
    FROM (
        SELECT * FROM result WHERE process_key = :key AND position >= :start AND {which}
        ORDER BY position LIMIT :limit) r
    LEFT JOIN LATERAL (
        SELECT * FROM fund_transaction
        WHERE process_key = r.process_key AND position = r.position LIMIT 1) t ON true
    LEFT JOIN LATERAL (
        SELECT (SELECT id FROM process WHERE key = u.child_key) AS id,
            coalesce(c.status, 'pending') AS status, c.code
        FROM follow_up u
        LEFT JOIN result c ON c.process_key = u.child_key AND c.position = u.child_position
        WHERE u.process_key = r.process_key AND u.position = r.position LIMIT 1) later ON true
"""
_FAILED = text(
    _DECIDED.format(which="status = 'failed' AND (CAST(:code AS text) IS NULL OR code = :code)")
    + "ORDER BY 1"
)
_ALL = text(
    _DECIDED.format(which="position < :stop")
    + """
    UNION ALL
    SELECT first_position + place - 1,
        coalesce(fund_id, (
            SELECT coalesce(id, withdrawn_id) FROM fund_profile WHERE key = fund_key)),
        'pending', NULL, NULL, attempts, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL
    FROM batch, unnest(fund_ids, fund_keys) WITH ORDINALITY AS asked (fund_id, fund_key, place)
    WHERE process_key = :key AND state <> 'done'
        AND first_position + size > :start AND first_position < :stop
        AND first_position + place > :start AND first_position + place <= :stop
    ORDER BY 1
"""
)
# Apart from the rest, so that a page without failures pays nothing for it.
_FAILURES = text("""
    SELECT (
            SELECT state FROM failure WHERE process_key = :key AND position = asked.position),
        d.actor, d.reason
    FROM unnest(CAST(:positions AS bigint[])) AS asked (position)
    LEFT JOIN LATERAL (
        SELECT actor, reason FROM dismissal WHERE key = (
            SELECT dismissal_key FROM dismissed_failure
            WHERE process_key = :key AND position = asked.position) LIMIT 1) d ON true
    ORDER BY asked.position
""")


def result_page(
    runtime: Runtime,
    caller: Caller,
    process_id: str,
    *,
    cursor: str | None = None,
    page_size: int = MAX_PAGE_RESULTS,
    failed_only: bool = False,
    code: str | None = None,
) -> ResultPage:
    """A process with one page of its results, as of one moment. `code` picks among failures."""
    if not 1 <= page_size <= MAX_PAGE_RESULTS:
        raise Invalid(f"The page size must be from 1 to {MAX_PAGE_RESULTS}.")
    code = checked_text("Code", code) if code else None
    with snapshot(runtime.engine) as connection:
        process = read_process(connection, caller, process_id)
        start = 0 if cursor is None else _position_at(cursor, process)
        results = _read(connection, process, start, page_size + 1, failed_only or bool(code), code)
    following = f"{process.id[:8]}-{results.pop().position}" if len(results) > page_size else None
    return ResultPage(process, results, following)


@contextmanager
def all_results(
    runtime: Runtime, caller: Caller, process_id: str, *, failed_only: bool = False
) -> Iterator[tuple[Process, Iterator[Result]]]:
    """A process with all of its results, as of one moment and in flat memory."""

    def read_on(start: int) -> Iterator[Result]:
        while some := _read(connection, process, start, _READ_AHEAD_RESULTS, failed_only):
            yield from some
            start = some[-1].position + 1

    with snapshot(runtime.engine) as connection:
        process = read_process(connection, caller, process_id)
        yield process, read_on(0)


def _position_at(cursor: str, process: Process) -> int:
    found = re.fullmatch(rf"{process.id[:8]}-([0-9]{{1,12}})", cursor)
    if not found or int(found[1]) >= process.total:
        raise Invalid(f"The cursor {quoted(cursor)} is not one that this process gave out.")
    return int(found[1])


def _read(
    connection: Connection,
    process: Process,
    start: int,
    limit: int,
    failed_only: bool,
    code: str | None = None,
) -> list[Result]:
    values: dict[str, object] = {
        "key": process.key,
        "start": start,
        "stop": start + limit,
        "limit": limit,
        "code": code,
    }
    rows = connection.execute(_FAILED if failed_only else _ALL, values).all()
    results = [
        Result._make((*row[:4], row[4] or MESSAGES.get(row[3]), *row[5:], None, None, None))
        for row in rows
    ]
    if failed := [place for place, result in enumerate(results) if result.status == "failed"]:
        values["positions"] = array([results[place].position for place in failed])
        states = connection.execute(_FAILURES, values)
        for place, (state, actor, reason) in zip(failed, states, strict=True):
            since = {"failure": state, "dismissed_by": actor, "dismissal": reason}
            results[place] = results[place]._replace(**since)
    return results
