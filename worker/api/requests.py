"""The JSON bodies that routes take. The same types are their description in /openapi.json."""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from models.errors import Invalid
from models.outcome import OVERRIDABLE_CODES, Terms
from models.text import MAX_REASON_CHARS, quoted
from tasks.processes.follow_up import MAX_CHOSEN_FUNDS
from tasks.processes.submit import MAX_BATCH_FUNDS
from worker.api.errors import MISSING_FIELD
from worker.rejected import Rejected

Reason = Annotated[str, Meta(max_length=MAX_REASON_CHARS)]
# An empty list is refused, not read as "all": a filter that matched nothing must not undo a run.
_Chosen = Annotated[list[str], Meta(min_length=1, max_length=MAX_CHOSEN_FUNDS)]
_Overrides = Annotated[
    tuple[str, ...],
    Meta(max_length=10, description=f"Go ahead despite {' or '.join(OVERRIDABLE_CODES)}."),
]


class Body(Struct, forbid_unknown_fields=True, rename="camel"):
    pass


class DepleteOption(Body):
    """A quantity of a unit fund, an amount of a currency fund, or with neither, all of it."""

    fund_id: str
    deplete_date: dt.date | None = None
    deplete_quantity: Decimal | None = None
    deplete_amount: Decimal | None = None


class DepleteRequest(Body):
    """Exactly one of the two lists, not empty."""

    fund_ids: Annotated[list[str], Meta(max_length=MAX_BATCH_FUNDS)] | None = None
    deplete_options: Annotated[list[DepleteOption], Meta(max_length=MAX_BATCH_FUNDS)] | None = None
    overrides: _Overrides = ()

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


class VoidRequest(Body):
    """The date defaults to today in the business time zone."""

    fund_ids: _Chosen
    reason: Reason
    cause: Literal["refund", "escheat", "rollover", "error"] = field(name="as")
    date: dt.date | None = None
    dry_run: bool = False


class RequeueRequest(Body):
    """Without either list, every failure that is not re-queued, dismissed or settled."""

    codes: _Chosen | None = None
    fund_ids: _Chosen | None = None
    overrides: _Overrides = ()
    dry_run: bool = False


class DismissFailuresRequest(Body):
    """Without either list, every failure that is still open."""

    reason: Reason
    codes: _Chosen | None = None
    fund_ids: _Chosen | None = None


class CancelRequest(Body):
    """Empty."""


class ReverseRequest(Body):
    """Without fundIds, every depletion that is not yet reversed."""

    reason: Reason
    fund_ids: _Chosen | None = None


class ExpiryRequest(Body):
    """Covers the funds whose last valid day is `through` or earlier."""

    through: dt.date
    dry_run: bool = False
    account_id: str | None = None
    overrides: _Overrides = ()


class HoldRequest(Body):
    reason: Reason


class DrawdownRequest(Body):
    """The date defaults to today in the business time zone."""

    quantity: Decimal
    date: dt.date | None = None
