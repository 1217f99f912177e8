"""Where a month-end stands, step by step."""

from datetime import date
from typing import NamedTuple

from sqlalchemy import text

from models.dates import DAY, month_start
from models.period import month_end
from tasks.actions.expire import latest_through
from tasks.actions.expiry_preview import Preview, preview_expiry
from tasks.books.closes import Close, read_closes
from tasks.books.rollforward import RollRow, roll_forward
from tasks.core.caller import Caller, in_scope
from tasks.core.database import snapshot
from tasks.core.runtime import Runtime
from tasks.ledger.conflicts import conflict_count
from tasks.ledger.importing.records import MAX_PAGE_IMPORTS, Import, list_imports
from tasks.processes.progress import unresolved_failures
from tasks.processes.status import Process, list_processes

_FIRST_START = text(f"""
    SELECT min(s.start_date) FROM period_summary s JOIN prepaid_balance b ON b.key = s.balance_key
    WHERE {in_scope("b")} AND (s.funded > 0 OR :closed)
""")


class Period(NamedTuple):
    """The days that closing a month covers: those since the close before it, or all so far."""

    first_day: date
    through: date
    ended: bool
    close: Close | None  # the one that covers it
    latest_close: Close | None
    has_funds: bool


class Steps(NamedTuple):
    latest_import: Import | None  # that stands
    imported: bool  # since the latest close
    conflicts: int
    preview: Preview
    syncing: Process | None
    unfinished: list[Process]  # the others
    latest_run: Process | None  # that reached into this period
    failures: int


def period_to_close(runtime: Runtime, caller: Caller, month: date | None = None) -> Period:
    """Of one entity, for the month that has this day. By default, for the first open month."""
    latest_day = latest_through(runtime)
    last_month = month_start(latest_day + DAY, -1)
    with snapshot(runtime.engine) as connection:
        closes = [each for each in read_closes(connection, caller) if not each.reopened_at]
        # What a withdrawn fund posted in a closed period stays there.
        start = connection.scalar(_FIRST_START, {**caller.scope, "closed": bool(closes)})
    latest = closes[0] if closes else None
    beginning = min(start or last_month, last_month).replace(day=1)
    first_open = latest.through + DAY if latest else beginning
    through = month_end(month or first_open)
    first = min(first_open, through.replace(day=1))
    if close := next((each for each in reversed(closes) if each.through >= through), None):
        if close.through == through:
            first = close.first_day or min(beginning, first)
    elif latest:
        first = first_open
    return Period(first, through, through <= latest_day, close, latest, start is not None)


def steps_of(runtime: Runtime, caller: Caller, period: Period) -> Steps:
    """For a period that is open."""
    imports, _ = list_imports(runtime, caller, page_size=MAX_PAGE_IMPORTS)
    latest = next((each for each in imports if not each.undone_at), None)
    closed = period.latest_close
    # Before the preview, so that a run that ends in between does not leave its funds shown as due.
    unfinished, _ = list_processes(runtime, caller, statuses=("queued", "running"), page_size=3)
    runs, _ = list_processes(runtime, caller, kind="expire", page_size=1)
    return Steps(
        latest_import=latest,
        imported=latest is not None and (closed is None or latest.created_at > closed.closed_at),
        conflicts=conflict_count(runtime, caller),
        preview=preview_expiry(runtime, caller, period.through),
        syncing=next((each for each in unfinished if each.kind == "sync"), None),
        unfinished=[each for each in unfinished if each.kind != "sync"],
        latest_run=next((r for r in runs if r.through and r.through >= period.first_day), None),
        failures=sum(each.to_requeue for each in unresolved_failures(runtime, caller)),
    )


def totals_of(runtime: Runtime, caller: Caller, period: Period) -> list[RollRow]:
    close = period.close
    if close and close.through == period.through and close.totals is not None:
        return close.totals
    return list(roll_forward(runtime, caller, period.first_day, period.through))
