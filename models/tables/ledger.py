"""The five ledger objects. Their figures change only through the posting path."""

from datetime import date, datetime
from decimal import Decimal

from sqlalchemy import CheckConstraint as Check
from sqlalchemy import Index, UniqueConstraint, text
from sqlalchemy.orm import Mapped, mapped_column

from models.tables.base import Base, Key, Now, Total, link

# A bulk run updates every row of a page at once. Half-empty pages keep those updates off the
# indexes (HOT).
_ROOM_FOR_UPDATES = {"postgresql_with": {"fillfactor": 50}}


class PrepaidBalance(Base):
    """An account's funds in one unit and currency. Its row lock guards all of them."""

    __tablename__ = "prepaid_balance"
    __table_args__ = (
        link("entity", entity="id"),
        UniqueConstraint("id", "entity", "org"),
        Index("prepaid_balance_account", "account_id"),
        Index(
            "prepaid_balance_number",
            "account_number",
            postgresql_where=text("account_number IS NOT NULL"),
        ),
        Index("prepaid_balance_scope", "entity", "org"),
        Check("0 <= balance AND balance <= funded", name="bounds"),
        _ROOM_FOR_UPDATES,
    )

    key: Mapped[Key]
    created_at: Mapped[Now]
    updated_at: Mapped[Now]
    id: Mapped[str | None]
    withdrawn_id: Mapped[str | None]  # its ID, once its last fund is withdrawn
    entity: Mapped[str]
    org: Mapped[str]  # '' for none
    account_id: Mapped[str]
    uom: Mapped[str]
    currency: Mapped[str]
    funded: Mapped[Total]
    balance: Mapped[Total]
    # The same on each of the account's prepaid balances, so that no reader needs another join.
    account_name: Mapped[str | None]
    account_number: Mapped[str | None]


class PeriodSummary(Base):
    """The funds of one prepaid balance that share a validity period."""

    __tablename__ = "period_summary"
    __table_args__ = (
        link("prepaid_balance", balance_key="key"),
        Check("0 <= balance AND balance <= funded", name="bounds"),
        Check("start_date < end_date", name="dates"),
        _ROOM_FOR_UPDATES,
    )

    balance_key: Mapped[int] = mapped_column(primary_key=True)
    start_date: Mapped[date] = mapped_column(primary_key=True)
    end_date: Mapped[date] = mapped_column(primary_key=True)
    funded: Mapped[Total]
    balance: Mapped[Total]


class Fund(Base):
    """What decides a fund's outcome, and what a posting changes.

    The rest is in FundProfile, so that a depletion rewrites a narrow row and stays out of the
    index of random IDs.
    """

    __tablename__ = "fund"
    __table_args__ = (
        link(
            "period_summary",
            balance_key="balance_key",
            start_date="start_date",
            end_date="end_date",
        ),
        # Depleted funds leave both, so finding due funds does not get slower with history.
        Index("fund_open", "balance_key", "key", postgresql_where=text("balance > 0")),
        Index("fund_open_by_end", "end_date", postgresql_where=text("balance > 0")),
        Check(
            "0 <= least(balance, expired, voided) AND balance + expired + voided <= funded",
            name="bounds",
        ),
        Check(
            "0 <= least(price, consumption_amount) AND greatest(funded, price) < 1e13"
            " AND greatest(min_scale(funded), min_scale(balance), min_scale(price)) <= 9",
            name="figures",
        ),
        Check(
            "kind IN ('unit', 'currency') AND billing_timing IN ('IN_ADVANCE', 'IN_ARREARS')",
            name="terms",
        ),
        Check("num_nulls(hold_reason, held_by, held_at) IN (0, 3)", name="hold"),
    )

    key: Mapped[Key]
    balance_key: Mapped[int]
    start_date: Mapped[date]
    end_date: Mapped[date]  # exclusive
    updated_at: Mapped[datetime]
    # Ever drawn down, depleted or voided here. If not, its transactions need no look.
    touched: Mapped[bool] = mapped_column(server_default="false")
    funded: Mapped[Total]
    balance: Mapped[Total]
    expired: Mapped[Total]
    price: Mapped[Decimal]
    consumption_amount: Mapped[Total]
    kind: Mapped[str]
    source_type: Mapped[str]
    billing_timing: Mapped[str]
    updated_by: Mapped[str]
    hold_reason: Mapped[str | None]
    held_by: Mapped[str | None]
    held_at: Mapped[datetime | None]
    rollover_due: Mapped[bool] = mapped_column(server_default="false")
    voided: Mapped[Total]  # the quantity
    voided_amount: Mapped[Total]
    rounded_price: Mapped[Decimal | None]  # NULL if the price needs no rounding


class FundProfile(Base):
    """A fund's ID and description, which only an import writes."""

    __tablename__ = "fund_profile"
    __table_args__ = (
        link("fund", key="key"),
        # Per entity and org: a clash with another's ID would reveal that it exists.
        UniqueConstraint("id", "entity", "org"),
        Index("fund_profile_balance", "balance_key"),
        Index(
            "fund_profile_withdrawn",
            "withdrawn_id",
            postgresql_where=text("withdrawn_id IS NOT NULL"),
        ),
        Index(
            "fund_profile_subscription",
            "subscription_number",
            postgresql_where=text("subscription_number IS NOT NULL"),
        ),
        Check("priority > 0", name="priority"),
        Check("(id IS NULL) <> (withdrawn_id IS NULL)", name="named"),
    )

    key: Mapped[int] = mapped_column(primary_key=True)
    balance_key: Mapped[int]
    priority: Mapped[int]
    created_at: Mapped[datetime]
    source_updated_at: Mapped[datetime | None]  # the Updated Date last imported
    charge_segment_number: Mapped[int | None]
    # A withdrawn fund's ID moves to `withdrawn_id`. That frees it, and no look-up finds the fund.
    id: Mapped[str | None]
    withdrawn_id: Mapped[str | None]
    entity: Mapped[str]
    org: Mapped[str]
    created_by: Mapped[str]
    product_id: Mapped[str | None]
    product_name: Mapped[str | None]
    product_rate_plan_id: Mapped[str | None]
    product_rate_plan_name: Mapped[str | None]
    product_rate_plan_charge_id: Mapped[str | None]
    product_rate_plan_charge_name: Mapped[str | None]
    rate_plan_id: Mapped[str | None]
    rate_plan_name: Mapped[str | None]
    rate_plan_charge_id: Mapped[str | None]
    rate_plan_charge_name: Mapped[str | None]
    subscription_number: Mapped[str | None]
    # The source's last word is the fund's balance before what was done here, unless the source
    # has since repeated one of our balances: then it is this.
    echoed_balance: Mapped[Decimal | None]


class Transaction(Base):
    """One change to a fund. Triggers keep the table append-only, and out of closed periods."""

    __tablename__ = "fund_transaction"
    __table_args__ = (
        link("fund", fund_key="key"),
        link("result", process_key="process_key", position="position"),
        link("fund_transaction", reverses="key"),
        Index("fund_transaction_fund", "fund_key"),
        Index(
            "fund_transaction_once_per_result",
            "process_key",
            "position",
            unique=True,
            postgresql_where=text("process_key IS NOT NULL"),
        ),
        Index(
            "fund_transaction_reversed_once",
            "reverses",
            unique=True,
            postgresql_where=text("reverses IS NOT NULL"),
        ),
        # With LIKE, so that no look-up by process or by type qualifies for it. Statistics from
        # before a run say that it is empty, and the planner would scan all of it for each row.
        Index(
            "fund_transaction_breakage",
            "accounting_date",
            postgresql_where=text("type LIKE 'DEPLETION%'"),
        ),
        Index("fund_transaction_moved", "moved_to", postgresql_where=text("moved_to IS NOT NULL")),
        # An import reverses with --correct, and its undo puts back by reversing that reversal.
        Check(
            "num_nulls(process_key, position) <> 1 AND (process_key IS NULL OR import_key IS NULL)"
            " AND (void_as IS NOT NULL) = (type LIKE 'VOID%') AND moved_to > accounting_date"
            " AND CASE WHEN type IN ('DEPLETION', 'VOID') THEN amount < 0"
            " AND (reverses IS NULL) = (import_key IS NULL)"
            " AND num_nulls(process_key, import_key) = 1"
            " WHEN type IN ('DEPLETION_REVERSAL', 'VOID_REVERSAL') THEN amount > 0"
            " AND reverses IS NOT NULL AND num_nulls(process_key, import_key) = 1"
            " ELSE num_nulls(process_key, reverses) = 2 AND CASE type"
            " WHEN 'PREPAYMENT' THEN amount >= 0 WHEN 'DRAWDOWN' THEN amount < 0"
            " ELSE type IN ('PREPAYMENT_ADJUSTMENT', 'DRAWDOWN_ADJUSTMENT') END END",
            name="shape",
        ),
        Check("balance >= 0", name="bounds"),
    )

    key: Mapped[Key]  # within one prepaid balance, the order of posting
    fund_key: Mapped[int]
    process_key: Mapped[int | None]
    position: Mapped[int | None]
    reverses: Mapped[int | None]
    created_at: Mapped[Now]
    accounting_date: Mapped[date]
    type: Mapped[str]
    amount: Mapped[Decimal]  # the signed quantity
    balance: Mapped[Decimal]  # of the prepaid balance, afterwards
    recognized: Mapped[Decimal]
    actor: Mapped[str]
    import_key: Mapped[int | None]
    moved_to: Mapped[date | None]  # the posting date, if the accounting date's period was closed
    price_change: Mapped[Decimal | None]
    # What it adds to deferred revenue, besides taking `recognized` from it: the change of the
    # rounded price, or for a void the amount cleared, negative.
    value_change: Mapped[Decimal | None]
    void_as: Mapped[str | None]


class DailyConsumption(Base):
    __tablename__ = "daily_consumption"
    __table_args__ = (link("fund", fund_key="key"),)

    fund_key: Mapped[int] = mapped_column(primary_key=True)
    accounting_date: Mapped[date] = mapped_column(primary_key=True)
    quantity: Mapped[Decimal]
    amount: Mapped[Decimal]
