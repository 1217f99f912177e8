"""Judging rows three ways: the row, the source's last word, and what was done here since.

The source's last word needs no table. Only an import changes a fund's dates, price and funded
balance, and the balance that it last gave is ours plus what was taken here.

Every row but a new fund's gets a verdict in the temporary table `judged`, and so does each absent
fund. A verdict is a cause in `tasks.ledger.conflicts`, or one of these:

    unchanged  says what the source last said, or what the fund now is
    outdated   the same, from a row older than the last one, so it settles nothing
    updated    is applied
    corrected  is applied once the fund's depletions and voids are reversed
    replaced   withdraws the fund and enters it anew
    gone       is marked as deleted, and we have no such fund
"""

from sqlalchemy import Connection, text

from models.fund_row import HEADERS, RELATED_FIELDS
from tasks.ledger.importing.summary import ImportOptions

# A row that leaves one of these out keeps the stored value.
FUND_TERMS = ("source_type", "billing_timing", "rollover_due")
PROFILE_TERMS = (
    *("priority", "charge_segment_number", "created_by", "created_at", "subscription_number"),
    *RELATED_FIELDS,
)
ACCEPTED = "('unchanged', 'updated', 'corrected', 'replaced')"


def _differs(alias: str, fields: tuple[str, ...]) -> str:
    return " OR ".join(
        f"s.{name} IS NOT NULL AND s.{name} IS DISTINCT FROM {alias}.{name}" for name in fields
    )


def _both_values(shown: str, **stored: str) -> str:
    """Words for each field in which the row `s` differs from what is stored."""
    return ", ".join(
        f"CASE WHEN s.{name} <> {ours} THEN '{HEADERS[name]} is ' || {shown.format(f's.{name}')}"
        f" || ' in the file and was ' || {shown.format(ours)} END"
        for name, ours in stored.items()
    )


_WHAT_MOVED = _both_values(
    "quote_literal({})",
    account_id="b.account_id",
    currency="b.currency",
    uom="b.uom",
    kind="f.kind",
    org="b.org",
    prepaid_balance_id="b.id",
)
_WHAT_FIGURES = _both_values(
    "trim_scale({})",
    funded="f.funded",
    balance="""CASE WHEN NOT facts.same_balance OR stands AND NOT :mirror AND s.balance <> given
        THEN coalesce(p.echoed_balance, here.given) END""",
    price="f.price",
)
_WHAT_DATES = _both_values(
    "to_char({}, 'YYYY-MM-DD')", start_date="f.start_date", end_date="f.end_date"
)
_WHAT_AGE = _both_values(
    "to_char({} AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24\\:MI\\:SS \"UTC\"')",
    updated_at="p.source_updated_at",
)
_CUT_OFF = """EXISTS (
    SELECT FROM done_here WHERE fund_key = f.key AND type = '{}'
        AND NOT daterange(s.start_date, s.end_date) @> accounting_date)
"""

# `given` is the balance that the source last gave. A row that has our balance says what the fund
# now is, unless its own Expired column tells of usage in place of our depletion. Release 1.0.0
# took new dates from such a row, and so do we. A tenant's row is always what the fund now is, and
# overtakes a depletion only by giving back more than was used.
_JUDGE_STORED = text(f"""
    CREATE TEMP TABLE judged ON COMMIT DROP AS
    SELECT m.row, m.fund_key, m.balance_key, s.id, p.entity, p.org, s.updated_at, found.verdict,
        CASE WHEN found.verdict = 'invalid' THEN s.fault
            WHEN found.verdict = 'stale' THEN {_WHAT_AGE}
            WHEN found.verdict IN ('moved', 'overtaken', 'drawn', 'cut_off')
            THEN concat_ws('; ', {_WHAT_MOVED}, {_WHAT_FIGURES}, {_WHAT_DATES})
            ELSE '' END AS detail,
        false AS dismissed, facts.described, NOT same_dates AS redated,
        NOT same_figures AS refigured,
        same_figures AND here.given = f.balance AND s.balance = f.balance
            AND (s.amount, s.value) <> (f.consumption_amount, coalesce(f.rounded_price, f.price))
            AS rerounded,
        CASE WHEN same_figures THEN nullif(s.balance, here.given) END AS echoed_balance,
        s.updated_at > coalesce(p.source_updated_at, '-infinity') IS TRUE
            OR same_figures AND nullif(s.balance, here.given) IS DISTINCT FROM p.echoed_balance
            AS seen_again,
        f.balance > 0 AS has_balance, f.expired > 0 AS has_expired
    FROM matched m JOIN staged s USING (row) JOIN fund f ON f.key = m.fund_key
    JOIN fund_profile p ON p.key = m.fund_key JOIN prepaid_balance b ON b.key = m.balance_key,
    LATERAL (
        SELECT drawn, f.balance + f.expired + f.voided + drawn AS given FROM (
            SELECT CASE WHEN f.touched THEN (
                SELECT coalesce(-sum(amount), 0) FROM done_here
                WHERE fund_key = f.key AND type = 'DRAWDOWN') ELSE 0 END AS drawn OFFSET 0) d
    ) here,
    LATERAL (
        SELECT *, same_balance AND (s.funded, s.price) = (f.funded, f.price) AS same_figures
        FROM (
            SELECT NOT :mirror AND (
                        s.balance = here.given OR s.balance IS NOT DISTINCT FROM p.echoed_balance)
                    OR s.balance = f.balance AND coalesce(s.expired, f.expired) = f.expired
                    AS same_balance,
                (s.start_date, s.end_date) = (f.start_date, f.end_date) AS same_dates,
                {_differs("f", FUND_TERMS)} OR {_differs("p", PROFILE_TERMS)} AS described,
                {_differs("b", ("account_id", "currency", "uom", "org"))}
                    OR (s.prepaid_balance_id <> b.id OR s.kind <> f.kind) IS TRUE AS moved,
                f.expired + f.voided > 0 AS stands OFFSET 0) AS plain
    ) facts,
    LATERAL (
        SELECT CASE
            WHEN s.fault IS NOT NULL THEN 'invalid'
            WHEN m.ambiguous THEN 'ambiguous'
            WHEN s.id = ANY(CAST(:replace AS text[])) AND s.deleted IS NOT TRUE THEN 'replaced'
            WHEN s.updated_at < p.source_updated_at THEN CASE
                WHEN same_figures AND same_dates AND NOT (described OR moved OR s.deleted IS TRUE)
                THEN 'outdated' ELSE 'stale' END
            WHEN s.deleted THEN 'deleted'
            WHEN moved THEN 'moved'
            WHEN same_figures AND same_dates
            THEN CASE WHEN described THEN 'updated' ELSE 'unchanged' END
            WHEN drawn > 0 AND NOT same_figures THEN 'drawn'
            WHEN drawn > 0 AND {_CUT_OFF.format("DRAWDOWN")} THEN 'cut_off'
            WHEN NOT stands OR :mirror AND s.balance + f.expired <= s.funded THEN 'updated'
            WHEN same_figures AND s.balance = f.balance AND f.voided = 0
                AND NOT {_CUT_OFF.format("DEPLETION")} THEN 'updated'
            ELSE 'overtaken' END AS verdict OFFSET 0
    ) found
""")
_JUDGE_OTHERS = text("""
    INSERT INTO judged (row, fund_key, balance_key, id, entity, org, verdict, detail, dismissed,
        has_balance)
    SELECT row, NULL, NULL, id, entity, coalesce(org, ''),
        CASE WHEN fault IS NULL THEN 'gone' ELSE 'invalid' END, coalesce(fault, ''), false, false
    FROM staged s WHERE (deleted OR fault IS NOT NULL)
        AND NOT EXISTS (SELECT FROM matched WHERE row = s.row)
    UNION ALL
    SELECT NULL, f.key, f.balance_key, id, entity, org, 'absent', '', false, true
    FROM absent a JOIN fund f ON f.key = a.fund_key JOIN fund_profile p ON p.key = f.key
    WHERE f.balance > 0
""")
# A person's decision holds for as long as the source says the same. The detail of three causes has
# no figures and so cannot show that, which matters while the fund can expire on our figures.
_KEEP_DISMISSALS = text("""
    UPDATE judged j SET dismissed = true FROM conflict c
    WHERE c.settled_by IS NULL AND c.dismissed_at IS NOT NULL
        AND (c.fund_id, c.entity, c.org, c.cause, c.detail)
            = (j.id, j.entity, j.org, j.verdict, j.detail)
        AND (j.verdict NOT IN ('invalid', 'ambiguous', 'misfiled') OR NOT j.has_balance
            OR (SELECT mirror FROM entity WHERE id = j.entity))
""")
# A fund that is entered anew would be rid of the conflict that a later row has raised.
_KEEP_LATER_DOUBTS = text("""
    UPDATE judged j SET verdict = 'stale', detail = '' FROM conflict c
    WHERE c.settled_by IS NULL AND c.dismissed_at IS NULL AND c.fund_key = j.fund_key
        AND j.verdict = 'moved' AND j.updated_at < c.source_updated_at
""")
_CORRECT = text("""
    UPDATE judged SET verdict = CASE verdict WHEN 'moved' THEN 'replaced' ELSE 'corrected' END
    WHERE verdict IN ('moved', 'overtaken') AND NOT dismissed
""")


def compare(connection: Connection, options: ImportOptions) -> None:
    connection.execute(_JUDGE_STORED, {"replace": list(options.replace), "mirror": options.mirror})
    connection.execute(_JUDGE_OTHERS)
    keep_dismissals(connection)
    if options.correct or options.mirror:
        connection.execute(_KEEP_LATER_DOUBTS)
        connection.execute(_CORRECT)
    connection.execute(text("ANALYZE judged"))


def keep_dismissals(connection: Connection) -> None:
    connection.execute(_KEEP_DISMISSALS)
