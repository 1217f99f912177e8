"""Loading funds, all or nothing: stage the rows, judge them against the ledger, then write."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import msgspec
from sqlalchemy import Connection, text

from models.defaults import DEFAULT_ENTITY
from models.errors import Invalid, NotFound, OverLimit
from models.fund_row import FundRow, RowError
from models.money import checked_currency
from models.text import checked_text, count_of, quoted
from tasks.core.caller import Caller
from tasks.core.database import transaction
from tasks.core.idempotency import once
from tasks.core.runtime import Runtime
from tasks.ledger.importing import findings, records, stage
from tasks.ledger.importing.compare import compare
from tasks.ledger.importing.doubt import mark_doubts
from tasks.ledger.importing.enter import enter
from tasks.ledger.importing.locks import lock_entities, refuse_mirrors
from tasks.ledger.importing.match import match
from tasks.ledger.importing.names import rename
from tasks.ledger.importing.place import place
from tasks.ledger.importing.summary import MAX_LISTED, ImportOptions, ImportSummary, Notes, Origin
from tasks.ledger.importing.update import update

MAX_REPLACED_FUNDS = 1_000
_ANALYZE_AFTER_FUNDS = 5_000
_RELEASED_FIELDS = FundRow._fields.index("account_name")
_AS_USUAL = ImportOptions()

Progress = Callable[[int, int], None]
Report = Callable[[Iterator[findings.Omission]], object]

# A quarter of the usual sample tells the planner as much of these tables.
_SMALL_SAMPLES = "SET LOCAL default_statistics_target = 25"
_ANALYZE = text("""
    ANALYZE (SKIP_LOCKED) prepaid_balance, period_summary, fund, fund_profile, fund_transaction,
        daily_consumption
""")
_ENTITIES = text("SELECT DISTINCT entity FROM staged")
_NOT_IN_FILE = text("SELECT unnest(CAST(:ids AS text[])) EXCEPT SELECT id FROM staged LIMIT 1")


def import_file(
    runtime: Runtime,
    caller: Caller,
    rows: Iterable[FundRow | RowError],
    options: ImportOptions,
    progress: Progress = lambda done, total: None,
    origin: Origin | None = None,
    report: Report | None = None,
) -> ImportSummary:
    """Import any number of rows in flat memory. `progress` counts the funds posted.

    `report` is given all that is left out, before anything is written, also if the file is refused.
    """
    # No ledger row is locked while the file is read, and reading may take any time.
    with transaction(
        runtime.engine, lock_seconds=0, statement_seconds=0, idle_seconds=0
    ) as connection:
        summary = import_rows(
            connection, runtime, caller, rows, options, origin or Origin(), progress, report
        )
    if summary.created + summary.updated >= _ANALYZE_AFTER_FUNDS and not options.dry_run:
        refresh_statistics(runtime)
    return summary


def refresh_statistics(runtime: Runtime) -> None:
    """An expiry run may follow at once, and must not be planned on an empty table's statistics."""
    with transaction(runtime.engine, statement_seconds=0) as connection:
        connection.execute(text(_SMALL_SAMPLES))
        connection.execute(_ANALYZE)


def import_list(
    runtime: Runtime, caller: Caller, rows: list[FundRow], options: ImportOptions = _AS_USUAL
) -> ImportSummary:
    """Import a request's few rows, once per idempotency key, without waiting long for locks."""
    # A request that release 1.0.0 could have taken has the fingerprint that it had there.
    plain = all(each is None for row in rows for each in row[_RELEASED_FIELDS:])
    request: list[object] = ["import", [row[:_RELEASED_FIELDS] for row in rows] if plain else rows]
    request += [] if options == _AS_USUAL else [options]
    origin = Origin(sha256=hashlib.sha256(msgspec.json.encode(rows)).hexdigest())

    def act() -> ImportSummary:
        return import_rows(connection, runtime, caller, rows, options, origin)

    with transaction(runtime.engine) as connection:
        return act() if options.dry_run else once(connection, caller, request, act, ImportSummary)


def import_rows(
    connection: Connection,
    runtime: Runtime,
    caller: Caller,
    rows: Iterable[FundRow | RowError],
    options: ImportOptions,
    origin: Origin | int,
    progress: Progress = lambda done, total: None,
    report: Report | None = None,
) -> ImportSummary:
    """One import, in the caller's transaction, which can hold no second one.

    A sync gives the key of its record as `origin`, adds to it part by part, and ends it itself.
    """
    options, notes = _checked(options), Notes()
    connection.execute(text(f"SET LOCAL work_mem = '64MB'; {_SMALL_SAMPLES}"))
    stage.stage(connection, runtime, caller, rows, options.currency, options.org, notes)
    entities = list(connection.scalars(_ENTITIES)) or [caller.entity or DEFAULT_ENTITY]
    if not options.dry_run:
        lock_entities(connection, entities)
    if isinstance(origin, Origin):
        refuse_mirrors(connection, entities)
    stage.drop_repeats(connection, caller)
    if options.replace and (typo := connection.scalar(_NOT_IN_FILE, {"ids": options.replace})):
        raise NotFound(f"No row has the ID {quoted(typo)}, which is to be replaced.")
    findings.note_invalid(connection, notes)
    refused = 0 if options.skip_invalid else notes.count("invalid")
    if not refused or report:
        judging = replace(options, dry_run=True) if refused else options
        summary = _judge(connection, runtime, caller, judging, entities, origin, notes)
    if report:
        report(findings.omissions(connection, findings.LEFT_OUT, {}))
    if refused:
        heading = f"Nothing was imported: {count_of(refused, 'row is', 'rows are')} invalid."
        raise Invalid("\n".join([heading, *notes.lines("invalid", MAX_LISTED)]))
    if not options.dry_run:
        scope = replace(caller, entity=entities[0]) if len(entities) == 1 else caller
        _write(connection, scope, options, origin, summary, progress)
    return summary


def _checked(options: ImportOptions) -> ImportOptions:
    if len(options.replace) > MAX_REPLACED_FUNDS:
        raise OverLimit(f"Replace at most {MAX_REPLACED_FUNDS:,} funds at a time.")
    return replace(
        options,
        currency=None if options.currency is None else checked_currency(options.currency),
        org=options.org and checked_text("Org", options.org),
        replace=[checked_text("Fund ID", each) for each in options.replace],
    )


def _judge(
    connection: Connection,
    runtime: Runtime,
    caller: Caller,
    options: ImportOptions,
    entities: list[str],
    origin: Origin | int,
    notes: Notes,
) -> ImportSummary:
    is_file = isinstance(origin, Origin) and origin.file_name is not None
    match(connection, runtime, caller, options, entities, is_file=is_file)
    connection.execute(text("SET LOCAL idle_in_transaction_session_timeout = '20s'"))
    compare(connection, options)
    entering, defaults = place(connection, caller, runtime.currency)
    values = {"currency": runtime.currency, "entities": entities}
    summary = findings.findings(connection, caller, options, values, entering, notes)
    summary.defaults = defaults
    return summary


def _write(
    connection: Connection,
    caller: Caller,
    options: ImportOptions,
    origin: Origin | int,
    summary: ImportSummary,
    progress: Progress,
) -> None:
    own_record = isinstance(origin, Origin)
    key = (
        records.begin_record(connection, caller, options, origin)
        if isinstance(origin, Origin)
        else origin
    )
    total = summary.created + summary.updated
    progress(0, total)
    records.keep_omissions(connection, key)
    rename(connection, caller, key)
    update(connection, caller.actor, key, options, lambda done: progress(min(done, total), total))
    if summary.created or summary.corrected:
        values = {"actor": caller.actor, "import_key": key, "as_of": options.as_of}
        new = summary.created
        enter(connection, values, lambda share: progress(total - new + round(new * share), total))
    mark_doubts(connection, key, complete=options.complete)
    if own_record:
        summary.import_id = records.end_record(connection, caller, key, summary)
