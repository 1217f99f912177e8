"""Funds whose figures are in doubt: why, what settles it, and the holds that go with it."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Connection, text

from models.errors import NotFound, OverLimit
from models.money import in_currency
from models.text import MAX_REASON_CHARS, checked_text, quoted
from tasks.core.caller import Caller, in_scope
from tasks.core.database import array, snapshot, stream, transaction
from tasks.core.idempotency import once
from tasks.core.log import record
from tasks.core.runtime import Runtime
from tasks.ledger.posting import lock_balances

MAX_DISMISSED_FUNDS = 10_000
# `held_by` of a hold that an import placed. No person or client has this name.
IN_DOUBT = "import"

_REPLACE = "import with --replace and its ID"
# Cause: what it says of the fund, and the remedy.
CAUSES = {
    "overtaken": (
        "differs from the source, and was depleted or voided here",
        "Import with --correct to reverse that and apply the row.",
    ),
    "moved": (
        "has another account, currency, unit, kind, org or prepaid balance than is stored",
        "Import with --correct to withdraw the fund and enter it anew.",
    ),
    "drawn": (
        "was drawn down here, so a file cannot change its balances or price",
        f"Correct the source, or {_REPLACE} to take the row in place of those drawdowns.",
    ),
    "cut_off": (
        "would no longer be valid on a day on which it was drawn down here",
        f"Correct the source, or {_REPLACE} to take the row in place of those drawdowns.",
    ),
    "misfiled": (
        "names a prepaid balance of another account, unit or currency",
        "Correct the row, or import all of that balance's funds with --correct.",
    ),
    "ambiguous": ("is in several orgs", "Import it again, and name the org."),
    "stale": (
        "has an Updated Date before the one last imported",
        f"Import a later export, or {_REPLACE} to take this row all the same.",
    ),
    "invalid": ("has an invalid row", "Correct the row and import it again."),
    "deleted": (
        "is marked as deleted in the source",
        "Void what is left. If it has expired, first import with --correct to reverse that.",
    ),
    "absent": (
        "is absent from the source's file",
        "Void it if it is gone for good, or import a file that has it.",
    ),
}
# A mirror takes no import and no void.
_MIRROR_REMEDY = "Put the fund right in the tenant and sync, or dismiss its conflict."


class Conflict(NamedTuple):
    fund_id: str
    entity: str
    org: str | None
    account_id: str | None
    account_name: str | None
    cause: str
    message: str
    remedy: str
    at_stake: Decimal | None  # what is left of its price, and what has expired or was voided
    currency: str | None
    held: bool
    import_id: str
    opened_at: datetime


_CAUSE_TEXT = " ".join(f"WHEN '{c}' THEN $${what}$$" for c, (what, _) in CAUSES.items())
# A person's hold is left as it is, and a hold in doubt follows the fund's open conflict.
_ALIGN = text(f"""
    UPDATE fund f SET hold_reason = due.reason,
        held_by = CASE WHEN due.reason IS NOT NULL THEN '{IN_DOUBT}' END,
        held_at = CASE WHEN due.reason IS NOT NULL THEN now() END
    FROM (
        SELECT g.key, CASE WHEN g.balance > 0 THEN (
            SELECT 'In doubt since import ' || i.id || ': it ' || CASE cause {_CAUSE_TEXT} END
            FROM open_conflict c JOIN fund_import i ON i.key = c.import_key
            WHERE c.fund_key = g.key) END AS reason
        FROM fund g WHERE g.key = ANY(CAST(:keys AS bigint[])) OFFSET 0) AS due
    WHERE f.key = due.key AND coalesce(f.held_by, '{IN_DOUBT}') = '{IN_DOUBT}'
        AND f.hold_reason IS DISTINCT FROM due.reason
""")
_OPEN = text(f"""
    SELECT c.fund_id, c.entity, nullif(c.org, '') AS org, b.account_id, b.account_name, c.cause,
        c.detail, b.currency, f.hold_reason IS NOT NULL AS held, i.id AS import_id, i.created_at,
        (SELECT mirror FROM entity WHERE id = c.entity) AS mirror,
        coalesce(f.rounded_price, f.price) - f.consumption_amount + (
            SELECT coalesce(sum(recognized), 0) FROM fund_transaction
            WHERE fund_key = f.key AND starts_with(type, 'DEPLETION')) AS at_stake
    FROM open_conflict c JOIN fund_import i ON i.key = c.import_key
    LEFT JOIN fund f ON f.key = c.fund_key LEFT JOIN prepaid_balance b ON b.key = f.balance_key
    WHERE {in_scope("c")} AND c.fund_id > :after
        AND (CAST(:fund_id AS text) IS NULL OR c.fund_id = :fund_id)
    ORDER BY c.fund_id, c.entity, c.org
""")
_COUNT = text(f"SELECT count(*) FROM open_conflict c WHERE {in_scope('c')}")
_NAMED = text(f"""
    SELECT key, fund_key, fund_id, entity FROM open_conflict c
    WHERE fund_id = ANY(CAST(:ids AS text[])) AND {in_scope("c")}
""")
_DISMISS = text("""
    UPDATE conflict SET dismissed_at = now(), dismissed_by = :actor, dismissal = :reason
    WHERE key = ANY(CAST(:keys AS bigint[]))
""")


def explain(fund_id: str, cause: str, detail: str | None) -> str:
    return f"{quoted(fund_id)} {CAUSES[cause][0]}{f': {detail}' if detail else ''}."


def remedy(cause: str, *, mirror: bool) -> str:
    return _MIRROR_REMEDY if mirror else CAUSES[cause][1]


def align_holds(connection: Connection, fund_keys: Sequence[int]) -> None:
    """Hold those of these locked funds that are in doubt, and lift that hold from the others."""
    if fund_keys:
        connection.execute(_ALIGN, {"keys": array(fund_keys)})


def open_conflicts(
    runtime: Runtime, caller: Caller, *, after: str = "", fund_id: str | None = None
) -> Generator[Conflict, None, None]:
    """By fund ID, in flat memory."""
    values = {
        **caller.scope,
        "after": after and checked_text("Cursor", after),
        "fund_id": fund_id and checked_text("Fund ID", fund_id),
    }
    with snapshot(runtime.engine, statement_seconds=0) as connection:
        for row in stream(connection, _OPEN, values):
            yield Conflict(
                row.fund_id,
                row.entity,
                row.org,
                row.account_id,
                row.account_name,
                row.cause,
                explain(row.fund_id, row.cause, row.detail),
                remedy(row.cause, mirror=row.mirror),
                row.currency and in_currency(row.at_stake, row.currency),
                row.currency,
                row.held,
                row.import_id,
                row.created_at,
            )


def conflict_count(runtime: Runtime, caller: Caller) -> int:
    with snapshot(runtime.engine) as connection:
        return count_conflicts(connection, caller)


def count_conflicts(connection: Connection, caller: Caller) -> int:
    return int(connection.execute(_COUNT, caller.scope).scalar_one())


def dismiss_conflicts(
    runtime: Runtime, caller: Caller, fund_ids: Sequence[str], reason: str
) -> list[str]:
    """Keep the stored figures and lift the holds. The same row will not be in conflict again."""
    if len(fund_ids) > MAX_DISMISSED_FUNDS:
        raise OverLimit(f"Dismiss at most {MAX_DISMISSED_FUNDS:,} conflicts at a time.")
    reason = checked_text("Reason", reason, MAX_REASON_CHARS)
    ids = sorted({checked_text("Fund ID", fund_id) for fund_id in fund_ids})

    def act() -> list[str]:
        found = connection.execute(_NAMED, {**caller.scope, "ids": ids}).all()
        if unknown := sorted(set(ids) - {each.fund_id for each in found}):
            raise NotFound(f"No open conflict is about the fund {quoted(unknown[0])}.")
        if len(found) > len(ids):
            raise NotFound("Several entities or orgs have a conflict with such an ID: name one.")
        fund_keys = [each.fund_key for each in found if each.fund_key]
        lock_balances(connection, fund_keys)
        keys = array([each.key for each in found])
        connection.execute(_DISMISS, {"keys": keys, "actor": caller.actor, "reason": reason})
        align_holds(connection, fund_keys)
        entities = {each.entity for each in found}
        logged = replace(caller, entity=entities.pop()) if len(entities) == 1 else caller
        record(connection, logged, "conflicts.dismissed", fundIds=ids, reason=reason)
        return ids

    with transaction(runtime.engine) as connection:
        return once(connection, caller, ["dismiss conflicts", ids, reason], act, list[str])
