from datetime import date

import pytest
from sqlalchemy.exc import IntegrityError

from tasks.actions.reverse import reverse
from tasks.books.close import close_period
from tasks.ledger.verify import verify
from tests.harness import ADMIN, fund

BREAKS = [
    ("fund_bounds", "UPDATE fund SET balance = funded + 1"),
    ("fund_bounds", "UPDATE fund SET balance = -1"),
    ("fund_transactions", "UPDATE fund SET balance = balance - 1 WHERE balance > 0"),
    ("fund_transactions", "UPDATE fund_transaction SET recognized = recognized + 0.01"),
    ("fund_transactions", "UPDATE fund SET price = price + 1 WHERE balance > 0"),
    ("fund_transactions", "UPDATE fund SET voided_amount = 1 WHERE balance > 0"),
    ("nothing_left_over", "UPDATE fund SET consumption_amount = 99.99 WHERE balance = 0"),
    ("nothing_left_over", "UPDATE fund_profile SET withdrawn_id = id, id = NULL"),
    ("period_summaries", "UPDATE period_summary SET balance = balance - 1"),
    ("period_summaries", "DELETE FROM period_summary"),
    ("prepaid_balances", "UPDATE prepaid_balance SET funded = funded + 1"),
    ("fund_scope", "UPDATE fund_profile SET org = 'elsewhere'"),
    ("running_balances", "UPDATE fund_transaction SET balance = balance + 1 WHERE key = 2"),
    ("daily_consumption", "UPDATE daily_consumption SET amount = amount + 0.01"),
    ("results_and_transactions", "DELETE FROM fund_transaction WHERE type = 'DEPLETION'"),
    ("results_and_transactions", "DELETE FROM result WHERE status = 'success'"),
    ("reversals", "UPDATE fund_transaction SET accounting_date = now() WHERE reverses > 0"),
    ("tenant_depletions", "INSERT INTO tenant_depletion SELECT key, 'x', 1, now() FROM fund"),
    ("one_outcome_each", "DELETE FROM result WHERE status = 'failed'"),
    ("one_outcome_each", "UPDATE batch SET success = 0"),
    ("closed_periods", "UPDATE closed_day SET used = used + 0.01"),
    ("closed_through", "UPDATE entity SET closed_through = NULL"),
]


@pytest.fixture
def ledger(site):
    site.load(fund("a", 100, 60, account_id="x"), fund("b", account_id="x"))
    process_id = site.submit("a", "b", "unknown")
    site.drain()
    reverse(site.runtime, ADMIN, process_id, "A mistake", ["b"])
    site.drain()
    close_period(site.runtime, ADMIN, date(2026, 1, 31))
    site.assert_sound()
    return site


@pytest.mark.parametrize(("invariant", "statement"), BREAKS)
def test_verify_catches_a_break_and_names_a_culprit(ledger, invariant, statement):
    ledger.sql("ALTER TABLE fund DROP CONSTRAINT fund_bounds")
    ledger.sql(f"SET LOCAL session_replication_role = replica; {statement}")
    [check] = (check for check in verify(ledger.runtime) if check.name == invariant)
    assert check.faults > 0
    assert check.examples[0].startswith(
        ("fund ", "prepaid balance ", "process ", "the close", "entity ")
    )


def test_every_invariant_has_a_break_above(site):
    assert {check.name for check in verify(site.runtime)} == {name for name, _ in BREAKS}


def test_the_database_itself_refuses_to_rewrite_history_or_overdraw(ledger):
    for statement in (
        "UPDATE fund_transaction SET actor = 'someone else'",
        "DELETE FROM fund_transaction",
        "TRUNCATE fund_transaction",
        "UPDATE result SET attempts = 9",
        "DELETE FROM follow_up",
        "DELETE FROM closed_day",
        "UPDATE fund SET balance = -1",
        "UPDATE fund SET balance = funded + 1",
        "UPDATE fund SET price = 0.0000000001",
        "UPDATE prepaid_balance SET balance = -1",
        "INSERT INTO result SELECT * FROM result",
        "INSERT INTO follow_up SELECT * FROM follow_up",
    ):
        with pytest.raises(IntegrityError):
            ledger.sql(statement)


def test_the_database_itself_keeps_every_row_linked_to_its_parent(ledger):
    def copy(table, changes, where="true"):
        return f"""
            SET LOCAL fundsweep.writer = 'test';
            INSERT INTO {table} SELECT (jsonb_populate_record(t, '{{{changes}}}')).*
            FROM {table} t WHERE {where} LIMIT 1"""

    for statement in (
        copy("prepaid_balance", '"key": 99, "entity": "unknown"'),
        copy("period_summary", '"balance_key": 99'),
        copy("fund", '"key": 99, "end_date": "2030-01-01"'),
        copy("fund_profile", '"key": 99, "id": "new"'),
        copy("daily_consumption", '"fund_key": 99'),
        copy("result", '"process_key": 99'),
        copy("fund_transaction", '"key": 99, "fund_key": 99', "type = 'PREPAYMENT'"),
        copy("fund_transaction", '"key": 99, "position": 99', "type = 'DEPLETION'"),
        copy(
            "fund_transaction",
            '"key": 99, "reverses": 98, "import_key": 1, "process_key": null, "position": null',
            "reverses > 0",
        ),
        "UPDATE fund SET end_date = end_date + 1",
        "UPDATE fund SET key = key + 99",
        "UPDATE period_summary SET end_date = end_date + 1",
        "UPDATE daily_consumption SET fund_key = fund_key + 99",
        *(f"DELETE FROM {table}" for table in ("fund", "period_summary", "prepaid_balance")),
    ):
        with pytest.raises(IntegrityError) as refusal:
            ledger.sql(statement)
        assert refusal.value.orig.sqlstate == "23503", statement
