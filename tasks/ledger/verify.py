"""Proving the ledger's invariants from the stored rows, without trusting the constraints."""

from dataclasses import dataclass

from sqlalchemy import text

from tasks.core.database import snapshot
from tasks.core.runtime import Runtime
from tasks.ledger.movements import FIGURES, HASH_JOINS, SUMS

_MAX_EXAMPLES = 5

_FUND = "'fund ' || (SELECT coalesce(id, withdrawn_id) FROM fund_profile WHERE key = subject)"
_BALANCE = """'prepaid balance ' || (
    SELECT coalesce(id, withdrawn_id) FROM prepaid_balance WHERE key = subject)"""
_PROCESS = "'process ' || coalesce((SELECT id FROM process WHERE key = subject), 'unknown')"
_CLOSE = """(
    SELECT 'the close of ' || entity || ' through ' || to_char(through, 'YYYY-MM-DD')
    FROM period_close WHERE key = subject)"""

# Name: what must hold, how to name a culprit, and a query for the culprits' keys.
_INVARIANTS = {
    "fund_bounds": (
        "0 ≤ balance ≤ funded",
        _FUND,
        """SELECT key FROM fund
        WHERE least(balance, expired, voided) < 0 OR balance + expired + voided > funded""",
    ),
    "fund_transactions": (
        "A fund's figures and price are the sums of its transactions",
        _FUND,
        """SELECT f.key FROM fund f LEFT JOIN (
            SELECT fund_key, sum(amount) AS balance, sum(recognized) AS recognized,
                sum(CASE WHEN type LIKE 'PREPAYMENT%' THEN amount ELSE 0 END) AS funded,
                sum(CASE WHEN type LIKE 'DEPLETION%' THEN -amount ELSE 0 END) AS expired,
                sum(CASE WHEN type LIKE 'VOID%' THEN -amount ELSE 0 END) AS voided,
                sum(CASE WHEN type LIKE 'VOID%' THEN -value_change ELSE 0 END) AS voided_amount,
                sum(value_change) FILTER (WHERE type NOT LIKE 'VOID%') AS rounded_price,
                sum(price_change) AS price
            FROM fund_transaction GROUP BY fund_key) t ON t.fund_key = f.key
        WHERE (f.balance, f.funded, f.expired, f.consumption_amount, f.voided, f.voided_amount,
                f.price, coalesce(f.rounded_price, f.price))
            IS DISTINCT FROM (t.balance, t.funded, t.expired, t.recognized, t.voided,
                t.voided_amount, t.price, t.rounded_price)""",
    ),
    "nothing_left_over": (
        "An empty fund defers no revenue, and a withdrawn one has no figures",
        _FUND,
        """SELECT key FROM fund WHERE balance = 0 AND funded > 0
            AND consumption_amount + voided_amount <> coalesce(rounded_price, price)
        UNION ALL SELECT key FROM fund JOIN fund_profile USING (key)
        WHERE withdrawn_id IS NOT NULL AND greatest(funded, price, consumption_amount) > 0""",
    ),
    "period_summaries": (
        "A validity period summary is the sum of its funds",
        _BALANCE,
        """SELECT balance_key FROM period_summary s FULL JOIN (
            SELECT balance_key, start_date, end_date, sum(funded) AS funded, sum(balance) AS balance
            FROM fund GROUP BY 1, 2, 3) f USING (balance_key, start_date, end_date)
        WHERE (s.funded, s.balance)
            IS DISTINCT FROM (coalesce(f.funded, 0), coalesce(f.balance, 0))""",
    ),
    "prepaid_balances": (
        "A prepaid balance is the sum of its funds",
        _BALANCE,
        """SELECT b.key FROM prepaid_balance b LEFT JOIN (
            SELECT balance_key, sum(funded) AS funded, sum(balance) AS balance
            FROM fund GROUP BY 1) f ON f.balance_key = b.key
        WHERE (b.funded, b.balance) <> (coalesce(f.funded, 0), coalesce(f.balance, 0))""",
    ),
    "fund_scope": (
        "A fund is in its prepaid balance's entity and org",
        _BALANCE,
        """SELECT b.key FROM fund f JOIN prepaid_balance b ON b.key = f.balance_key
        LEFT JOIN fund_profile p ON p.key = f.key
        WHERE (p.balance_key, p.entity, p.org) IS DISTINCT FROM (b.key, b.entity, b.org)""",
    ),
    "running_balances": (
        "Running balances chain",
        _BALANCE,
        """SELECT balance_key FROM (
            SELECT f.balance_key, t.balance - t.amount AS before,
                lag(t.balance, 1, 0) OVER (PARTITION BY f.balance_key ORDER BY t.key) AS previous
            FROM fund_transaction t JOIN fund f ON f.key = t.fund_key) chain
        WHERE before <> previous""",
    ),
    "daily_consumption": (
        "A fund's daily consumption sums to what it has consumed",
        _FUND,
        """SELECT f.key FROM fund f LEFT JOIN (
            SELECT fund_key, sum(quantity) AS quantity, sum(amount) AS amount
            FROM daily_consumption GROUP BY fund_key) d ON d.fund_key = f.key
        WHERE (f.funded - f.balance - f.voided, f.consumption_amount)
            <> (coalesce(d.quantity, 0), coalesce(d.amount, 0))""",
    ),
    "results_and_transactions": (
        "Every success has exactly one transaction, and each of a process's one success",
        _PROCESS,
        """SELECT process_key FROM (
            SELECT process_key, position, fund_key, true AS result
            FROM result WHERE status = 'success'
            UNION ALL
            SELECT process_key, position, fund_key, false FROM fund_transaction
            WHERE import_key IS NULL AND (type LIKE 'DEPLETION%' OR type LIKE 'VOID%')) sides
        GROUP BY process_key, position, fund_key
        HAVING count(*) <> 2 OR count(*) FILTER (WHERE result) <> 1""",
    ),
    "reversals": (
        "A reversal mirrors one depletion or void, on its accounting date",
        _FUND,
        """SELECT r.fund_key FROM fund_transaction r
        LEFT JOIN fund_transaction d ON d.key = r.reverses
        WHERE r.reverses IS NOT NULL AND (
            (d.fund_key, -d.amount, d.accounting_date, d.void_as)
                IS DISTINCT FROM (r.fund_key, r.amount, r.accounting_date, r.void_as)
            OR r.type <> d.type || '_REVERSAL' AND d.type <> r.type || '_REVERSAL')""",
    ),
    "tenant_depletions": (
        "A mirror's depletions are the tenant's transactions, each booked once",
        _FUND,
        """SELECT fund_key FROM (
            SELECT fund_key, amount, 1 AS booked FROM fund_transaction
            WHERE EXISTS (SELECT FROM tenant) AND type = 'DEPLETION' AND process_key IN (
                SELECT key FROM process WHERE entity IN (SELECT entity FROM tenant))
            UNION ALL SELECT fund_key, -quantity, -1 FROM tenant_depletion) sides
        GROUP BY fund_key, amount HAVING sum(booked) <> 0""",
    ),
    "one_outcome_each": (
        "Every accepted fund is pending or has one result, and its process counts it so",
        _PROCESS,
        """SELECT process_key FROM (
            SELECT process_key, sum(success) AS success, sum(failed) AS failed,
                sum(skipped) AS skipped,
                coalesce(sum(size) FILTER (WHERE done_at IS NULL), 0) AS pending,
                max(first_position + size) AS accepted
            FROM batch GROUP BY process_key) b
        FULL JOIN (
            SELECT process_key, count(*) FILTER (WHERE status = 'success') AS success,
                count(*) FILTER (WHERE status = 'failed') AS failed,
                count(*) FILTER (WHERE status = 'skipped') AS skipped
            FROM result GROUP BY process_key) r USING (process_key)
        WHERE (b.success, b.failed, b.skipped, b.accepted) IS DISTINCT FROM (
            coalesce(r.success, 0), coalesce(r.failed, 0), coalesce(r.skipped, 0),
            b.success + b.failed + b.skipped + b.pending)""",
    ),
    "closed_periods": (
        "A closed period has the figures that its close stored",
        _CLOSE,
        f"""SELECT close_key FROM (
            SELECT d.* FROM closed_day d JOIN period_close c ON c.key = d.close_key
            WHERE c.reopened_at IS NULL) AS stored
        FULL JOIN (
            SELECT c.key AS close_key, m.* FROM period_close c JOIN (
                SELECT entity, day, org, currency, {SUMS} FROM movement
                WHERE day <= (SELECT max(through) FROM period_close WHERE reopened_at IS NULL)
                    AND EXISTS (SELECT FROM period_close WHERE reopened_at IS NULL)
                GROUP BY 1, 2, 3, 4) m
            ON m.entity = c.entity AND day BETWEEN coalesce(c.first_day, day) AND c.through
            WHERE c.totalled AND c.reopened_at IS NULL
        ) AS again USING (close_key, day, org, currency)
        WHERE ({", ".join(f"stored.{name}" for name in FIGURES)})
            IS DISTINCT FROM ({", ".join(f"again.{name}" for name in FIGURES)})""",
    ),
    "closed_through": (
        "An entity is locked through its latest close",
        "'entity ' || subject",
        """SELECT e.id FROM entity e JOIN period_close c ON c.entity = e.id
        WHERE c.reopened_at IS NULL AND (c.through <= e.closed_through) IS NOT TRUE""",
    ),
}


@dataclass(frozen=True)
class Check:
    name: str
    invariant: str
    faults: int
    examples: list[str]


def verify(runtime: Runtime) -> list[Check]:
    """Check one snapshot of the whole ledger; work can go on meanwhile."""
    checks = []
    with snapshot(runtime.engine, statement_seconds=0) as connection:
        connection.execute(text("SET LOCAL work_mem = '64MB'"))
        for name, (invariant, label, culprits) in _INVARIANTS.items():
            query = f"""
                SELECT {label}, faults FROM (
                    SELECT subject, count(*) OVER () AS faults
                    FROM (SELECT DISTINCT subject FROM ({culprits}) AS c (subject)) AS culprits
                    ORDER BY subject LIMIT {_MAX_EXAMPLES}) AS examples
            """
            if name == "closed_periods":
                connection.exec_driver_sql(HASH_JOINS)
            rows = connection.execute(text(query)).all()
            checks.append(Check(name, invariant, rows[0][1] if rows else 0, [r[0] for r in rows]))
    return checks
