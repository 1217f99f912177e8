"""What the routes for imports and conflicts take and give, as /openapi.json describes it."""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Any, NotRequired, TypedDict
from zoneinfo import ZoneInfo

from msgspec import Meta, defstruct

from models.dates import NEVER
from models.fund_row import RELATED_FIELDS, FundRow
from models.money import checked_figure
from tasks.ledger.conflicts import MAX_DISMISSED_FUNDS
from tasks.ledger.importing import ImportOptions
from worker.api.requests import Body, Reason

_MAX_POSTED_FUNDS = 1_000


class _FundFields(Body):
    id: str
    account_id: str
    funded_balance: Decimal
    balance: Decimal
    funding_price: Decimal
    start_date: dt.date
    end_date: Annotated[dt.date | None, Meta(description="Exclusive. Null if it never lapses.")]
    consumption_amount: Decimal | None = None
    charge_segment_number: int | None = None
    priority: int | None = None
    created_by_id: str | None = None
    created_date: dt.datetime | None = None
    updated_by_id: str | None = None
    updated_date: dt.datetime | None = None
    currency: str | None = None
    uom: str | None = None
    kind: str | None = None
    fund_source_type: str | None = None
    billing_timing: str | None = None
    prepaid_balance_id: str | None = None
    organization_id: str | None = None
    source_id: Annotated[str, Meta(description="Zuora's name for ratePlanChargeId.")] | None = None
    account_name: str | None = None
    account_number: str | None = None
    subscription_number: str | None = None
    is_rollover: Annotated[bool, Meta(description="It may still roll over.")] | None = None
    deleted: Annotated[bool, Meta(description="In the source.")] | None = None


# What Object Query gives, here or at Zuora, but an import cannot set.
_IGNORED = (
    *("vp_summary_id", "expired", "hold_reason", "held_by", "held_date", "done", "rolled_over"),
    *("total_billed", "total_balance", "original_total_balance", "original_funding_price"),
    *("original_fund_end_date", "origin_fund_id", "rollover_count", "rollover_apply_option"),
    *("rollover_validity_period_start_date", "rollover_validity_period_end_date"),
    *("voided", "voided_amount"),
)
_Ignored = Annotated[Any, Meta(description="Ignored, with a warning.")]
_Fund: Any = defstruct(
    "FundInput",
    [
        *((name, str | None, None) for name in RELATED_FIELDS),
        *((name, _Ignored, None) for name in _IGNORED),
    ],
    bases=(_FundFields,),
)
# Our field, for each of theirs that has another name.
_RENAMED = {
    "funded": "funded_balance",
    "price": "funding_price",
    "created_by": "created_by_id",
    "created_at": "created_date",
    "updated_by": "updated_by_id",
    "updated_at": "updated_date",
    "source_type": "fund_source_type",
    "org": "organization_id",
    "rollover_due": "is_rollover",
}
_SPELLINGS = dict(zip(_Fund.__struct_fields__, _Fund.__struct_encode_fields__, strict=True))
_ROW_FIELDS = {
    name: _RENAMED.get(name, name)
    for name in FundRow._fields
    if name not in ("row", "entity", "expired")
}


class FundsRequest(Body):
    """A field that is left out takes its default in a new fund, and stays in a stored one."""

    funds: Annotated[list[_Fund], Meta(min_length=1, max_length=_MAX_POSTED_FUNDS)]
    correct: Annotated[bool, Meta(description="Apply the rows that are in conflict.")] = False
    complete: Annotated[bool, Meta(description="Hold the open funds that are absent.")] = False
    replace: Annotated[tuple[str, ...], Meta(description="IDs to withdraw and enter anew.")] = ()
    as_of: Annotated[dt.date, Meta(description="The day of usage and changes.")] | None = None
    skip_invalid: bool = False
    dry_run: bool = False

    def options(self) -> ImportOptions:
        return ImportOptions(
            skip_invalid=self.skip_invalid,
            dry_run=self.dry_run,
            correct=self.correct,
            complete=self.complete,
            as_of=self.as_of,
            replace=self.replace,
        )

    def rows(self, zone: ZoneInfo) -> list[FundRow]:
        """A time without an offset is in `zone`."""
        return [_row(place, fund, zone) for place, fund in enumerate(self.funds, 1)]

    def warnings(self) -> list[str]:
        given = (name for name in _IGNORED if any(getattr(fund, name) for fund in self.funds))
        return [f"{_SPELLINGS[name]} was ignored: an import cannot set it." for name in given]


def _row(place: int, fund: Any, zone: ZoneInfo) -> FundRow:
    fund.rate_plan_charge_id = fund.rate_plan_charge_id or fund.source_id
    fund.end_date = fund.end_date or NEVER
    values: dict[str, Any] = {}
    for ours, theirs in _ROW_FIELDS.items():
        value, what = getattr(fund, theirs), f"Row {place}, {_SPELLINGS[theirs]}:"
        if isinstance(value, str):
            coded = ours in ("currency", "source_type", "billing_timing")
            value = value.strip().upper() if coded else value.strip()
        elif isinstance(value, Decimal):
            value = checked_figure(what, value)
        elif isinstance(value, dt.datetime) and 1 < value.year < dt.MAXYEAR:
            # PostgreSQL reads fewer offsets than JSON allows. The import refuses the other years.
            value = value.replace(tzinfo=value.tzinfo or zone).astimezone(dt.UTC)
        values[ours] = value
    return FundRow(row=place, **values)


class UndoRequest(Body):
    reason: Reason
    dry_run: bool = False


class ConflictsRequest(Body):
    fund_ids: Annotated[list[str], Meta(min_length=1, max_length=MAX_DISMISSED_FUNDS)]
    reason: Reason


class ImportCounts(TypedDict):
    created: int
    updated: int
    unchanged: int
    conflicts: int
    invalid: int
    held: Annotated[int, Meta(description="Funds with a balance that are now in doubt.")]
    missing: Annotated[int, Meta(description="Open funds that no row is about.")]
    deleted: Annotated[int, Meta(description="Rows marked as deleted.")]
    corrected: Annotated[int, Meta(description="Funds reversed or entered anew for their rows.")]
    dismissed: Annotated[int, Meta(description="Rows whose conflict a person has dismissed.")]


class Imported(ImportCounts):
    success: bool
    importId: Annotated[str | None, Meta(description="Null for a dry run.")]
    dryRun: bool
    defaults: dict[str, str]
    warnings: list[str]


class ImportRecord(TypedDict):
    success: bool
    importId: str
    entity: str | None
    importedBy: str
    importedAt: dt.datetime
    fileName: str | None
    sha256: str | None
    options: dict[str, Any]
    counts: Annotated[dict[str, int], Meta(description="As in the import's reply.")]
    undoneBy: str | None
    undoneAt: dt.datetime | None
    undoReason: str | None


class ImportList(TypedDict):
    success: bool
    data: list[ImportRecord]
    nextPage: NotRequired[str]


class Omission(TypedDict):
    row: Annotated[int | None, Meta(description="Null for an absent fund.")]
    fundId: str | None
    cause: str
    message: str
    remedy: str | None
    dismissed: bool


class ImportReport(TypedDict):
    success: bool
    rows: list[Omission]


class Undone(TypedDict):
    success: bool
    importId: str
    withdrawn: int
    restored: int
    warnings: list[str]
    dryRun: bool


class Conflict(TypedDict):
    fundId: str
    entity: str
    organizationId: str | None
    accountId: str | None
    accountName: str | None
    cause: str
    message: str
    remedy: str
    atStake: Annotated[Decimal | None, Meta(description="What is left, and what has expired.")]
    currency: str | None
    held: bool
    importId: str
    openedAt: dt.datetime


class ConflictList(TypedDict):
    success: bool
    conflicts: list[Conflict]


class ConflictsDismissed(TypedDict):
    success: bool
    dismissed: list[str]
