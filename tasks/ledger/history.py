"""All that has befallen a fund: its transactions, and what left none, such as holds."""

from collections.abc import Generator
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import text

from models.errors import Invalid, NotFound
from models.outcome import MESSAGES
from models.text import checked_text
from tasks.core.caller import Caller, work_in_scope
from tasks.core.database import database_now, snapshot
from tasks.core.runtime import Runtime
from tasks.ledger.conflicts import Conflict, explain, open_conflicts
from tasks.ledger.query import (
    MAX_PAGE_OBJECTS,
    Record,
    Shape,
    fund_with_transactions,
    query_objects,
)
from tasks.ledger.query.objects import TRANSACTIONS

MAX_HAPPENINGS = 500

_IMPORT = f"CASE WHEN {work_in_scope('i')} THEN i.id END"
_HAPPENINGS = text(f"""
    WITH funds AS (
        SELECT key FROM fund_profile
        WHERE (id = :id OR withdrawn_id = :id) AND (entity, org) = (:entity, :org)),
    conflicts AS (SELECT * FROM conflict WHERE (fund_id, entity, org) = (:id, :entity, :org)),
    imports AS (
        SELECT import_key, verdict FROM import_change
        WHERE fund_key = ANY(ARRAY(TABLE funds)) AND verdict <> 'seen'
            AND import_key = ANY(ARRAY(SELECT key FROM fund_import))
        UNION ALL SELECT import_key, 'made' FROM fund_transaction
        WHERE fund_key = ANY(ARRAY(TABLE funds)) AND type = 'PREPAYMENT')
    SELECT i.created_at AS at, 'import.' || verdict AS kind, i.actor, NULL AS code,
        CASE WHEN {work_in_scope("i")} THEN i.file_name END AS detail, {_IMPORT} AS import_id,
        NULL AS process_id
    FROM imports JOIN fund_import i ON i.key = import_key
    UNION SELECT undone_at, 'import.undone', undone_by, NULL,
        CASE WHEN {work_in_scope("i")} THEN undo_reason END, {_IMPORT}, NULL
    FROM imports JOIN fund_import i ON i.key = import_key WHERE undone_at IS NOT NULL
    UNION ALL SELECT i.created_at, 'conflict.opened', i.actor, cause, detail, {_IMPORT}, NULL
    FROM conflicts c JOIN fund_import i ON i.key = c.import_key
    UNION ALL SELECT i.created_at, 'conflict.ended', i.actor, NULL, NULL, {_IMPORT}, NULL
    FROM conflicts c JOIN fund_import i ON i.key = c.settled_by WHERE dismissed_at IS NULL
    UNION ALL SELECT dismissed_at, 'conflict.dismissed', dismissed_by, NULL, dismissal, NULL, NULL
    FROM conflicts WHERE dismissed_at IS NOT NULL
    UNION ALL SELECT created_at, type, actor, NULL, data ->> 'reason', NULL, NULL FROM event e
    WHERE type IN ('funds.held', 'funds.released') AND {work_in_scope("e")}
        AND coalesce(:org = ANY(e.orgs), true)
        AND data -> 'before' @> jsonb_build_array(
            jsonb_build_object('fundIds', jsonb_build_array(CAST(:id AS text))))
    UNION ALL SELECT r.decided_at, 'failed', p.actor, r.code, r.message, NULL, p.id
    FROM result r JOIN process p ON p.key = r.process_key
    WHERE r.status = 'failed' AND r.fund_key = ANY(ARRAY(TABLE funds)) AND {work_in_scope("p")}
    ORDER BY 1 DESC, 2 DESC LIMIT {MAX_HAPPENINGS}
""")


class Happening(NamedTuple):
    at: datetime
    kind: str
    actor: str
    detail: str | None
    import_id: str | None
    process_id: str | None


class History(NamedTuple):
    fund: Record  # as from `fund_with_transactions`
    lapsed: bool
    happenings: list[Happening]  # the latest, oldest first
    conflict: Conflict | None


def in_org(caller: Caller, org: str | None) -> Caller:
    """An ID is unique only within an org. An empty `org` names the funds that have none."""
    if org is None:
        return caller
    allowed = caller.orgs is None or org in caller.orgs
    return replace(caller, orgs=(org and checked_text("Org", org),) if allowed else ())


def fund_history(runtime: Runtime, caller: Caller, fund_id: str, org: str | None) -> History:
    fund = _fund(runtime, caller, fund_id, org)
    org = fund["organizationId"] or ""
    values = {**caller.scope, "entity": fund["entityId"], "id": fund["id"], "org": org}
    with snapshot(runtime.engine) as connection:
        today = database_now(connection).astimezone(runtime.timezone).date()
        rows = connection.execute(_HAPPENINGS, values).all()
    happenings = []
    for at, kind, actor, code, detail, import_id, process_id in reversed(rows):
        if kind == "failed":
            detail = f"{code}: {detail or MESSAGES[code]}"
        elif code:
            detail = explain(fund["id"], code, detail)
        happenings.append(Happening(at, kind, actor, detail, import_id, process_id))
    conflicts = list(open_conflicts(runtime, in_org(caller, org), fund_id=fund["id"]))
    return History(fund, fund["endDate"] <= today, happenings, conflicts[0] if conflicts else None)


def all_transactions(
    runtime: Runtime, caller: Caller, fund_id: str
) -> Generator[Record, None, None]:
    """However many a fund has, in the order of posting."""
    filters, cursor = [f"fundid.EQ:{fund_id}"], None
    while True:
        records, cursor = query_objects(
            runtime,
            caller,
            TRANSACTIONS,
            Shape(nulls=True),
            filters=filters,
            page_size=MAX_PAGE_OBJECTS,
            cursor=cursor,
        )
        yield from records
        if cursor is None:
            return


def _fund(runtime: Runtime, caller: Caller, fund_id: str, org: str | None) -> Record:
    """In the caller's whole scope if that finds it, as a narrower one hides its processes."""
    try:
        fund = fund_with_transactions(runtime, caller, fund_id)
        if org in (None, fund["organizationId"] or ""):
            return fund
    except (Invalid, NotFound):
        if org is None:
            raise
    return fund_with_transactions(runtime, in_org(caller, org), fund_id)
