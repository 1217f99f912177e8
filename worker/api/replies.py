"""JSON replies, and their description for /openapi.json. `worker.documents` fills them in."""

from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Any, Literal, NotRequired, TypedDict

from msgspec import Meta
from starlette.responses import Response

from tasks.actions.expiry_preview import CAUSES
from worker.documents import encode

_Amounts = Annotated[dict[str, Decimal], Meta(description="By currency.")]
_Cursor = Annotated[str, Meta(description="The `cursor` of the next page; absent on the last.")]
_ResultStatus = Literal["pending", "success", "failed", "skipped"]


class JsonReply(Response):
    media_type = "application/json"

    def render(self, content: object) -> bytes:
        return encode(content)


class Reason(TypedDict):
    code: Annotated[str, Meta(pattern="^500000[0-9]{2}$")]
    message: str


class Error(TypedDict):
    success: bool
    processId: Annotated[str, Meta(description="Repeats requestId: no process was started.")]
    requestId: str
    reasons: list[Reason]
    message: NotRequired[Annotated[str, Meta(description="With a 401.")]]
    error: NotRequired[Annotated[str, Meta(description="OAuth's code, from /oauth/token.")]]
    error_description: NotRequired[str]


class Token(TypedDict):
    access_token: str
    token_type: Literal["bearer"]
    expires_in: int
    scope: str
    jti: str


class FollowUp(TypedDict):
    processId: str
    status: _ResultStatus
    code: NotRequired[str]


class DismissedBy(TypedDict):
    by: str
    reason: str


class DismissedFailures(TypedDict):
    success: bool
    processId: str
    dismissed: int
    codes: dict[str, int]


class Result(TypedDict):
    """One fund's outcome. A reversal's quantity and amount are negative."""

    fundId: str
    status: _ResultStatus
    code: NotRequired[str]
    message: NotRequired[str]
    depleteDate: NotRequired[date]
    depletedQuantity: NotRequired[Decimal]
    recognizedAmount: NotRequired[Decimal]
    currency: NotRequired[str]
    voidedAmount: NotRequired[Annotated[Decimal, Meta(description="Of a void or its reversal.")]]
    postingDate: NotRequired[Annotated[date, Meta(description="If depleteDate was closed.")]]
    retryable: NotRequired[bool]
    attempts: int
    requeued: NotRequired[FollowUp]
    reversed: NotRequired[FollowUp]
    dismissed: NotRequired[DismissedBy]
    settled: NotRequired[Annotated[bool, Meta(description="Another process has emptied the fund.")]]


class Counts(TypedDict):
    total: int
    pending: int
    success: int
    failed: int
    skipped: int


class Process(TypedDict):
    success: bool
    processId: str
    kind: Literal["deplete", "expire", "sweep", "requeue", "reverse", "void", "sync"]
    status: Literal["queued", "running", "completed", "cancelled"]
    counts: Counts
    recognized: _Amounts
    startedBy: str
    startedAt: datetime
    endedAt: datetime | None
    parentProcessId: str | None
    planning: NotRequired[Annotated[bool, Meta(description="The total is still growing.")]]
    through: NotRequired[date]
    accountId: NotRequired[str]
    reason: NotRequired[str]
    trackId: NotRequired[str]
    cancelledBy: NotRequired[str]
    voidedAs: NotRequired[Literal["refund", "escheat", "rollover", "error"]]
    voided: NotRequired[_Amounts]
    overrides: NotRequired[list[str]]
    error: NotRequired[Annotated[str, Meta(description="Why its sync of a tenant stopped short.")]]
    fundIds: NotRequired[list[Result]]
    nextPage: NotRequired[_Cursor]


class Accepted(TypedDict):
    """The process is safe, but the database failed before it could be read back."""

    success: bool
    processId: str


class ProcessList(TypedDict):
    success: bool
    data: list[Process]
    nextPage: NotRequired[_Cursor]


class PreviewCounts(TypedDict):
    total: int
    held: int


class Share(TypedDict):
    """Some funds, and what is left of their price."""

    count: int
    value: _Amounts


class _Foreseen(TypedDict):
    success: bool
    dryRun: bool
    counts: PreviewCounts
    recognized: _Amounts
    months: Annotated[dict[str, Share], Meta(description="Revenue by posting month, as 2026-01.")]
    fromClosed: Annotated[Share, Meta(description="Dated in a closed period, so posted later.")]
    leftOut: Annotated[dict[str, Share], Meta(description=f"By cause: {', '.join(CAUSES)}.")]


class Preview(_Foreseen):
    through: date


class Outlook(_Foreseen):
    """A preview for named funds. `counts.total` of them would succeed."""

    through: NotRequired[date]
    voided: _Amounts
    codes: Annotated[dict[str, int], Meta(description="The other funds, by their outcome.")]


class HeldFund(TypedDict):
    fundId: str
    held: bool


class Holds(TypedDict):
    success: bool
    fundIds: list[HeldFund]


class DrawnFund(TypedDict):
    fundId: str
    quantity: Decimal
    recognizedAmount: Decimal


class Drawdown(TypedDict):
    success: bool
    date: date
    currency: str
    funds: list[DrawnFund]
    overage: Annotated[Decimal, Meta(description="What no fund could cover.")]


class Report(TypedDict):
    """Each row has the field that `by` names, currency, depletions, reversals and recognized."""

    success: bool
    by: str
    rows: list[dict[str, Any]]
    recognized: _Amounts


class Export(TypedDict):
    """Each fund's fields are named as the columns of the CSV."""

    success: bool
    funds: list[dict[str, Any]]


class Health(TypedDict):
    status: Literal["ok"]
