"""The five ledger objects under Zuora's names: one table of fields, and the SQL behind each."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from models.fund_row import RELATED_FIELDS
from tasks.core.caller import work_in_scope

Type = Literal["text", "integer", "quantity", "money", "date", "moment", "flag"]


class Field(NamedTuple):
    sql: str
    type: Type = "text"
    nullable: bool = False
    # For a derived ID, the indexed ID that comes before its last dot.
    owner: str | None = None


@dataclass(frozen=True)
class Object:
    noun: str
    tables: str  # always with `prepaid_balance b`, which carries the scope
    order: tuple[str, ...]  # unique within an entity, and never changes for a row
    fields: dict[str, Field]
    expands: dict[str, "Object"] = field(default_factory=dict)

    @property
    def live(self) -> str:
        """The condition that leaves out what is withdrawn."""
        return "p.id IS NOT NULL" if "fund_profile p" in self.tables else "b.id IS NOT NULL"


def _camel(name: str) -> str:
    first, *rest = name.split("_")
    return first + "".join(map(str.title, rest))


def _summary_id(alias: str) -> Field:
    period = f"to_char({alias}.start_date, '.YYYYMMDD') || to_char({alias}.end_date, '-YYYYMMDD')"
    return Field(f"(b.id || {period})", owner="b.id")


# IDs that are not stored are made from what the caller can see anyway. Row keys are never given
# out: they count every entity's rows, so their gaps would show what the others are doing.
_TRANSACTION_ID = """(coalesce(p.id, p.withdrawn_id) || '.' || left(encode(sha256(convert_to(
    concat_ws(' ', extract(epoch FROM t.created_at), t.type, t.balance), 'UTF8')), 'hex'), 16))"""

_OF_BALANCE = {
    "accountId": Field("b.account_id"),
    "accountName": Field("b.account_name", nullable=True),
    "accountNumber": Field("b.account_number", nullable=True),
    "currency": Field("b.currency"),
    "organizationId": Field("nullif(b.org, '')", nullable=True),
}
_PERIODS = "(SELECT {} FROM period_summary WHERE balance_key = b.key)"
# PostgreSQL drops a left join on a unique key when nothing reads from it.
_FUND_TABLES = """
    fund_profile p JOIN prepaid_balance b ON b.key = p.balance_key JOIN fund f ON f.key = p.key
    LEFT JOIN period_summary s
        ON (s.balance_key, s.start_date, s.end_date) = (f.balance_key, f.start_date, f.end_date)
"""

BALANCES = Object(
    "prepaid balance",
    "prepaid_balance b",
    ("b.id", "b.org"),
    {
        "id": Field("b.id"),
        **_OF_BALANCE,
        "uOM": Field("b.uom"),
        "totalFund": Field("b.funded", "quantity"),
        "balance": Field("b.balance", "quantity"),
        "startDate": Field(_PERIODS.format("min(start_date)"), "date", nullable=True),
        "endDate": Field(_PERIODS.format("max(end_date)"), "date", nullable=True),
        "createdDate": Field("b.created_at", "moment"),
        "updatedDate": Field("b.updated_at", "moment"),
    },
)
SUMMARIES = Object(
    "validity period summary",
    "period_summary s JOIN prepaid_balance b ON b.key = s.balance_key",
    ("b.id", "b.org", "s.start_date", "s.end_date"),
    {
        "id": _summary_id("s"),
        "prepaidBalanceId": Field("b.id"),
        **_OF_BALANCE,
        "uom": Field("b.uom"),
        "startDate": Field("s.start_date", "date"),
        "endDate": Field("s.end_date", "date"),
        "totalBalance": Field("s.funded", "quantity"),
        "remainingBalance": Field("s.balance", "quantity"),
    },
    {"prepaidBalance": BALANCES},
)
FUNDS = Object(
    "fund",
    _FUND_TABLES,
    ("p.id", "p.org"),
    {
        "id": Field("p.id"),
        "prepaidBalanceId": Field("b.id"),
        "vpSummaryId": _summary_id("f"),
        **_OF_BALANCE,
        "uom": Field("b.uom"),
        "kind": Field("f.kind"),
        "fundedBalance": Field("f.funded", "quantity"),
        "balance": Field("f.balance", "quantity"),
        "expired": Field("f.expired", "quantity"),
        "voided": Field("f.voided", "quantity"),
        "voidedAmount": Field("f.voided_amount", "money"),
        "fundingPrice": Field("f.price", "money"),
        "consumptionAmount": Field("f.consumption_amount", "money"),
        "startDate": Field("f.start_date", "date"),
        "endDate": Field("f.end_date", "date"),
        "priority": Field("p.priority", "integer"),
        "chargeSegmentNumber": Field("p.charge_segment_number", "integer", nullable=True),
        "fundSourceType": Field("f.source_type"),
        "billingTiming": Field("f.billing_timing"),
        "subscriptionNumber": Field("p.subscription_number", nullable=True),
        "isRollover": Field("f.rollover_due", "flag"),
        "holdReason": Field("f.hold_reason", nullable=True),
        "heldBy": Field("f.held_by", nullable=True),
        "heldDate": Field("f.held_at", "moment", nullable=True),
        "createdById": Field("p.created_by"),
        "createdDate": Field("p.created_at", "moment"),
        "updatedById": Field("f.updated_by"),
        "updatedDate": Field("f.updated_at", "moment"),
        "sourceId": Field("p.rate_plan_charge_id", nullable=True),
        **{_camel(name): Field(f"p.{name}", nullable=True) for name in RELATED_FIELDS},
    },
    {"prepaidBalance": BALANCES, "vpSummary": SUMMARIES},
)
TRANSACTIONS = Object(
    "transaction",
    f"{_FUND_TABLES} JOIN fund_transaction t ON t.fund_key = p.key"
    f" LEFT JOIN process r ON r.key = t.process_key AND {work_in_scope('r')}"
    f" LEFT JOIN fund_import i ON i.key = t.import_key AND {work_in_scope('i')}",
    ("t.key",),
    {
        "id": Field(_TRANSACTION_ID, owner="p.id"),
        "fundId": Field("p.id"),
        "prepaidBalanceId": Field("b.id"),
        **_OF_BALANCE,
        "prepaidBalanceTransactionType": Field("t.type"),
        "transactionDate": Field("t.accounting_date", "date"),
        "postingDate": Field("coalesce(t.moved_to, t.accounting_date)", "date"),
        "amount": Field("t.amount", "quantity"),
        "balance": Field("t.balance", "quantity"),
        "recognizedAmount": Field("t.recognized", "money"),
        "priceChange": Field("t.price_change", "money", nullable=True),
        "voidedAmount": Field("CASE WHEN t.void_as <> '' THEN -t.value_change END", "money", True),
        "voidedAs": Field("t.void_as", nullable=True),
        "processId": Field("r.id", nullable=True),
        "importId": Field("i.id", nullable=True),
        "createdById": Field("t.actor"),
        "createdDate": Field("t.created_at", "moment"),
        "updatedById": Field("t.actor"),
        "updatedDate": Field("t.created_at", "moment"),
    },
    {"prepaidBalance": BALANCES, "fund": FUNDS},
)
DAYS = Object(
    "daily consumption summary",
    f"{_FUND_TABLES} JOIN daily_consumption d ON d.fund_key = p.key",
    ("p.id", "p.org", "d.accounting_date"),
    {
        "id": Field("(p.id || to_char(d.accounting_date, '.YYYYMMDD'))", owner="p.id"),
        "fundId": Field("p.id"),
        **_OF_BALANCE,
        "chargeSegmentNumber": Field("p.charge_segment_number", "integer", nullable=True),
        "transactionDate": Field("d.accounting_date", "date"),
        "dailyTotalQuantity": Field("d.quantity", "quantity"),
        "dailyConsumptionAmount": Field("d.amount", "money"),
    },
    {"fund": FUNDS},
)

OBJECTS = {
    "prepaid-balance-funds": FUNDS,
    "prepaid-balances": BALANCES,
    "prepaid-balance-transactions": TRANSACTIONS,
    "validity-period-summaries": SUMMARIES,
    "daily-consumption-summaries": DAYS,
}
