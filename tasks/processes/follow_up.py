"""Starting a process from another's results, each at most once: re-queues and reversals."""

from collections.abc import Sequence

from sqlalchemy import Connection, text

from models.errors import BreaksRule, Invalid, OverLimit
from models.outcome import MESSAGES, SUCCESS_CODES
from models.text import checked_text, count_of, quoted
from tasks.core.caller import Caller
from tasks.core.runtime import Runtime
from tasks.processes.submit import MAX_BATCH_FUNDS, new_process_values

MAX_CHOSEN_FUNDS = 1_000
FAILURE_CODES = [code for code in MESSAGES if code not in SUCCESS_CODES]
NAMED_ACTIONS = ("deplete", "void")  # their batches hold IDs, which the worker looks up

# The results of :parent_key with :status that match the filters and are not yet followed up.
# A failure that is dismissed or settled is among them only if its fund is named.
OPEN_RESULTS = """
    r.process_key = :parent_key AND r.status = :status
    AND (CAST(:codes AS text[]) IS NULL OR r.code = ANY(CAST(:codes AS text[])))
    AND (CAST(:fund_ids AS text[]) IS NULL OR r.fund_id = ANY(CAST(:fund_ids AS text[]))
        OR r.fund_key = ANY(ARRAY(
            SELECT key FROM fund_profile WHERE id = ANY(CAST(:fund_ids AS text[])))))
    AND NOT EXISTS (
        SELECT FROM follow_up u WHERE (u.process_key, u.position) = (r.process_key, r.position))
    AND CASE WHEN r.status = 'failed' THEN CAST(:fund_ids AS text[]) IS NOT NULL OR (
        SELECT state = 'open' FROM failure x
        WHERE (x.process_key, x.position) = (r.process_key, r.position))
    ELSE (
        SELECT standing(key) FROM fund_transaction t
        WHERE (t.process_key, t.position) = (r.process_key, r.position)) IS NOT NULL END
"""
_STRANGERS = text("""
    SELECT unnest(CAST(:fund_ids AS text[]))
    EXCEPT SELECT coalesce(r.fund_id, (
        SELECT coalesce(id, withdrawn_id) FROM fund_profile WHERE key = r.fund_key))
    FROM result r WHERE process_key = :parent_key ORDER BY 1
""")

# A second caller waits here, and then finds the results taken. Workers need no such lock.
LOCK_PARENT = text("SELECT FROM process WHERE key = :parent_key FOR NO KEY UPDATE")
_COUNT = text(
    f"SELECT count(*) FROM (SELECT FROM result r WHERE {OPEN_RESULTS}"
    f" LIMIT {MAX_BATCH_FUNDS + 1}) AS some_results"
)
_EARLIER = text("""
    SELECT id FROM process WHERE parent_key = :parent_key AND kind = :kind ORDER BY key DESC LIMIT 1
""")
_CLOSED_FAILURES = text("""
    SELECT state, count(*) FROM failure
    WHERE process_key = :parent_key AND state IN ('dismissed', 'settled') GROUP BY 1 ORDER BY 1
""")
_CLOSED_AS = {"dismissed": "dismissed", "settled": "settled by another process"}
_CREATE_PROCESS = text("""
    INSERT INTO process (
        id, kind, action, parent_key, entity, orgs, through, reason, rounding, bulk, actor,
        track_id, today, void_as, overrides)
    SELECT :id, :kind, CASE WHEN :kind = 'reverse' THEN 'reverse' ELSE action END, key, entity,
        orgs, CASE WHEN :kind = 'requeue' THEN through END, coalesce(:reason, reason), :rounding,
        :bulk, :actor, :track_id, :today, void_as,
        CASE WHEN :kind = 'requeue' THEN nullif(
            ARRAY(SELECT DISTINCT unnest(overrides || CAST(:overrides AS text[])) ORDER BY 1), '{}')
        END
    FROM process WHERE key = :parent_key
    RETURNING key, action
""")
_CREATE_BATCHES = text(f"""
    WITH taken AS (
        SELECT r.*, row_number() OVER (ORDER BY r.position) - 1 AS place,
            CASE WHEN r.status = 'failed' THEN r.reverses ELSE (
                SELECT key FROM fund_transaction t
                WHERE (t.process_key, t.position) = (r.process_key, r.position)) END AS depletion
        FROM result r WHERE {OPEN_RESULTS}
    ), links AS (
        INSERT INTO follow_up (process_key, position, child_key, child_position)
        SELECT process_key, position, :child_key, place FROM taken)
    INSERT INTO batch (
        process_key, first_position, size, fund_ids, quantities, amounts, dates, fund_keys,
        reverses)
    SELECT :child_key, min(place), count(*),
        array_agg(fund_id ORDER BY place) FILTER (WHERE :named),
        array_agg(quantity ORDER BY place) FILTER (WHERE :named),
        array_agg(amount ORDER BY place) FILTER (WHERE :named),
        array_agg(deplete_date ORDER BY place) FILTER (WHERE :named),
        array_agg(fund_key ORDER BY place) FILTER (WHERE NOT :named),
        array_agg(depletion ORDER BY place) FILTER (WHERE :action = 'reverse')
    FROM taken GROUP BY place / {MAX_BATCH_FUNDS} ORDER BY min(place)
""")


def choice(
    status: str, fund_ids: Sequence[str] = (), codes: Sequence[str] = ()
) -> dict[str, object]:
    """The values for `OPEN_RESULTS`, less the parent. No IDs, or no codes, means any."""
    if len(fund_ids) > MAX_CHOSEN_FUNDS:
        raise OverLimit(f"Choose at most {MAX_CHOSEN_FUNDS:,} funds by ID.")
    chosen = sorted({checked_text("Fund ID", fund_id) for fund_id in fund_ids})
    wanted = sorted({code.upper() for code in codes})
    if unknown := [code for code in wanted if code not in FAILURE_CODES]:
        raise Invalid(f"Code {quoted(unknown[0])} is not one of {', '.join(FAILURE_CODES)}.")
    return {"status": status, "fund_ids": chosen or None, "codes": wanted or None}


def create_follow_up(
    connection: Connection,
    runtime: Runtime,
    caller: Caller,
    kind: str,
    parent_key: int,
    chosen: dict[str, object],
    reason: str | None = None,
    overrides: Sequence[str] = (),
) -> int:
    values = {**chosen, "kind": kind, "parent_key": parent_key, "reason": reason}
    values["overrides"] = list(overrides)
    connection.execute(LOCK_PARENT, values)
    require_known_funds(connection, parent_key, chosen)
    if not (count := connection.scalar(_COUNT, values)):
        raise nothing_left(connection, kind, parent_key, chosen)
    values |= new_process_values(connection, runtime, caller) | {"bulk": count > MAX_BATCH_FUNDS}
    child = connection.execute(_CREATE_PROCESS, values).one()
    values |= {"child_key": child.key, "action": child.action}
    connection.execute(_CREATE_BATCHES, values | {"named": child.action in NAMED_ACTIONS})
    return int(child.key)


def require_known_funds(connection: Connection, parent_key: int, chosen: dict[str, object]) -> None:
    """A mistyped ID beside a right one would otherwise be passed over in silence."""
    if not chosen["fund_ids"]:
        return
    if unknown := connection.scalars(_STRANGERS, chosen | {"parent_key": parent_key}).all():
        more = f" and {len(unknown) - 5:,} more" if unknown[5:] else ""
        listed = ", ".join(map(quoted, unknown[:5]))
        raise BreaksRule(f"This process has no result for {listed}{more}. Check the spelling.")


def nothing_left(
    connection: Connection, kind: str, parent_key: int, chosen: dict[str, object]
) -> BreaksRule:
    """`kind` is requeue, reverse or dismiss."""
    what = "depletion or void" if kind == "reverse" else "failed fund"
    matching = " that matches" if chosen["fund_ids"] or chosen["codes"] else ""
    verb = "re-queue" if kind == "requeue" else kind
    message = f"This process has no {what}{matching} left to {verb}."
    follower, done = ("reverse", "reversed") if kind == "reverse" else ("requeue", "re-queued")
    values = {"kind": follower, "parent_key": parent_key}
    if earlier := connection.scalar(_EARLIER, values):
        message += f" Process {earlier} has already {done} from it."
    if kind != "reverse":
        for state, count in connection.execute(_CLOSED_FAILURES, values):
            message += f" {count_of(count, 'failure is', 'failures are')} {_CLOSED_AS[state]}."
            if (kind, state) == ("requeue", "dismissed"):
                message += " To re-queue such a fund after all, name it."
    return BreaksRule(message)
