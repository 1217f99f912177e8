"""What happens to one fund: pure decisions, made from the fund as it is under the lock."""

from datetime import date
from decimal import Decimal
from typing import NamedTuple

from models.dates import DAY
from models.money import ZERO, RoundingRules, consumption_amount, plain

# Every outcome code, with the message that it has unless there is more to say.
MESSAGES = {
    "DEPLETED": "The fund object is depleted.",
    "REVERSED": "The depletion is reversed, and the fund is on hold.",
    "NOT_FOUND": "No fund has this ID.",
    "ZERO_BALANCE": "The fund has no balance left.",
    "NOT_DEPLETABLE": "A currency fund billed in arrears cannot be depleted.",
    "INVALID_AMOUNT": "The quantity or amount to deplete must be above 0.",
    "INVALID_DATE": "The accounting date is outside the fund's window.",
    "ON_HOLD": "The fund is on hold.",
    "NOT_LAPSED": "The fund has not lapsed.",
    "LOCKED": "Another transaction kept the fund locked through every attempt.",
    "INTERNAL_ERROR": "Every attempt on this fund failed. The worker's log has the cause.",
    "CANCELLED": "The process was cancelled before it reached this fund.",
}
SUCCESS_CODES = frozenset({"DEPLETED", "REVERSED"})
RETRYABLE_CODES = frozenset({"LOCKED", "INTERNAL_ERROR", "CANCELLED"})
_SKIPPED_IN_EXPIRY = frozenset({"ZERO_BALANCE", "ON_HOLD", "NOT_LAPSED"})

# The opposite of NOT_DEPLETABLE in `decide`, for a query over `fund f`.
DEPLETABLE_SQL = (
    "f.source_type = 'CHARGE' AND NOT (f.kind = 'currency' AND f.billing_timing = 'IN_ARREARS')"
)


class FundState(NamedTuple):
    key: int
    balance_key: int
    currency: str
    funded: Decimal
    balance: Decimal
    price: Decimal
    consumption_amount: Decimal
    start_date: date
    end_date: date
    kind: str = "unit"
    source_type: str = "CHARGE"
    billing_timing: str = "IN_ADVANCE"
    hold_reason: str | None = None
    last_used_on: date | None = None  # its last drawdown or unreversed depletion
    depleted_in: str | None = None  # the process of its last unreversed depletion


class Terms(NamedTuple):
    """How much of a fund to deplete, and on which accounting date. The default is all of it."""

    quantity: Decimal | None = None
    amount: Decimal | None = None
    on: date | None = None


class Outcome(NamedTuple):
    code: str
    message: str | None = None  # None for the code's usual message
    change: Decimal = ZERO  # to the fund's balance
    recognized: Decimal = ZERO
    on: date | None = None


def status_of(code: str, *, in_expiry: bool) -> str:
    if code in SUCCESS_CODES:
        return "success"
    return "skipped" if in_expiry and code in _SKIPPED_IN_EXPIRY else "failed"


def recognized_by(fund: FundState, change: Decimal, rules: RoundingRules) -> Decimal:
    """The revenue of changing a balance. As a difference of totals, the parts add up exactly."""
    total = consumption_amount(fund.funded, fund.balance + change, fund.price, rules[fund.currency])
    return total - fund.consumption_amount


def decide(
    fund: FundState, terms: Terms, rules: RoundingRules, through: date | None = None
) -> Outcome:
    """The outcome of depleting `fund`. An expiry run gives the last day that it covers."""
    last_day = fund.end_date - DAY
    if refusal := (
        _refuse_fund(fund)
        or _refuse_part(fund, terms)
        or _refuse_date(fund, terms.on, last_day)
        or _refuse_for_now(fund, last_day, through)
    ):
        return refusal
    quantity = terms.quantity or terms.amount or fund.balance
    message = None
    if remaining := fund.balance - quantity:
        message = f"The fund object is partly depleted: {plain(remaining):f} remains."
    recognized = recognized_by(fund, -quantity, rules)
    return Outcome("DEPLETED", message, -quantity, recognized, terms.on or last_day)


def decide_reversal(fund: FundState, quantity: Decimal, on: date, rules: RoundingRules) -> Outcome:
    """The outcome of giving back the `quantity` that was depleted `on` that accounting date."""
    return Outcome("REVERSED", None, quantity, recognized_by(fund, quantity, rules), on)


def _refuse_fund(fund: FundState) -> Outcome | None:
    if not fund.balance:
        if fund.depleted_in is None:
            return Outcome("ZERO_BALANCE")
        message = f"The fund has no balance left: process {fund.depleted_in} depleted it."
        return Outcome("ZERO_BALANCE", message)
    if fund.source_type != "CHARGE":
        message = f"Only funds of source type CHARGE can be depleted; this is {fund.source_type}."
        return Outcome("NOT_DEPLETABLE", message)
    if fund.kind == "currency" and fund.billing_timing == "IN_ARREARS":
        return Outcome("NOT_DEPLETABLE")
    return None


def _refuse_part(fund: FundState, terms: Terms) -> Outcome | None:
    if fund.kind == "currency":
        part, misfit, hint = terms.amount, terms.quantity, "an amount, not a quantity"
    else:
        part, misfit, hint = terms.quantity, terms.amount, "a quantity, not an amount"
    if misfit is not None:
        return Outcome("INVALID_AMOUNT", f"This is a {fund.kind} fund: give {hint}.")
    if part is not None and part <= 0:
        return Outcome("INVALID_AMOUNT")
    if part is not None and part > fund.balance:
        message = f"{plain(part):f} is above the fund's balance of {plain(fund.balance):f}."
        return Outcome("INVALID_AMOUNT", message)
    return None


def _refuse_date(fund: FundState, on: date | None, last_day: date) -> Outcome | None:
    if on is None:
        return None
    first_day = max(fund.start_date, fund.last_used_on or fund.start_date)
    if first_day <= on <= last_day:
        return None
    return Outcome("INVALID_DATE", f"The accounting date must be from {first_day} to {last_day}.")


def _refuse_for_now(fund: FundState, last_day: date, through: date | None) -> Outcome | None:
    if fund.hold_reason is not None:
        return Outcome("ON_HOLD", f"The fund is on hold: {fund.hold_reason}")
    if through is not None and last_day > through:
        return Outcome("NOT_LAPSED", f"The fund is now valid through {last_day}.")
    return None
