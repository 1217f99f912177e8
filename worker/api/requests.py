"""The JSON bodies that routes take. The same types are their description in /openapi.json."""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct, defstruct

from models.errors import Invalid
from models.fund_row import RELATED_FIELDS, FundRow
from models.money import checked_figure
from models.outcome import Terms
from models.text import MAX_REASON_CHARS, quoted
from tasks.processes.follow_up import MAX_CHOSEN_FUNDS
from tasks.processes.submit import MAX_BATCH_FUNDS
from worker.api.errors import MISSING_FIELD
from worker.rejected import Rejected

_MAX_POSTED_FUNDS = 1_000

_Reason = Annotated[str, Meta(max_length=MAX_REASON_CHARS)]
# An empty list is refused, not read as "all": a filter that matched nothing must not undo a run.
_Chosen = Annotated[list[str], Meta(min_length=1, max_length=MAX_CHOSEN_FUNDS)]


class _Body(Struct, forbid_unknown_fields=True, rename="camel"):
    pass


class DepleteOption(_Body):
    """A quantity of a unit fund, an amount of a currency fund, or with neither, all of it."""

    fund_id: str
    deplete_date: dt.date | None = None
    deplete_quantity: Decimal | None = None
    deplete_amount: Decimal | None = None


class DepleteRequest(_Body):
    """Exactly one of the two lists, not empty."""

    fund_ids: Annotated[list[str], Meta(max_length=MAX_BATCH_FUNDS)] | None = None
    deplete_options: Annotated[list[DepleteOption], Meta(max_length=MAX_BATCH_FUNDS)] | None = None

    def funds(self) -> list[tuple[str, Terms]]:
        if self.fund_ids and self.deplete_options:
            raise Invalid("Give fundIds or depleteOptions, not both.")
        if self.fund_ids:
            in_full = Terms()
            return [(fund_id, in_full) for fund_id in self.fund_ids]
        if not self.deplete_options:
            raise Rejected(MISSING_FIELD, "Give fundIds or depleteOptions, with at least one fund.")
        named: dict[str, Terms] = {}
        for each in self.deplete_options:
            if (fund_id := each.fund_id.strip()) in named:
                raise Invalid(f"Fund ID {quoted(fund_id)} is repeated in depleteOptions.")
            named[fund_id] = Terms(each.deplete_quantity, each.deplete_amount, each.deplete_date)
        return list(named.items())


class RequeueRequest(_Body):
    """Without either list, every failure that is not yet re-queued."""

    codes: _Chosen | None = None
    fund_ids: _Chosen | None = None


class CancelRequest(_Body):
    """Empty."""


class ReverseRequest(_Body):
    """Without fundIds, every depletion that is not yet reversed."""

    reason: _Reason
    fund_ids: _Chosen | None = None


class ExpiryRequest(_Body):
    """Covers the funds whose last valid day is `through` or earlier."""

    through: dt.date
    dry_run: bool = False
    account_id: str | None = None


class HoldRequest(_Body):
    reason: _Reason


class DrawdownRequest(_Body):
    """The date defaults to today in the business time zone."""

    quantity: Decimal
    date: dt.date | None = None


class _FundFields(_Body):
    id: str
    account_id: str
    funded_balance: Decimal
    balance: Decimal
    funding_price: Decimal
    start_date: dt.date
    end_date: Annotated[dt.date, Meta(description="Exclusive.")]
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


# What Object Query gives, here or at Zuora, but an import cannot set.
_IGNORED = (
    *("vp_summary_id", "expired", "hold_reason", "held_by", "held_date", "done", "rolled_over"),
    *("total_billed", "total_balance", "original_total_balance", "original_funding_price"),
    *("original_fund_end_date", "origin_fund_id", "rollover_count", "rollover_apply_option"),
    *("rollover_validity_period_start_date", "rollover_validity_period_end_date"),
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
}
_SPELLINGS = dict(zip(_Fund.__struct_fields__, _Fund.__struct_encode_fields__, strict=True))
_ROW_FIELDS = {name: _RENAMED.get(name, name) for name in FundRow._fields[1:-6] if name != "entity"}


class FundsRequest(_Body):
    """A field that is left out takes its default in a new fund, and stays in a stored one."""

    funds: Annotated[list[_Fund], Meta(min_length=1, max_length=_MAX_POSTED_FUNDS)]

    def rows(self, zone: ZoneInfo) -> list[FundRow]:
        """A time without an offset is in `zone`."""
        return [_row(place, fund, zone) for place, fund in enumerate(self.funds, 1)]

    def warnings(self) -> list[str]:
        given = (name for name in _IGNORED if any(getattr(fund, name) for fund in self.funds))
        return [f"{_SPELLINGS[name]} was ignored: an import cannot set it." for name in given]


def _row(place: int, fund: Any, zone: ZoneInfo) -> FundRow:
    fund.rate_plan_charge_id = fund.rate_plan_charge_id or fund.source_id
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
