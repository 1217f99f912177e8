"""A fund as it arrives from a file or a request, and what makes one acceptable."""

import operator
from collections.abc import Callable, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from models.money import are_quantities, currency_digits, figure_fault
from models.text import MAX_ID_CHARS, MAX_NAME_CHARS, quoted, text_fault

KINDS = ("unit", "currency")
BILLING_TIMINGS = ("IN_ADVANCE", "IN_ARREARS")
PRIORITIES = {"high": 10, "medium": 50, "low": 100}
EARLIEST_DATE = date(1900, 1, 1)
_YEARS = range(EARLIEST_DATE.year, date.max.year)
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
    "account_name": "Account Name",
    "account_number": "Account Number",
    "subscription_number": "Subscription Number",
    "rollover_due": "Is Rollover",
    "deleted": "Deleted",
    "expired": "Expired",
}
RELATED_FIELDS = tuple(name for name, header in HEADERS.items() if ":" in header)
# These move no money, so a file's row is imported without one that cannot be read or stored.
# Priority is not among them: it decides which fund a drawdown takes from.
DETAILS = frozenset(
    (
        *("consumption_amount", "expired", "charge_segment_number"),
        *("created_by", "created_at", "updated_by", "updated_at"),
        *("account_name", "account_number", "subscription_number", *RELATED_FIELDS),
    )
)

_TEXT_LIMITS = {
    name: MAX_NAME_CHARS if name.endswith("_name") else MAX_ID_CHARS
    for name, kind in FundRow.__annotations__.items()
    if kind in (str, str | None)
}


class _Cell(NamedTuple):
    row: int
    column: str
    value: str
    cause: str  # continues the sentence that the value begins: "is not a date"


class RowError(_Cell):
    """One cell that keeps its row from being imported."""

    # Which fund the row is about, as far as that can be read: a stored one is then in doubt.
    # `fund_error` sets them. They are no part of the tuple, which programs unpack and compare.
    fund_id: str | None = None
    entity: str | None = None
    org: str | None = None

    def __str__(self) -> str:
        return f"Row {self.row}, {self.column}: {quoted(self.value)} {self.cause}."


def fund_error(
    error: RowError, fund_id: str | None, entity: str | None, org: str | None
) -> RowError:
    """`error` with those of the fund's ID, entity and org that could be stored."""
    fund_id, entity, org = (
        None if text is None or text_fault(text) else text for text in (fund_id, entity, org)
    )
    named = RowError(*error)
    if fund_id:
        named.fund_id, named.entity, named.org = fund_id, entity, org
    return named


def row_error(fund: FundRow) -> RowError | None:
    """The first reason why `fund` cannot be stored, if there is one."""
    if (found := _field_fault(fund) or _pair_fault(fund)) is None:
        return None
    name, cause = found
    error = RowError(fund.row, HEADERS[name], str(getattr(fund, name)), cause)
    return fund_error(error, fund.id, fund.entity, fund.org)


def row_errors(funds: Sequence[FundRow]) -> list[RowError | None]:
    """`row_error` of each fund. Some hundreds at once take a fraction of the time."""
    if funds and not _all_storable(FundRow._make(zip(*funds, strict=True))):
        return list(map(row_error, funds))
    return [None] * len(funds)


def value_fault(field: str, value: object) -> str | None:
    """Why no fund can have `value` in `field`."""
    return None if value is None or field not in _CHECKS else _CHECKS[field](value)


def _field_fault(fund: FundRow) -> tuple[str, str] | None:
    for place, check in _CHECKS_BY_PLACE:
        if (value := fund[place]) is not None and (cause := check(value)):
            return fund._fields[place], cause
    return None


def _pair_fault(fund: FundRow) -> tuple[str, str] | None:
    if fund.balance > fund.funded:
        return "balance", f"is above the funded balance of {fund.funded:f}"
    if fund.end_date <= fund.start_date:
        return "end_date", f"is not after the start date {fund.start_date} (it is exclusive)"
    return None


def _all_storable(columns: Any) -> bool:
    """Of a `FundRow` that holds a column in each field."""
    for name, check in _CHECKS.items():
        values = getattr(columns, name)
        if values[0] is None and values == (None,) * len(values):
            continue
        given = values if all(values) else [value for value in values if value is not None]
        if check is _quantity_fault:
            passes = are_quantities(given)
        elif name in _TEXT_LIMITS and name not in _CHOICES:
            passes = _are_lines(given, _TEXT_LIMITS[name])
        elif check is _moment_fault:
            passes = all(year in _YEARS for year in {moment.year for moment in given})
        elif name == "consumption_amount":
            passes = all(map(Decimal.is_finite, given))
        else:
            passes = not any(map(check, set(given)))
        if not passes:
            return False
    return all(map(operator.le, columns.balance, columns.funded)) and all(
        map(operator.lt, columns.start_date, columns.end_date)
    )


def _are_lines(texts: Sequence[str], limit: int) -> bool:
    if "".join(texts).isprintable():
        return max(map(len, texts)) <= limit and all(map(str.strip, texts))
    return not any(text_fault(text, limit) for text in set(texts))


def _quantity_fault(value: Decimal) -> str | None:
    return figure_fault(value) or ("is negative" if value < 0 else None)


def _moment_fault(moment: datetime) -> str | None:
    return (
        None if moment.year in _YEARS else f"is not between the years {_YEARS[0]} and {_YEARS[-1]}"
    )


def _unless(holds: Callable[[Any], object], cause: str) -> Callable[[Any], str | None]:
    return lambda value: None if holds(value) else cause


_CHOICES = {
    "currency": _unless(lambda code: currency_digits(code) is not None, "is not an ISO 4217 code"),
    "kind": _unless(KINDS.__contains__, f"is not {' or '.join(KINDS)}"),
    "billing_timing": _unless(
        BILLING_TIMINGS.__contains__, f"is not {' or '.join(BILLING_TIMINGS)}"
    ),
}
_CHECKS: dict[str, Callable[[Any], str | None]] = {
    **{name: partial(text_fault, max_chars=limit) for name, limit in _TEXT_LIMITS.items()},
    **dict.fromkeys(("funded", "balance", "price", "expired"), _quantity_fault),
    "consumption_amount": _unless(Decimal.is_finite, "is not a finite number"),
    "start_date": _unless(lambda day: day >= EARLIEST_DATE, f"is before {EARLIEST_DATE}"),
    **dict.fromkeys(("created_at", "updated_at"), _moment_fault),
    "priority": _unless(
        lambda number: 0 < number <= _MAX_INTEGER,
        "is not a positive whole number such as 10, 50 or 100",
    ),
    "charge_segment_number": _unless(
        lambda number: 0 <= number <= _MAX_INTEGER, f"is not between 0 and {_MAX_INTEGER}"
    ),
    **_CHOICES,
}
_CHECKS_BY_PLACE = [(FundRow._fields.index(name), check) for name, check in _CHECKS.items()]
