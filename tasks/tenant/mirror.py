"""Bringing the mirror to what the tenant said, through the import path.

The caller holds the entity's lock, as does whoever books a depletion. So no read that is older than
a depletion can put its balance back, and none that may show ours is taken for usage.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, text

from models.fund_row import HEADERS, FundRow, RowError, fund_error
from models.text import quoted, text_fault
from tasks.core.caller import Caller
from tasks.core.database import AnyRow, database_now
from tasks.ledger.conflicts import IN_DOUBT, align_holds
from tasks.ledger.importing import ImportOptions, ImportSummary, Origin, compensate, records
from tasks.ledger.importing.load import import_rows
from tasks.ledger.importing.summary import MAX_LISTED
from tasks.processes.batch import Batch
from tasks.tenant import intents
from tasks.tenant.funds import Rows
from tasks.tenant.lane import Lane

_HOME = ("account_id", "currency", "uom", "kind", "org")
TERMS = (
    *("funded", "balance", "price", "start_date", "end_date"),
    *("source_type", "billing_timing", "rollover_due", *_HOME),
)
_DESCRIPTION = ("account_name", "account_number", "priority", "rate_plan_charge_name")
_MIRRORING = ImportOptions(skip_invalid=True, mirror=True)

# Each subquery is one probe of an index, whatever the statistics say after a first sync.
_STORED = text(f"""
    SELECT p.key, p.id, f.funded, f.balance, f.price, f.start_date, f.end_date, f.source_type,
        f.billing_timing, f.rollover_due, f.kind, f.expired, b.account_id, b.currency, b.uom,
        nullif(b.org, '') AS org, b.id AS prepaid_balance_id, b.account_name, b.account_number,
        p.priority, p.rate_plan_charge_name, p.source_updated_at,
        (SELECT doubts FROM tenant_intent WHERE fund_key = p.key) AS doubts,
        (SELECT said FROM tenant_intent WHERE fund_key = p.key) AS said,
        (SELECT dismissed_at IS NOT NULL FROM conflict
            WHERE fund_key = p.key AND settled_by IS NULL LIMIT 1) AS dismissed,
        d.created_at AS depleted_at, d.quantity AS depleted,
        d.booked_at > now() - interval '{intents.LONGEST_LAG_SECONDS} seconds' AS just_booked
    FROM unnest(CAST(:ids AS text[])) AS asked (id),
        LATERAL (SELECT * FROM fund_profile WHERE id = asked.id AND entity = :entity LIMIT 1) p,
        LATERAL (SELECT * FROM fund WHERE key = p.key LIMIT 1) f,
        LATERAL (SELECT * FROM prepaid_balance WHERE key = p.balance_key LIMIT 1) b
        LEFT JOIN LATERAL (
            SELECT * FROM tenant_depletion WHERE fund_key = p.key ORDER BY booked_at DESC LIMIT 1
        ) d ON true
""")
_BALANCES = text("""
    SELECT id, org, account_id, uom, currency FROM prepaid_balance
    WHERE id = ANY(CAST(:ids AS text[])) AND entity = :entity
""")
# A fund that was gone for a while is still the one that a person put on hold.
_CARRY_HOLDS = text(f"""
    UPDATE fund f SET hold_reason = old.hold_reason, held_by = old.held_by, held_at = old.held_at
    FROM fund_profile p, LATERAL (
        SELECT g.* FROM fund_profile o JOIN fund g USING (key)
        WHERE o.withdrawn_id = p.id AND o.entity = p.entity ORDER BY o.key DESC LIMIT 1) AS old
    WHERE p.id = ANY(ARRAY(
            SELECT withdrawn_id FROM fund_profile WHERE withdrawn_id = ANY(CAST(:ids AS text[]))))
        AND p.entity = :entity AND f.key = p.key AND old.held_by <> '{IN_DOUBT}'
""")
_JOB = text("SELECT import_key, CAST(summary AS text) FROM tenant_job WHERE process_key = :key")
_KEEP_JOB = text("""
    WITH counted AS (
        UPDATE fund_import SET counts = CAST(:counts AS jsonb) WHERE key = :import_key)
    INSERT INTO tenant_job (process_key, import_key, summary)
    VALUES (:key, :import_key, CAST(:summary AS jsonb))
    ON CONFLICT (process_key) DO UPDATE
    SET import_key = excluded.import_key, summary = excluded.summary
""")


class Job(NamedTuple):
    import_key: int | None
    summary: ImportSummary


def stored_funds(connection: Connection, entity: str, ids: Sequence[str]) -> dict[str, AnyRow]:
    """`doubts` is None without an intent, and `dismissed` without a conflict."""
    values = {"entity": entity, "ids": [each for each in ids if not text_fault(each)]}
    return {row.id: row for row in connection.execute(_STORED, values)}


def in_reach(batch: Batch, stored: dict[str, AnyRow]) -> dict[str, AnyRow]:
    orgs = batch.orgs
    return {id: each for id, each in stored.items() if orgs is None or (each.org or "") in orgs}


def update(
    connection: Connection, lane: Lane, rows: Rows, *, count_unchanged: bool = False
) -> None:
    """At most once in a transaction. What it changes is on the record of the batch's process."""
    runtime, batch = lane.runtime, lane.batch
    intents.forget_disproved(connection, lane.entity, [id for id, r in rows.items() if intact(r)])
    stored = stored_funds(connection, lane.entity, list(rows))
    news = [row for id, given in rows.items() if (row := _news(given, stored.get(id)))]
    unchanged = sum(map(bool, rows.values())) - sum(not _is_gone(row) for row in news)
    if not news and not count_unchanged:
        return
    import_key, summary = job_of(connection, batch.process_key)
    summary.unchanged += unchanged if count_unchanged else 0
    if news:
        caller = Caller(batch.actor, lane.entity)
        import_key = import_key or begin_record(connection, caller)
        # The first sync cannot know when a fund was used. Later ones know it within a sweep or so.
        today = database_now(connection).astimezone(runtime.timezone).date()
        options = replace(_MIRRORING, as_of=lane.link(connection).synced_through and today)
        placed = list(_placed(connection, lane.entity, news))
        part = import_rows(connection, runtime, caller, placed, options, import_key)
        new = [row.id for row in news if isinstance(row, FundRow) and row.id not in stored]
        connection.execute(_CARRY_HOLDS, {"entity": lane.entity, "ids": new})
        gone = [stored[id] for id, row in rows.items() if row is None and id in stored]
        keys = [fund.key for fund in gone if not fund.expired and fund.doubts is None]
        if keys:
            with compensate.by_index(connection):
                compensate.withdraw(connection, keys, batch.actor, import_key)
            align_holds(connection, keys)
        _add(summary, part, news, stored)
    keep_job(connection, batch.process_key, Job(import_key, summary))


def intact(row: FundRow | RowError | None) -> bool:
    return isinstance(row, FundRow) and row.balance > 0


def job_of(connection: Connection, process_key: int) -> Job:
    import_key, summary = connection.execute(_JOB, {"key": process_key}).first() or (None, None)
    return Job(import_key, msgspec.json.decode(summary or "{}", type=ImportSummary))


def keep_job(connection: Connection, process_key: int, job: Job) -> None:
    summary, counts = (msgspec.json.encode(x).decode() for x in (job.summary, job.summary.counts))
    values = {"key": process_key, "import_key": job.import_key}
    connection.execute(_KEEP_JOB, values | {"summary": summary, "counts": counts})


def begin_record(connection: Connection, caller: Caller) -> int:
    return records.begin_record(connection, caller, ImportOptions(mirror=True), Origin())


def differences(row: FundRow, stored: AnyRow, fields: Sequence[str] = TERMS) -> Iterator[str]:
    """A fund that we have depleted stays where it is: entering it anew would undo its breakage."""
    pinned = stored.expired or stored.doubts is not None
    for name in fields:
        value = getattr(row, name)
        if value is not None and value != getattr(stored, name) and not (pinned and name in _HOME):
            yield name


def unreadable(error: RowError) -> str:
    value = f" {quoted(error.value)}" if error.value else ""
    return f"its {error.column}{value} {error.cause}"


def _news(row: FundRow | RowError | None, stored: AnyRow | None) -> FundRow | RowError | None:
    """What to import of a fund, if anything."""
    if stored is None:
        return row
    if stored.doubts and not intact(row):
        return None  # our own call may have emptied it
    if row is None:
        return None if stored.doubts is not None else as_row(stored)._replace(deleted=True)
    if isinstance(row, RowError):
        return fund_error(row, row.fund_id, row.entity, stored.org)
    if _is_outdated(row, stored):
        return None
    changed = set(differences(row, stored, (*TERMS, *_DESCRIPTION)))
    if not changed and stored.dismissed is None:
        return None
    if row.funded < stored.expired and not row.balance:
        cause = "is less than we have depleted"
        error = RowError(row.row, HEADERS["funded"], str(row.funded), cause)
        return fund_error(error, row.id, None, stored.org)
    if changed & set(_HOME):
        return row
    return row._replace(**{name: getattr(stored, name) for name in (*_HOME, "prepaid_balance_id")})


def as_row(stored: AnyRow) -> FundRow:
    return FundRow(0, stored.id, **{name: getattr(stored, name) for name in TERMS})


def _is_outdated(row: FundRow, stored: AnyRow) -> bool:
    """Times are in whole seconds, so a read from just before our depletion can have its time."""
    at = row.updated_at
    if at and stored.source_updated_at and at < stored.source_updated_at:
        return True
    if not (row.balance and stored.depleted_at) or stored.balance:
        return False
    if at and at != stored.depleted_at:
        return bool(at < stored.depleted_at)
    return bool(stored.just_booked and row.balance >= stored.depleted)


def _placed(
    connection: Connection, entity: str, rows: Sequence[FundRow | RowError]
) -> Iterator[FundRow | RowError]:
    """A prepaid balance here has one account, unit and currency. Others get one beside it."""
    ids = list({row.prepaid_balance_id for row in rows if isinstance(row, FundRow)} - {None})
    found = connection.execute(_BALANCES, {"entity": entity, "ids": ids})
    owners = {(id, org or None): tuple(owner) for id, org, *owner in found}

    def placed(row: FundRow) -> FundRow:
        owner = row.account_id, row.uom, row.currency
        known = owners.setdefault((row.prepaid_balance_id, row.org), owner)
        if row.prepaid_balance_id is None or known == owner:
            return row
        suffix = hashlib.sha256(repr(owner).encode()).hexdigest()[:8]
        return row._replace(prepaid_balance_id=f"{row.prepaid_balance_id[:100]}-{suffix}")

    for place, row in enumerate(rows, 1):
        if isinstance(row, FundRow):
            yield placed(row)._replace(row=place)
        else:
            yield fund_error(row._replace(row=place), row.fund_id, row.entity, row.org)


def _is_gone(row: FundRow | RowError) -> bool:
    return isinstance(row, FundRow) and bool(row.deleted)


def _add(
    total: ImportSummary,
    part: ImportSummary,
    rows: Sequence[FundRow | RowError],
    stored: dict[str, AnyRow],
) -> None:
    for name in ("created", "updated", "unchanged", "conflicts", "invalid", "corrected"):
        setattr(total, name, getattr(total, name) + getattr(part, name))
    total.defaults |= part.defaults
    for row in rows:
        if isinstance(row, RowError):
            fund = stored.get(row.fund_id or "")
            total.held += bool(fund and fund.balance and not fund.dismissed)
            warning = f"Fund {quoted(row.fund_id or '?')} cannot be read: {unreadable(row)}."
        elif row.deleted and not (fund := stored[row.id]).dismissed:
            total.missing += 1
            fate = "our depletion of it stands" if fund.expired else "is withdrawn here"
            warning = f"Fund {quoted(row.id)} is no longer in the tenant, and {fate}."
        else:
            continue
        if len(total.warnings) < MAX_LISTED:
            total.warnings.append(warning)
