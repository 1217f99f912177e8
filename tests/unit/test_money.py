from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.errors import Invalid
from models.money import (
    checked_currency,
    checked_figure,
    consumption_amount,
    in_currencies,
    in_currency,
    plain,
    rounding_rules,
)
from models.outcome import FundState, Terms, decide_depletion
from tests.exact import rounded

FIGURES = st.integers(0, 10**22 - 1).map(lambda billionths: Decimal(billionths).scaleb(-9))


def recognized(funded, price, currency, parts, used=0, rounding=""):
    """The revenue of each part in turn. None is all that is left."""
    rules, funded, price = rounding_rules(rounding), Decimal(funded), Decimal(price)
    earned = consumption_amount(funded, funded - used, price, rules[currency])
    fund = FundState(1, 1, currency, funded, funded - used, price, earned, date.min, date.max)
    amounts = []
    for part in parts:
        outcome = decide_depletion(fund, Terms(part and Decimal(part)), rules)
        amounts.append(str(in_currency(outcome.recognized, currency)))
        fund = fund._replace(
            balance=fund.balance + outcome.change,
            consumption_amount=fund.consumption_amount + outcome.recognized,
        )
    return amounts


def test_what_was_used_is_not_recognised_again():
    assert recognized(1200, 1200, "USD", [None], used=800) == ["400.00"]


def test_thirds_add_up_to_the_price():
    assert recognized(3, 100, "USD", [1, 1, 1]) == ["33.33", "33.34", "33.33"]


def test_yen_can_round_down():
    parts = [54_825, 27_686]
    assert recognized(100_000, 30_000, "JPY", parts, rounding="JPY=down") == ["16447", "8306"]


def test_dinars_have_three_digits():
    assert recognized(3, 10, "KWD", [None], used=1) == ["6.667"]


def test_francs_can_round_to_five_centimes():
    amounts = recognized(3, 10, "CHF", [1, 1, 1], rounding="chf=half_up:0.05")
    assert amounts == ["3.35", "3.30", "3.35"]


def test_an_empty_fund_has_earned_nothing():
    assert consumption_amount(Decimal(0), Decimal(0), Decimal(5), rounding_rules()["USD"]) == 0


@given(
    FIGURES.filter(bool),
    FIGURES,
    FIGURES,
    st.sampled_from(["half_up", "up", "down"]),
    st.sampled_from(["0.01", "0.05", "1", "0.001"]),
)
def test_the_amount_is_exact_until_its_one_rounding(funded, balance, price, mode, increment):
    balance = min(balance, funded)
    exact = Fraction(funded - balance) * Fraction(price) / Fraction(funded)
    rule = rounding_rules(f"USD={mode}:{increment}")["USD"]
    assert consumption_amount(funded, balance, price, rule) == rounded(exact, increment, mode)


@pytest.mark.parametrize(
    "spec", ["JPY", "JPY=even", "ABC=up", "CHF=up:0", "CHF=up:x", "CHF=up:-1", "JPY=up,JPY=down"]
)
def test_a_bad_rounding_rule_is_refused(spec):
    with pytest.raises(Invalid):
        rounding_rules(spec)


@pytest.mark.parametrize("text", ["9999999999999.999999999", "0.000000001", "1.50000000000000"])
def test_a_figure_may_have_13_digits_before_the_point_and_9_after(text):
    assert checked_figure("It", Decimal(text)) == Decimal(text)


@pytest.mark.parametrize("text", ["1e13", "1e-10", "1e-999999", "NaN", "sNaN", "-Infinity"])
def test_a_figure_past_that_is_refused(text):
    with pytest.raises(Invalid):
        checked_figure("It", Decimal(text))


def test_figures_are_written_without_an_exponent_or_a_negative_zero():
    assert [str(plain(Decimal(text))) for text in ("4E+2", "400.50", "-0.0")] == [
        "400",
        "400.5",
        "0",
    ]


@pytest.mark.parametrize(
    ("currency", "amount"), [("BGN", "13.33"), ("HRK", "13.33"), ("ANG", "13.33"), ("ITL", "13")]
)
def test_a_withdrawn_currency_keeps_its_digits(currency, amount):
    assert checked_currency(currency.lower()) == currency
    assert str(rounding_rules()[currency].divide(Decimal(40), Decimal(3))) == amount


def test_totals_are_padded_and_in_the_order_of_their_codes():
    totals = in_currencies({"USD": Decimal(5), "JPY": Decimal("7.0")})
    assert [f"{code} {amount}" for code, amount in totals.items()] == ["JPY 7", "USD 5.00"]
