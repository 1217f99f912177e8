"""Loading funds, all or nothing: stage the rows, compare them with the ledger, then post."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from sqlalchemy import Connection, text

from models.errors import Invalid
from models.fund_row import FundRow, RowError
from models.money import checked_currency
from models.text import checked_text, count_of
from tasks.core.caller import Caller
from tasks.core.database import transaction
from tasks.core.idempotency import once
from tasks.core.runtime import Runtime
from tasks.ledger.importing import apply, compare, stage
from tasks.ledger.importing.summary import MAX_LISTED, ImportSummary, Notes

__all__ = ["ImportOptions", "ImportSummary", "import_file", "import_list"]

_LOCK_CLASS = 0x66756E64
_ANALYZE_AFTER_FUNDS = 5_000

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class ImportOptions:
    currency: str | None = None  # for rows that have none
    org: str | None = None  # for every row; empty is no org
    skip_invalid: bool = False
    dry_run: bool = False


class _DryRun(Exception):
    """Carries the summary out of a transaction that must roll back."""


def import_file(
    runtime: Runtime,
    caller: Caller,
    rows: Iterable[FundRow | RowError],
    options: ImportOptions,
    progress: Progress = lambda done, total: None,
) -> ImportSummary:
    """Import any number of rows in flat memory. `progress` counts the funds posted."""
    try:
        # No ledger row is locked while the file is read, and reading may take any time.
        with transaction(
            runtime.engine, lock_seconds=0, statement_seconds=0, idle_seconds=0
        ) as connection:
            summary = _import(connection, runtime, caller, rows, options, progress)
            if options.dry_run:
                raise _DryRun
    except _DryRun:
        return summary
    if summary.created + summary.updated >= _ANALYZE_AFTER_FUNDS:
        # An expiry run may follow at once, and must not be planned on an empty table's statistics.
        with runtime.engine.connect() as connection:
            connection.execute(text(f"ANALYZE (SKIP_LOCKED) {', '.join(apply.TABLES)}"))
    return summary


def import_list(runtime: Runtime, caller: Caller, rows: list[FundRow]) -> ImportSummary:
    """Import a request's few rows, once per idempotency key, without waiting long for locks."""
    with transaction(runtime.engine) as connection:
        return once(
            connection,
            caller,
            ["import", rows],
            lambda: _import(connection, runtime, caller, rows, ImportOptions(), lambda *_: None),
            ImportSummary,
        )


def _import(
    connection: Connection,
    runtime: Runtime,
    caller: Caller,
    rows: Iterable[FundRow | RowError],
    options: ImportOptions,
    progress: Progress,
) -> ImportSummary:
    currency = None if options.currency is None else checked_currency(options.currency)
    org = options.org and checked_text("Org", options.org)
    notes = Notes()
    connection.execute(text("SET LOCAL work_mem = '32MB'"))
    stage.stage(connection, caller, rows, currency, org, notes)
    # Only imports create funds and prepaid balances, so one at a time per entity sees them all.
    connection.execute(
        text(f"""
            SELECT pg_advisory_xact_lock({_LOCK_CLASS}, hashtext(entity))
            FROM (SELECT DISTINCT entity FROM staged ORDER BY entity) AS entities
        """)
    )
    connection.execute(text("SET LOCAL idle_in_transaction_session_timeout = '20s'"))
    stage.drop_repeats(connection, caller, notes)
    if (count := notes.count("invalid")) and not options.skip_invalid:
        heading = f"Nothing was imported: {count_of(count, 'row is', 'rows are')} invalid."
        raise Invalid("\n".join([heading, *notes.lines(MAX_LISTED)]))
    summary = compare.compare(connection, caller, runtime.currency, notes)
    apply.apply(connection, caller.actor, runtime.rounding, summary, notes, progress)
    summary.invalid = notes.count("invalid")
    summary.warnings = notes.lines()
    if not (summary.created or summary.updated or summary.unchanged or summary.warnings):
        summary.warnings.append("There were no funds to import.")
    return summary
