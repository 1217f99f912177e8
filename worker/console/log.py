"""The log, newest first, in words."""

import re
from collections.abc import Iterator
from typing import Any

import msgspec
from starlette.responses import Response

from tasks.core.log import events
from worker.console.guard import Routes
from worker.console.saving import saved_table
from worker.console.visit import Visit

routes = Routes()

_PAGE_ENTRIES = 50
_LISTED_VALUES = 5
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
        entries=[(entry, list(_details(entry.data))) for entry in found[:_PAGE_ENTRIES]],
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


def _details(data: dict[str, Any]) -> Iterator[tuple[str, str]]:
    # An entry's keys come back from PostgreSQL in no useful order.
    for name in sorted(data, key=lambda name: (name == "after", isinstance(data[name], dict))):
        if name not in _UNSAID and (said := _said(data[name])):
            yield _words(name).capitalize().replace(" id", " ID"), said


def _said(value: object) -> str:
    if isinstance(value, dict):
        parts = ((_words(name), _said(each)) for name, each in value.items() if each != 0)
        return ", ".join(f"{name} {said}" for name, said in parts if said)
    if isinstance(value, list):
        rest = f" and {len(value) - _LISTED_VALUES:,} more" if value[_LISTED_VALUES:] else ""
        return "; ".join(map(_said, value[:_LISTED_VALUES])) + rest
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int) else str(value or "")


def _words(name: str) -> str:
    return re.sub("(?<=[a-z])[A-Z]", lambda capital: f" {capital[0].lower()}", name)
