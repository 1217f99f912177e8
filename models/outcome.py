"""What happens to one fund: pure decisions, made from the fund as it is under the lock."""

from collections.abc import Collection
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import NamedTuple

from models.dates import DAY, NEVER_FROM
from models.money import ZERO, RoundingRules, consumption_amount, plain

# Every outcome code, with the message that it has unless there is more to say.
MESSAGES = {
    "DEPLETED": "The fund object is depleted.",
    "REVERSED": "The depletion is reversed, and the fund is on hold.",
    "VOIDED": "What was left of the fund is voided, and no revenue is recognised.",
    "NOT_FOUND": "No fund has this ID.",
    "ZERO_BALANCE": "The fund has no balance left.",
    "NOT_DEPLETABLE": "A currency fund billed in arrears cannot be depleted.",
    "INVALID_AMOUNT": "The quantity or amount to deplete must be above 0.",
    "INVALID_DATE": "The accounting date is outside the fund's window.",
    "ON_HOLD": "The fund is on hold.",
    "NOT_LAPSED": "The fund has not lapsed.",
    "ROLLOVER_DUE": "The fund may still roll over. Wait for that, or override this code.",
    "PERIOD_CLOSED": "The fund's last day is in a period that the tenant has closed.",
    "ALREADY_REVERSED": "An import has reversed this already.",
    "REFUSED": "The tenant refused to deplete the fund.",
    "UNCONFIRMED": "The tenant was called, and what it did cannot be proved.",
    "LOCKED": "Another transaction kept the fund locked through every attempt.",
    "INTERNAL_ERROR": "Every attempt on this fund failed. The worker's log has the cause.",
    "CANCELLED": "The process was cancelled before it reached this fund.",
}
SUCCESS_CODES = frozenset({"DEPLETED", "REVERSED", "VOIDED"})
RETRYABLE_CODES = frozenset({"LOCKED", "INTERNAL_ERROR", "CANCELLED", "REFUSED", "UNCONFIRMED"})
OVERRIDABLE_CODES = ("ROLLOVER_DUE", "PERIOD_CLOSED")
_SKIPPED_IN_EXPIRY = frozenset({"ZERO_BALANCE", "ON_HOLD", "NOT_LAPSED", *OVERRIDABLE_CODES})

VOID_CAUSES = ("refund", "escheat", "rollover", "error")

# The opposite of NOT_DEPLETABLE in `decide_depletion`, for a query over `fund f`.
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
    rollover_due: bool = False
    voided: Decimal | None = None  # the quantity and the amount, while a void stands
    voided_amount: Decimal | None = None
    rounded_price: Decimal | None = None  # if it is not the price

    @property
    def deferred(self) -> Decimal:
        """What is left of its price, as the books have it."""
        price = self.price if self.rounded_price is None else self.rounded_price
        return price - self.consumption_amount - (self.voided_amount or ZERO)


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
    value_change: Decimal | None = None  # see `models.tables.ledger.Transaction`
    reverses: int | None = None


class Standing(NamedTuple):
    """A depletion or a void that is to be undone."""

    key: int
    quantity: Decimal
    on: date
    voided_amount: Decimal | None  # None for a depletion
    # Its revenue, if nothing has happened to the fund since. It then goes back to the cent, also
    # under another rounding rule.
    recognized: Decimal | None


def status_of(code: str, *, in_expiry: bool) -> str:
    if code in SUCCESS_CODES:
        return "success"
    return "skipped" if in_expiry and code in _SKIPPED_IN_EXPIRY else "failed"


def recognized_by(fund: FundState, change: Decimal, rules: RoundingRules) -> Decimal:
    """The revenue of changing a balance. As a difference of totals, the parts add up exactly."""
    balance, rounding = fund.balance + change, rules[fund.currency]
    if fund.voided and not balance:
        return rounding.divide(fund.price) - (fund.voided_amount or ZERO) - fund.consumption_amount
    unused = balance + fund.voided if fund.voided else balance
    return consumption_amount(fund.funded, unused, fund.price, rounding) - fund.consumption_amount


def revalued_by(fund: FundState, change: Decimal, recognized: Decimal) -> Decimal | None:
    """An emptied fund defers nothing, even if its price was rounded by an earlier rule."""
    return None if fund.balance + change else recognized - fund.deferred or None


def decide_depletion(
    fund: FundState,
    terms: Terms,
    rules: RoundingRules,
    through: date | None = None,
    today: date | None = None,
    overrides: Collection[str] = (),
    period_closed: bool = False,
) -> Outcome:
    """The outcome of depleting `fund`. An expiry run gives the last day that it covers.

    `today` dates the depletion of a fund that never lapses. `period_closed` is a tenant's word on
    the fund's last day.
    """
    last_day = fund.end_date - DAY
    if refusal := (
        _refuse_fund(fund)
        or _refuse_part(fund, terms)
        or _refuse_date(fund, terms.on, last_day)
        or _refuse_for_now(fund, last_day, through, overrides)
    ):
        return refusal
    if period_closed and "PERIOD_CLOSED" not in overrides:
        return Outcome("PERIOD_CLOSED")
    quantity = terms.quantity or terms.amount or fund.balance
    message = None
    if remaining := fund.balance - quantity:
        message = f"The fund object is partly depleted: {plain(remaining):f} remains."
    recognized = recognized_by(fund, -quantity, rules)
    on = terms.on or (last_day if fund.end_date < NEVER_FROM else _earliest_from(fund, today))
    revalued = revalued_by(fund, -quantity, recognized)
    return Outcome("DEPLETED", message, -quantity, recognized, on, revalued)


class Decision(NamedTuple):
    """The five fields of an `Outcome` that programs written for release 1.0.0 unpack."""

    code: str
    message: str | None
    change: Decimal
    recognized: Decimal
    on: date | None


def decide(
    fund: FundState, terms: Terms, rules: RoundingRules, through: date | None = None
) -> Decision:
    return Decision(*decide_depletion(fund, terms, rules, through)[:5])


def decide_void(fund: FundState, on: date | None, today: date) -> Outcome:
    """The outcome of clearing what is left of `fund`. Neither a hold nor its kind stops that."""
    if not fund.balance:
        return _empty(fund)
    default = max(today, fund.start_date)
    latest = default if fund.end_date >= NEVER_FROM else max(today, fund.end_date - DAY)
    refusal = _refuse_date(fund, on, max(latest, fund.last_used_on or latest))
    return refusal or Outcome("VOIDED", None, -fund.balance, ZERO, on or default, -fund.deferred)


def decide_reversal(fund: FundState, undone: Standing | None, rules: RoundingRules) -> Outcome:
    """The outcome of giving back what a depletion or a void took, on its accounting date."""
    if undone is None:
        return Outcome("ALREADY_REVERSED")
    key, quantity, on, voided_amount, exact = undone
    if voided_amount is not None:
        message = "The void is reversed, and the fund is on hold."
        return Outcome("REVERSED", message, quantity, ZERO, on, voided_amount, key)
    recognized = recognized_by(fund, quantity, rules) if exact is None else -exact
    return Outcome("REVERSED", None, quantity, recognized, on, None, key)


def _earliest_from(fund: FundState, today: date | None) -> date:
    return max(today or datetime.now(UTC).date(), fund.start_date, fund.last_used_on or date.min)


def _empty(fund: FundState) -> Outcome:
    if fund.voided:
        return Outcome("ZERO_BALANCE", "The fund has no balance left: it was voided.")
    if fund.depleted_in is None:
        return Outcome("ZERO_BALANCE")
    message = f"The fund has no balance left: process {fund.depleted_in} depleted it."
    return Outcome("ZERO_BALANCE", message)


def _refuse_fund(fund: FundState) -> Outcome | None:
    if not fund.balance:
        return _empty(fund)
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


def _refuse_for_now(
    fund: FundState, last_day: date, through: date | None, overrides: Collection[str]
) -> Outcome | None:
    if fund.hold_reason is not None:
        return Outcome("ON_HOLD", f"The fund is on hold: {fund.hold_reason}")
    if through is not None and last_day > through:
        return Outcome("NOT_LAPSED", f"The fund is now valid through {last_day}.")
    if fund.rollover_due and "ROLLOVER_DUE" not in overrides:
        return Outcome("ROLLOVER_DUE")
    return None
