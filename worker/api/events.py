"""The route for the log."""

from datetime import datetime
from typing import Annotated, Any, NotRequired, TypedDict

from fastapi import APIRouter, Query
from msgspec import Meta

from tasks.core.log import events
from worker.api.access import TheCaller, TheRuntime
from worker.api.openapi import described
from worker.api.replies import JsonReply
from worker.records import event_document, page_of

routes = APIRouter(prefix="/v1", tags=["Reports"])


class Event(TypedDict):
    id: str
    type: str
    time: datetime
    actor: str
    entity: str | None
    data: Annotated[dict[str, Any], Meta(description="Amounts are strings.")]


class EventPage(TypedDict):
    success: bool
    events: list[Event]
    cursor: Annotated[str | None, Meta(description="Where to go on from, now or later.")]
    nextPage: NotRequired[Annotated[str, Meta(description="The cursor, if this page is full.")]]


@routes.get("/events", **described({200: EventPage}))
def list_events(
    runtime: TheRuntime,
    caller: TheCaller,
    cursor: Annotated[str | None, Query(description="The ID of the last entry seen.")] = None,
    type: Annotated[list[str] | None, Query(description="Or its part before the dot.")] = None,
    page_size: Annotated[int, Query(alias="pageSize")] = 100,
) -> JsonReply:
    """The log, in the order of its commits. A reader that goes on from `cursor` misses nothing."""
    found = list(events(runtime, caller, cursor=cursor, types=type or (), limit=page_size))
    last = found[-1].id if found else cursor
    page = page_of("events", map(event_document, found), last if len(found) == page_size else None)
    return JsonReply(page | {"cursor": last})
