"""Bringing stored funds to their rows: terms directly, and figures through the posting path."""

from collections.abc import Callable, Iterator
from datetime import date
from itertools import islice

from sqlalchemy import Connection, text

from models.dates import DAY
from models.money import ZERO
from tasks.core.database import AnyRow, stream
from tasks.ledger.importing import compensate
from tasks.ledger.importing.compare import FUND_TERMS, PROFILE_TERMS
from tasks.ledger.importing.summary import ImportOptions
from tasks.ledger.posting import Entry

_FUNDS_AT_ONCE = 2_000

# What an undo puts back, besides the dates.
KEPT_OF_FUND = (*FUND_TERMS, "updated_at", "updated_by")
KEPT_OF_PROFILE = (*PROFILE_TERMS, "source_updated_at", "echoed_balance")

_APPLIED = "j.verdict IN ('updated', 'corrected')"
_TAKEN = "j.verdict IN ('updated', 'corrected', 'unchanged')"
_REVIVED = "j.verdict = 'deleted' AND j.has_expired AND NOT j.dismissed AND :correct"
_NOW = "date_trunc('second', now())"


def _object_of(alias: str, fields: tuple[str, ...]) -> str:
    return f"jsonb_build_object({', '.join(f'{name!r}, {alias}.{name}' for name in fields)})"


def _given_or_stored(alias: str, fields: tuple[str, ...]) -> str:
    return ", ".join(f"{name} = coalesce(s.{name}, {alias}.{name})" for name in fields)


_KEEP_FOR_UNDO = text(f"""
    INSERT INTO import_change (import_key, fund_key, verdict, before)
    SELECT :import_key, f.key, CASE WHEN j.verdict <> 'unchanged' THEN j.verdict
            WHEN j.rerounded THEN 'rerounded' ELSE 'seen' END,
        {_object_of("p", ("source_updated_at", "echoed_balance"))}
        || CASE WHEN {_APPLIED} THEN {_object_of("f", (*KEPT_OF_FUND, "start_date", "end_date"))}
            ELSE '{{}}' END
        || CASE WHEN {_APPLIED} AND j.described THEN {_object_of("p", PROFILE_TERMS)}
            ELSE '{{}}' END
    FROM judged j JOIN fund f ON f.key = j.fund_key JOIN fund_profile p ON p.key = f.key
    WHERE {_APPLIED} OR j.verdict = 'replaced' OR {_REVIVED}
        OR j.verdict = 'unchanged' AND (j.seen_again OR j.rerounded)
    ON CONFLICT DO NOTHING
""")
_REPLACED = text("SELECT DISTINCT fund_key FROM judged WHERE verdict = 'replaced' ORDER BY 1")
_CORRECTED = text("SELECT fund_key FROM judged WHERE verdict = 'corrected' ORDER BY 1")
_DELETED = text(f"SELECT fund_key FROM judged j WHERE {_REVIVED} ORDER BY 1")

_REDATED = text(f"""
    CREATE TEMP TABLE redated ON COMMIT DROP AS
    SELECT j.fund_key, j.balance_key, s.start_date, s.end_date, f.start_date AS old_start,
        f.end_date AS old_end
    FROM judged j JOIN staged s USING (row) JOIN fund f ON f.key = j.fund_key
    WHERE {_APPLIED} AND j.redated
""")
_SHIFTED = text("""
    SELECT fund_key FROM redated WHERE start_date <> old_start OR end_date < old_end ORDER BY 1
""")
_CREATE_SUMMARIES = text("""
    INSERT INTO period_summary (balance_key, start_date, end_date)
    SELECT DISTINCT balance_key, start_date, end_date FROM redated ON CONFLICT DO NOTHING
""")
_MOVE = text("""
    WITH moves AS (
        SELECT f.balance_key, side.start_date, side.end_date, sum(sign * f.funded) AS funded,
            sum(sign * f.balance) AS balance
        FROM redated r JOIN fund f ON f.key = r.fund_key,
            LATERAL (VALUES (f.start_date, f.end_date, -1), (r.start_date, r.end_date, 1))
            AS side (start_date, end_date, sign)
        GROUP BY 1, 2, 3
    ), summaries AS (
        UPDATE period_summary v SET funded = v.funded + m.funded, balance = v.balance + m.balance
        FROM moves m
        WHERE (v.balance_key, v.start_date, v.end_date) = (m.balance_key, m.start_date, m.end_date))
    UPDATE fund f SET start_date = r.start_date, end_date = r.end_date
    FROM redated r WHERE f.key = r.fund_key
""")
_UPDATE_FUNDS = text(f"""
    UPDATE fund f SET {_given_or_stored("f", FUND_TERMS)},
        updated_at = coalesce(s.updated_at, {_NOW}), updated_by = coalesce(s.updated_by, :actor)
    FROM judged j JOIN staged s USING (row) WHERE {_APPLIED} AND f.key = j.fund_key
""")
_UPDATE_PROFILES = text(f"""
    UPDATE fund_profile p SET {_given_or_stored("p", PROFILE_TERMS)},
        source_updated_at = coalesce(s.updated_at, p.source_updated_at),
        echoed_balance = j.echoed_balance
    FROM judged j JOIN staged s USING (row)
    WHERE {_TAKEN} AND p.key = j.fund_key
        AND (j.described OR j.seen_again OR p.echoed_balance IS DISTINCT FROM j.echoed_balance)
""")
_NOTE_CHANGES = text(f"""
    CREATE TEMP TABLE changes ON COMMIT DROP AS
    SELECT j.fund_key, j.balance_key, s.start_date, s.end_date, s.funded - f.funded AS funded,
        s.balance - f.balance AS balance, s.price - f.price AS price,
        s.value - coalesce(f.rounded_price, f.price) AS value,
        s.amount - f.consumption_amount AS recognized
    FROM judged j JOIN staged s USING (row) JOIN fund f ON f.key = j.fund_key
    WHERE {_TAKEN} AND (j.refigured OR j.rerounded) ORDER BY j.balance_key, j.fund_key
""")


def update(
    connection: Connection,
    actor: str,
    import_key: int,
    options: ImportOptions,
    progress: Callable[[int], None],
) -> None:
    """`progress` counts the funds whose figures are posted."""
    values = {"import_key": import_key, "actor": actor, "correct": options.correct}
    connection.execute(_KEEP_FOR_UNDO, values)
    with compensate.by_index(connection):
        for keys in compensate.in_parts(connection, _REPLACED):
            compensate.withdraw(connection, keys, actor, import_key)
        for keys in compensate.in_parts(connection, _CORRECTED):
            compensate.reverse_standing(connection, keys, ("DEPLETION", "VOID"), actor, import_key)
        for keys in compensate.in_parts(connection, _DELETED, values):
            compensate.reverse_standing(connection, keys, ("DEPLETION",), actor, import_key)
    if connection.execute(_REDATED).rowcount:
        move_to_new_periods(connection)
        connection.execute(text("CREATE INDEX ON redated (fund_key)"))
        with compensate.by_index(connection):
            for keys in compensate.in_parts(connection, _SHIFTED):
                compensate.follow_dates(connection, keys, actor, import_key)
    for statement in (_UPDATE_FUNDS, _UPDATE_PROFILES, _NOTE_CHANGES):
        connection.execute(statement, values)
    with compensate.by_index(connection):
        changes, done = stream(connection, text("SELECT * FROM changes"), {}), 0
        while some := list(islice(changes, _FUNDS_AT_ONCE)):
            entries = [entry for change in some for entry in _entries(change, options.as_of)]
            compensate.post_additions_first(connection, entries, actor, import_key)
            progress(done := done + len(some))


def move_to_new_periods(connection: Connection) -> None:
    """Give the funds in the temporary table `redated` its dates. Their figures move along."""
    for statement in (text("ANALYZE redated"), _CREATE_SUMMARIES, _MOVE):
        connection.execute(statement)


def _entries(change: AnyRow, as_of: date | None) -> Iterator[Entry]:
    """Each figure of `change` is the row's less the fund's."""
    on = min(max(as_of or change.start_date, change.start_date), change.end_date - DAY)
    fund = change.fund_key, change.balance_key
    if change.funded or change.price or change.value:
        prices = {"price_change": change.price, "value_change": change.value}
        yield Entry(*fund, "PREPAYMENT_ADJUSTMENT", change.funded, ZERO, on, **prices)
    if (unused := change.balance - change.funded) or change.recognized:
        yield Entry(*fund, "DRAWDOWN_ADJUSTMENT", unused, change.recognized, on)
