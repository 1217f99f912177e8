"""Reading the tenant's funds as rows to import."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime
from decimal import Decimal
from typing import Any, NamedTuple

from sqlalchemy import text

from models.dates import NEVER, NEVER_FROM
from models.fund_row import (
    HEADERS,
    FundRow,
    RowError,
    fund_error,
    row_error,
    value_fault,
)
from models.money import ZERO
from tasks.core.runtime import Runtime
from tasks.tenant.client import FUNDS, SUBSCRIPTIONS, Client, Document, id_lists

_USUAL_ROLLOVER_PERIODS = 3
_IDS_AT_ONCE = 1_000

_CURRENCIES = text("""
    SELECT id, currency FROM prepaid_balance
    WHERE id = ANY(CAST(:ids AS text[])) AND entity = :entity
""")
_STORED_IDS = text(f"""
    SELECT id FROM fund_profile
    WHERE id > :after AND (CAST(:through AS text) IS NULL OR id <= :through) AND entity = :entity
    ORDER BY id LIMIT {_IDS_AT_ONCE}
""")

# By ID. A fund that the tenant does not have is None.
Rows = dict[str, FundRow | RowError | None]


class Reader(NamedTuple):
    runtime: Runtime
    client: Client
    trusts_currencies: bool = True  # those in the mirror, which spares most reads of subscriptions

    def by_id(self, ids: Sequence[str]) -> Rows:
        return dict.fromkeys(ids) | self.rows(self.client.by_id(FUNDS, ids).values())

    def rows(self, documents: Iterable[Document]) -> Rows:
        funds = {str(each.get("id")): each for each in documents}
        gone = {id for id, each in funds.items() if True in map(each.get, ("deleted", "isDeleted"))}
        currencies = self._currencies({id: funds[id] for id in funds.keys() - gone})
        return {
            id: None if id in gone else _row(place, fund, currencies[id])
            for place, (id, fund) in enumerate(funds.items(), 1)
        }

    def lacking(self, after: str, through: str | None, listed: Rows) -> Iterator[Rows]:
        """The mirror's funds in a range of IDs that a scan did not list, each asked for by ID.

        So nothing is taken for gone because the tenant sorts IDs otherwise than we do.
        """
        while True:
            values = {"entity": self.client.link.entity, "after": after, "through": through}
            with self.runtime.engine.connect() as connection:
                stored = connection.scalars(_STORED_IDS, values).all()
            if unlisted := [each for each in stored if each not in listed]:
                yield self.by_id(unlisted)
            if len(stored) < _IDS_AT_ONCE:
                return
            after = stored[-1]

    def _currencies(self, funds: dict[str, Document]) -> dict[str, object]:
        """The subscription's. Only one that has none of its own is billed in the account's."""
        known: dict[object, str] = {}
        if self.trusts_currencies and funds:
            ids = [each for each in map(_balance_id, funds.values()) if _storable(each)]
            with self.runtime.engine.connect() as connection:
                found = connection.execute(
                    _CURRENCIES, {"ids": ids, "entity": self.client.link.entity}
                )
                known = {row.id: row.currency for row in found}
        of = {id: subscription_of(fund) for id, fund in funds.items()}
        unknown = {of[id] for id, fund in funds.items() if _balance_id(fund) not in known}
        subscriptions = self._subscriptions(sorted(filter(None, unknown)))
        currencies: dict[str, object] = {}
        for id, fund in funds.items():
            subscription = subscriptions.get(name) if (name := of[id]) else {}
            currencies[id] = known.get(_balance_id(fund)) or (
                subscription is not None
                and (subscription.get("currency") or _text(fund, "account", "currency"))
            )
        return currencies

    def _subscriptions(self, ids: list[str]) -> dict[str, Document]:
        assert self.runtime.zuora is not None
        with ThreadPoolExecutor(self.runtime.zuora.concurrency) as pool:
            parts = pool.map(lambda some: self.client.by_id(SUBSCRIPTIONS, some), id_lists(ids))
            return {id: each for part in parts for id, each in part.items()}


class _Unreadable(Exception):
    """Its arguments are a field of FundRow, the value and the cause."""


def subscription_of(fund: Document) -> str | None:
    return _text(fund, "prepaidBalance", "origSubscriptionId")


def number(value: object) -> Decimal | None:
    if isinstance(value, bool) or not isinstance(value, int | Decimal | str):
        return None
    try:
        return figure if (figure := Decimal(value)).is_finite() else None
    except ArithmeticError:
        return None


def day(value: object) -> date | None:
    try:
        return date.fromisoformat(value[:10]) if isinstance(value, str) else None
    except ValueError:
        return None


def moment(value: object) -> datetime | None:
    """In whole seconds, as the ledger keeps it."""
    try:
        read = datetime.fromisoformat(value) if isinstance(value, str) else None
    except ValueError:
        return None
    usable = read and read.tzinfo and not value_fault("updated_at", read)
    return read.replace(microsecond=0) if read and usable else None


def _row(place: int, fund: Document, currency: object) -> FundRow | RowError:
    org = _text(fund, "account", "organizationId")
    try:
        row = FundRow(place, **_essentials(fund, currency), **_details(fund), org=org)
    except _Unreadable as error:
        field, value, cause = error.args
        fault = RowError(place, HEADERS[field], "" if value is None else str(value), cause)
        return fund_error(fault, _text(fund, "id"), None, org)
    return row_error(row) or row


def _essentials(fund: Document, currency: object) -> dict[str, Any]:
    def required(field: str, given: object, read: Any, what: str) -> Any:
        if read is None:
            raise _Unreadable(field, given, "is missing" if given is None else f"is not {what}")
        return read

    def figure(field: str, name: str) -> Any:
        return required(field, fund.get(name), number(fund.get(name)), "a number")

    def when(field: str, name: str) -> Any:
        return required(field, fund.get(name), day(fund.get(name)), "a date")

    source = fund.get("source") if isinstance(fund.get("source"), dict) else None
    kind = _text(fund, "source", "prepaymentUnitType") or _text(fund, "source", "commitmentType")
    account = _text(fund, "accountId") or _text(fund, "account", "id")
    end = NEVER if fund.get("endDate") is None else when("end_date", "endDate")
    timing = _text(fund, "vpSummary", "billingTiming")
    if not currency:
        raise _Unreadable("currency", None, "is missing, or its subscription cannot be read")
    return {
        "id": required("id", fund.get("id"), _text(fund, "id"), "text"),
        "account_id": required("account_id", None, account, "text"),
        "funded": figure("funded", "fundedBalance"),
        "balance": max(figure("balance", "balance"), ZERO),  # overage is no liability
        "price": figure("price", "fundingPrice"),
        "start_date": when("start_date", "startDate"),
        "end_date": NEVER if end >= NEVER_FROM else end,
        "currency": str(currency).upper(),
        "kind": required("kind", None, kind, "text").lower() if source else None,
        "uom": _text(fund, "prepaidBalance", "uOM") or _text(fund, "vpSummary", "uom"),
        "source_type": (_text(fund, "fundSourceType") or "").upper() or None,
        "billing_timing": timing and timing.upper().replace(" ", "_"),
        "prepaid_balance_id": _balance_id(fund),
        "rollover_due": not source or _may_roll_over(fund, source),
    }


def _may_roll_over(fund: Document, source: Document) -> bool:
    periods = number(source.get("rolloverPeriods"))
    left = (_USUAL_ROLLOVER_PERIODS if periods is None else periods) - (
        number(fund.get("rolloverCount")) or 0
    )
    return str(source.get("isRollover")).lower() == "true" and left > 0


def _details(fund: Document) -> dict[str, Any]:
    """What moves no money in a mirror, and so is left out if it cannot be stored."""
    whole = {"priority": "priority", "charge_segment_number": "chargeSegmentNumber"}
    details = {
        **{field: fund[name] for field, name in whole.items() if type(fund.get(name)) is int},
        "created_at": moment(fund.get("createdDate")),
        "updated_at": moment(fund.get("updatedDate")),
        "created_by": _text(fund, "createdById"),
        "updated_by": _text(fund, "updatedById"),
        "account_name": _text(fund, "account", "name"),
        "account_number": _text(fund, "account", "accountNumber"),
        "subscription_number": _text(fund, "vpSummary", "subscriptionNumber"),
        "rate_plan_id": _text(fund, "source", "ratePlanId"),
        "rate_plan_charge_id": _text(fund, "source", "id"),
        "rate_plan_charge_name": _text(fund, "source", "name"),
        "product_rate_plan_charge_id": _text(fund, "source", "productRatePlanChargeId"),
    }
    return {name: value for name, value in details.items() if not value_fault(name, value)}


def _balance_id(fund: Document) -> str | None:
    return _text(fund, "prepaidBalanceId") or _text(fund, "prepaidBalance", "id")


def _storable(balance_id: str | None) -> bool:
    return balance_id is not None and not value_fault("prepaid_balance_id", balance_id)


def _text(document: Document, *path: str) -> str | None:
    value: object = document
    for name in path:
        value = value.get(name) if isinstance(value, dict) else None
    return value if isinstance(value, str) and value.strip() else None
