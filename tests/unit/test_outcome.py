from datetime import date
from decimal import Decimal

import pytest

from models.money import rounding_rules
from models.outcome import FundState, Terms, decide, decide_depletion, status_of

JANUARY = date(2026, 1, 1), date(2026, 2, 1)
FUND = FundState(1, 1, "USD", *map(Decimal, (100, 60, 200, 80)), *JANUARY)
RULES = rounding_rules()


@pytest.mark.parametrize(
    ("changes", "terms", "code", "words"),
    [
        ({"balance": 0}, {}, "ZERO_BALANCE", ""),
        ({"balance": 0, "depleted_in": "p1"}, {}, "ZERO_BALANCE", "process p1"),
        ({"source_type": "ROLLOVER"}, {}, "NOT_DEPLETABLE", "ROLLOVER"),
        ({"kind": "currency", "billing_timing": "IN_ARREARS"}, {}, "NOT_DEPLETABLE", ""),
        ({"billing_timing": "IN_ARREARS"}, {}, "DEPLETED", ""),
        ({}, {"quantity": Decimal(0)}, "INVALID_AMOUNT", ""),
        ({}, {"quantity": Decimal(-1)}, "INVALID_AMOUNT", ""),
        ({}, {"quantity": Decimal("60.000000001")}, "INVALID_AMOUNT", "balance of 60"),
        ({}, {"quantity": Decimal(60)}, "DEPLETED", ""),
        ({}, {"quantity": Decimal("0.5")}, "DEPLETED", "59.5 remains"),
        ({}, {"amount": Decimal(1)}, "INVALID_AMOUNT", "give a quantity"),
        ({"kind": "currency"}, {"quantity": Decimal(1)}, "INVALID_AMOUNT", "give an amount"),
        ({"kind": "currency"}, {"amount": Decimal(1)}, "DEPLETED", "59 remains"),
        ({}, {"on": date(2025, 12, 31)}, "INVALID_DATE", "2026-01-01 to 2026-01-31"),
        ({}, {"on": date(2026, 1, 1)}, "DEPLETED", ""),
        ({}, {"on": date(2026, 1, 31)}, "DEPLETED", ""),
        ({}, {"on": date(2026, 2, 1)}, "INVALID_DATE", "2026-01-01 to 2026-01-31"),
        ({"last_used_on": date(2026, 1, 9)}, {"on": date(2026, 1, 8)}, "INVALID_DATE", "01-09"),
        ({"hold_reason": "In dispute"}, {}, "ON_HOLD", "In dispute"),
    ],
)
def test_a_fund_gets_the_outcome_that_its_state_calls_for(changes, terms, code, words):
    outcome = decide_depletion(FUND._replace(**changes), Terms(**terms), RULES)
    assert outcome.code == code
    assert words in (outcome.message or "")
    assert (outcome.change < 0) == (code == "DEPLETED")


def test_a_depletion_is_dated_on_the_last_valid_day():
    assert decide(FUND, Terms(), RULES) == ("DEPLETED", None, -60, 120, date(2026, 1, 31))


def test_an_expiry_run_takes_a_fund_only_through_its_last_valid_day():
    assert decide_depletion(FUND, Terms(), RULES, date(2026, 1, 31)).code == "DEPLETED"
    assert decide_depletion(FUND, Terms(), RULES, date(2026, 1, 30)).code == "NOT_LAPSED"


def test_only_an_expiry_run_skips():
    codes = ["ZERO_BALANCE", "ON_HOLD", "NOT_LAPSED", "NOT_DEPLETABLE", "LOCKED"]
    assert [status_of(code, in_expiry=True) for code in codes] == ["skipped"] * 3 + ["failed"] * 2
    assert {status_of(code, in_expiry=False) for code in codes} == {"failed"}
