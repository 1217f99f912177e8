"""Opening and settling conflicts by an import's verdicts, and holding the funds in doubt."""

from sqlalchemy import Connection, text

from tasks.ledger.conflicts import align_holds
from tasks.ledger.importing.compare import ACCEPTED
from tasks.ledger.importing.compensate import in_parts

# The verdicts `j` that leave a fund in doubt, or a row waiting for a person.
DOUBTFUL = """(
    j.verdict IN ('overtaken', 'moved', 'drawn', 'cut_off', 'misfiled', 'ambiguous')
    OR j.verdict = 'invalid' AND j.fund_key IS NOT NULL
    OR j.verdict = 'deleted' AND (j.has_balance OR j.has_expired)
    OR j.verdict = 'absent' AND :complete)
"""
_SAME_FUND = "c.settled_by IS NULL AND (c.fund_id, c.entity, c.org) = (j.id, j.entity, j.org)"
_NOT_OLDER = "(j.updated_at < c.source_updated_at) IS NOT TRUE"

# An accepted row settles a conflict and another conflict supersedes it, unless the row is the older
# of the two. That a fund is absent says less than any open conflict does.
_SETTLE = text(f"""
    UPDATE conflict c SET settled_by = :import_key FROM judged j
    WHERE {_SAME_FUND} AND ({_NOT_OLDER} OR j.verdict = 'replaced') AND (
        j.verdict IN {ACCEPTED} OR j.verdict IN ('deleted', 'gone') AND c.cause <> 'deleted'
        OR {DOUBTFUL} AND CASE WHEN c.dismissed_at IS NOT NULL THEN NOT j.dismissed
            ELSE (c.cause, c.detail) <> (j.verdict, j.detail) AND j.verdict <> 'absent'
                OR j.updated_at > c.source_updated_at END)
""")
_SETTLE_ENTERED = text("""
    UPDATE conflict c SET settled_by = :import_key FROM entering e
    WHERE c.settled_by IS NULL AND c.fund_key IS NULL
        AND (c.fund_id, c.entity, c.org) = (e.id, e.entity, e.home_org)
""")
_OPEN = text(f"""
    INSERT INTO conflict (
        import_key, fund_key, fund_id, entity, org, cause, detail, source_updated_at)
    SELECT :import_key, fund_key, id, entity, org, verdict, detail, updated_at
    FROM judged j WHERE {DOUBTFUL} ORDER BY row ON CONFLICT DO NOTHING
""")
# An older row can give a balance to an empty fund whose conflict stays open.
_AFFECTED = text(f"""
    SELECT fund_key FROM judged j WHERE {DOUBTFUL} AND fund_key IS NOT NULL
    UNION SELECT j.fund_key FROM judged j JOIN conflict c ON {_SAME_FUND}
    WHERE j.verdict IN ('updated', 'corrected')
    UNION SELECT fund_key FROM conflict WHERE settled_by = :import_key AND fund_key IS NOT NULL
""")

# Before an undo, later imports take its place: the first that repeated a conflict of its own now
# has that, and whichever repeated or settled it now answers for the one that it superseded.
_HAND_ON = text("""
    WITH repeated AS (
        UPDATE conflict c SET import_key = later.key FROM (
            SELECT min(i.key) AS key, i.entity, o.fund_id, o.cause, o.detail
            FROM fund_import i JOIN import_omission o ON o.import_key = i.key
            WHERE i.key > :import_key AND i.undone_at IS NULL
                AND (o.cause <> 'absent' OR i.options ? 'complete')
            GROUP BY 2, 3, 4, 5) AS later
        WHERE c.import_key = :import_key AND c.settled_by IS NULL
            AND (c.fund_id, c.cause, c.detail) = (later.fund_id, later.cause, later.detail)
            AND c.entity = coalesce(later.entity, c.entity)
        RETURNING c.fund_id, c.entity, c.org, later.key)
    UPDATE conflict c SET settled_by = heir.key FROM (
        TABLE repeated UNION ALL
        SELECT fund_id, entity, org, settled_by FROM conflict
        WHERE import_key = :import_key AND settled_by > :import_key) AS heir
    WHERE c.settled_by = :import_key
        AND (c.fund_id, c.entity, c.org) = (heir.fund_id, heir.entity, heir.org)
""")
# Its other conflicts then end, with those about the funds that it made, and the ones that it
# settled are open again unless another has taken their place.
_END_OWN = text("""
    UPDATE conflict c SET settled_by = :import_key
    WHERE settled_by IS NULL AND (import_key = :import_key
        OR (SELECT id IS NULL FROM fund_profile WHERE key = c.fund_key))
""")
_REOPEN = text("""
    UPDATE conflict c SET settled_by = NULL
    WHERE settled_by = :import_key AND import_key <> :import_key
        AND (SELECT undone_at IS NULL FROM fund_import WHERE key = c.import_key)
        AND (SELECT id IS NULL FROM fund_profile WHERE key = c.fund_key) IS NOT TRUE
        AND NOT EXISTS (
            SELECT FROM conflict o WHERE o.settled_by IS NULL
                AND (o.fund_id, o.entity, o.org) = (c.fund_id, c.entity, c.org))
""")


def mark_doubts(connection: Connection, import_key: int, *, complete: bool) -> None:
    values = {"import_key": import_key, "complete": complete}
    for statement in (_SETTLE, _SETTLE_ENTERED, _OPEN):
        connection.execute(statement, values)
    for keys in in_parts(connection, _AFFECTED, values):
        align_holds(connection, keys)


def put_back_doubts(connection: Connection, import_key: int) -> None:
    """The caller then aligns the holds."""
    for statement in (_HAND_ON, _END_OWN, _REOPEN):
        connection.execute(statement, {"import_key": import_key})
