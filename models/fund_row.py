"""A fund as it arrives from a file or a request, and what makes one acceptable."""

from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from models.money import currency_digits, figure_fault
from models.text import MAX_ID_CHARS, MAX_NAME_CHARS, quoted, text_fault

KINDS = ("unit", "currency")
BILLING_TIMINGS = ("IN_ADVANCE", "IN_ARREARS")
PRIORITIES = {"high": 10, "medium": 50, "low": 100}
EARLIEST_DATE = date(1900, 1, 1)
_MAX_INTEGER = 2**31 - 1


class FundRow(NamedTuple):
    """None means "not given": a new fund takes the default, a stored one keeps what it has."""

    row: int  # where the user finds it: a row of the file or a place in the list, from 1
    id: str
    account_id: str
    funded: Decimal
    balance: Decimal
    price: Decimal
    start_date: date
    end_date: date  # exclusive; `NEVER` if the fund does not lapse
    consumption_amount: Decimal | None = None  # only compared with ours
    charge_segment_number: int | None = None
    priority: int | None = None
    created_by: str | None = None
    created_at: datetime | None = None  # with an offset
    updated_by: str | None = None
    updated_at: datetime | None = None  # with an offset
    currency: str | None = None
    uom: str | None = None
    kind: str | None = None
    source_type: str | None = None  # upper case
    billing_timing: str | None = None
    prepaid_balance_id: str | None = None
    entity: str | None = None
    org: str | None = None
    product_id: str | None = None
    product_name: str | None = None
    product_rate_plan_id: str | None = None
    product_rate_plan_name: str | None = None
    product_rate_plan_charge_id: str | None = None
    product_rate_plan_charge_name: str | None = None
    rate_plan_id: str | None = None
    rate_plan_name: str | None = None
    rate_plan_charge_id: str | None = None
    rate_plan_charge_name: str | None = None
    account_name: str | None = None
    account_number: str | None = None
    subscription_number: str | None = None
    rollover_due: bool | None = None  # it may still roll over, so it must not expire yet
    deleted: bool | None = None  # in the source
    expired: Decimal | None = None  # the quantity that the source has itself expired


# The export's header for each field, which is also how messages name it.
# The first 14 are the fields of Zuora's fund data source, in its order.
HEADERS = {
    "id": "ID",
    "account_id": "Account ID",
    "funded": "Funded Balance",
    "balance": "Balance",
    "price": "Funding Price",
    "consumption_amount": "Consumption Amount",
    "charge_segment_number": "Charge Segment Number",
    "start_date": "Start Date",
    "end_date": "End Date",
    "created_by": "Created By ID",
    "created_at": "Created Date",
    "updated_by": "Updated By ID",
    "updated_at": "Updated Date",
    "priority": "Priority",
    "currency": "Currency",
    "uom": "Unit of Measure",
    "kind": "Kind",
    "source_type": "Fund Source Type",
    "billing_timing": "Billing Timing",
    "prepaid_balance_id": "Prepaid Balance ID",
    "entity": "Entity ID",
    "org": "Org ID",
    "product_id": "Product: ID",
    "product_name": "Product: Name",
    "product_rate_plan_id": "Product Rate Plan: ID",
    "product_rate_plan_name": "Product Rate Plan: Name",
    "product_rate_plan_charge_id": "Product Rate Plan Charge: ID",
    "product_rate_plan_charge_name": "Product Rate Plan Charge: Name",
    "rate_plan_id": "Rate Plan: ID",
    "rate_plan_name": "Rate Plan: Name",
    "rate_plan_charge_id": "Rate Plan Charge: ID",
    "rate_plan_charge_name": "Rate Plan Charge: Name",
}
RELATED_FIELDS = tuple(name for name, header in HEADERS.items() if ":" in header)

_TEXT_LIMITS = [
    (place, MAX_NAME_CHARS if name.endswith("_name") else MAX_ID_CHARS)
    for place, (name, kind) in enumerate(FundRow.__annotations__.items())
    if kind in (str, str | None)
]


class RowError(NamedTuple):
    """One cell that keeps its row from being imported."""

    row: int
    column: str
    value: str
    cause: str  # continues the sentence that the value begins: "is not a date"
    # Which fund the row is about, as far as that can be read: a stored one is then in doubt.
    fund_id: str | None = None
    entity: str | None = None
    org: str | None = None

    def __str__(self) -> str:
        return f"Row {self.row}, {self.column}: {quoted(self.value)} {self.cause}."


def row_error(fund: FundRow) -> RowError | None:
    """The first reason why `fund` cannot be stored, if there is one."""
    if (found := _text_fault(fund) or _figure_fault(fund) or _terms_fault(fund)) is None:
        return None
    name, cause = found
    return RowError(fund.row, HEADERS[name], str(getattr(fund, name)), cause)


def _text_fault(fund: FundRow) -> tuple[str, str] | None:
    for place, limit in _TEXT_LIMITS:
        if isinstance(value := fund[place], str) and (cause := text_fault(value, limit)):
            return fund._fields[place], cause
    return None


def _figure_fault(fund: FundRow) -> tuple[str, str] | None:
    for name, value in (("funded", fund.funded), ("balance", fund.balance), ("price", fund.price)):
        if cause := figure_fault(value) or ("is negative" if value < 0 else None):
            return name, cause
    if fund.consumption_amount is not None and not fund.consumption_amount.is_finite():
        return "consumption_amount", "is not a finite number"
    if fund.balance > fund.funded:
        return "balance", f"is above the funded balance of {fund.funded:f}"
    return None


def _terms_fault(fund: FundRow) -> tuple[str, str] | None:
    if fund.start_date < EARLIEST_DATE:
        return "start_date", f"is before {EARLIEST_DATE}"
    if fund.end_date <= fund.start_date:
        return "end_date", f"is not after the start date {fund.start_date} (it is exclusive)"
    for name, moment in (("created_at", fund.created_at), ("updated_at", fund.updated_at)):
        if moment is not None and not EARLIEST_DATE.year <= moment.year < date.max.year:
            return name, f"is not between the years {EARLIEST_DATE.year} and {date.max.year - 1}"
    if fund.priority is not None and not 0 < fund.priority <= _MAX_INTEGER:
        return "priority", "is not a positive whole number such as 10, 50 or 100"
    if not 0 <= (fund.charge_segment_number or 0) <= _MAX_INTEGER:
        return "charge_segment_number", f"is not between 0 and {_MAX_INTEGER}"
    if fund.currency is not None and currency_digits(fund.currency) is None:
        return "currency", "is not an ISO 4217 code"
    if fund.kind is not None and fund.kind not in KINDS:
        return "kind", f"is not {' or '.join(KINDS)}"
    if fund.billing_timing is not None and fund.billing_timing not in BILLING_TIMINGS:
        return "billing_timing", f"is not {' or '.join(BILLING_TIMINGS)}"
    return None
