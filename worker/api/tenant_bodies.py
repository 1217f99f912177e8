"""The bodies and replies of the routes for a tenant, as /openapi.json describes them."""

from datetime import datetime
from typing import Annotated, Any, Literal, TypedDict

from msgspec import Meta, Struct

from tasks.tenant.reconcile import MAX_LISTED_DIFFERENCES
from worker.api.import_bodies import Imported


class EmptyRequest(Struct, forbid_unknown_fields=True):
    """It takes no field."""


class SyncRequest(Struct, forbid_unknown_fields=True):
    """`full` reads every fund, and so finds the deleted ones too."""

    full: bool = False


class WritesRequest(Struct, forbid_unknown_fields=True):
    enabled: bool


class Pause(TypedDict):
    since: datetime
    until: datetime
    cause: str


class Tenant(TypedDict):
    """A call is in doubt from when it is sent until it is booked or disproved."""

    success: bool
    entity: str
    url: str
    zuoraEntity: str | None
    writes: bool
    connectedAt: datetime
    connectedBy: str
    lastSyncAt: datetime | None
    syncError: str | None
    callsInDoubt: int
    fundsInDoubt: int
    inDoubtSince: datetime | None
    processesInDoubt: list[str]
    pause: Pause | None


class TenantCheck(TypedDict):
    name: str
    ok: bool
    detail: str


class Tried(Tenant):
    checks: list[TenantCheck]


class Sync(Imported):
    """An import's counts, so far. With an `error`, it stopped short and `success` is false."""

    processId: str
    status: Literal["queued", "running", "completed", "cancelled"]
    full: bool
    fundsRead: int
    error: str | None


class Difference(TypedDict):
    fundId: str
    cause: Literal["differs", "inDoubt", "onlyInTenant", "onlyHere", "unreadable"]
    message: str
    field: str | None
    here: Any
    tenant: Any


class Reconciliation(TypedDict):
    """`success` is false if any fund differs."""

    success: bool
    entity: str
    compared: int
    differing: int
    differences: Annotated[
        list[Difference], Meta(description=f"The first {MAX_LISTED_DIFFERENCES:,}.")
    ]
