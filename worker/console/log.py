"""The log, newest first, in words."""

from typing import Any

import msgspec
from starlette.responses import Response

from tasks.core.log import events
from worker.console.guard import Routes
from worker.console.saving import saved_table
from worker.console.visit import Visit
from worker.log_words import details

routes = Routes()

_PAGE_ENTRIES = 50
_SUBJECTS = {
    "import": "Imports",
    "conflicts": "Conflicts",
    "funds": "Holds and notices",
    "process": "Processes",
    "failures": "Dismissed failures",
    "period": "Closes",
    "schedule": "Schedule",
    "client": "Clients",
    "tenant": "Tenant",
}
# The page links to the first two, and an import's own page has its checksum.
_UNSAID = ("processId", "importId", "sha256")


@routes.get("/log")
def _list(visit: Visit) -> Response:
    cursor = visit.text("cursor")
    found = list(
        events(
            visit.runtime,
            visit.caller,
            cursor=cursor or None,
            types=visit.texts("type"),
            limit=_PAGE_ENTRIES + 1,
            newest_first=True,
        )
    )
    return visit.page(
        "log",
        entries=[(entry, _details(entry.data)) for entry in found[:_PAGE_ENTRIES]],
        following=found[_PAGE_ENTRIES:] and found[_PAGE_ENTRIES - 1].id,
        cursor=cursor,
        type=visit.text("type"),
        subjects=_SUBJECTS,
    )


@routes.get("/log.{format}")
def _download(visit: Visit) -> Response:
    found = events(visit.runtime, visit.caller, types=visit.texts("type"))
    rows = ((e.id, e.type, e.time, e.actor, msgspec.json.encode(e.data).decode()) for e in found)
    return saved_table(visit, "log", ("id", "type", "time", "actor", "data"), rows)


def _details(data: dict[str, Any]) -> list[tuple[str, str]]:
    return list(details({name: each for name, each in data.items() if name not in _UNSAID}))
