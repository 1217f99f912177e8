"""The bodies and replies of the routes for the books, as /openapi.json describes them."""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Any, NotRequired, TypedDict

from msgspec import Meta, Struct

from models.text import MAX_REASON_CHARS


class CloseRequest(Struct, forbid_unknown_fields=True, rename="camel"):
    """`force` closes even while funds are due or a process is unfinished."""

    through: dt.date
    force: bool = False
    dry_run: bool = False


class ReopenRequest(Struct, forbid_unknown_fields=True):
    """With `through`, it is refused unless that is the day of the latest close."""

    reason: Annotated[str, Meta(max_length=MAX_REASON_CHARS)]
    through: dt.date | None = None


class PeriodTotal(TypedDict):
    currency: str
    opening: Decimal
    funded: Decimal
    used: Decimal
    breakage: Decimal
    voided: Decimal
    adjusted: Decimal
    closing: Decimal


class LooseEnd(TypedDict):
    kind: str
    count: int
    value: dict[str, Decimal]
    blocks: bool


PeriodClose = TypedDict(
    "PeriodClose",
    {
        "entity": str,
        "from": dt.date | None,
        "through": dt.date,
        "totals": list[PeriodTotal] | None,
        "looseEnds": list[LooseEnd],
        "closedAt": NotRequired[dt.datetime],
        "closedBy": NotRequired[str],
        "forced": NotRequired[bool],
        "reopenedAt": NotRequired[dt.datetime | None],
        "reopenedBy": NotRequired[str | None],
        "reopenReason": NotRequired[str | None],
    },
)


class Closes(TypedDict):
    """A dry run has `dryRun` and `ready` in place of `closedThrough`."""

    success: bool
    closes: list[PeriodClose]
    closedThrough: NotRequired[dt.date | None]
    dryRun: NotRequired[bool]
    ready: NotRequired[bool]


class RollForward(TypedDict):
    """Each row has the fields of a PeriodTotal, and the one that `by` names unless it is total."""

    success: bool
    by: str
    rows: list[dict[str, Any]]


class JournalLine(TypedDict):
    journal: str
    date: dt.date
    account: str
    currency: str
    debit: Decimal
    credit: Decimal
    memo: str
    entity: str


class Journal(TypedDict):
    success: bool
    lines: list[JournalLine]
