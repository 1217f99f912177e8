"""The JSON of what is on record: imports, conflicts and the log. Its field names are a contract."""

from collections.abc import Iterable

from tasks.core.log import Event
from tasks.ledger.conflicts import Conflict
from tasks.ledger.importing.records import Import
from tasks.ledger.importing.undo import Undo
from worker.documents import Document, moment

CONFLICT_HEADERS = (
    *("fundId", "entity", "organizationId", "accountId", "accountName", "cause", "message"),
    *("remedy", "atStake", "currency", "held", "importId", "openedAt"),
)


def record_document(record: Import) -> Document:
    return {
        "success": True,
        "importId": record.id,
        "entity": record.entity,
        "importedBy": record.actor,
        "importedAt": moment(record.created_at),
        "fileName": record.file_name,
        "sha256": record.sha256,
        "options": record.options,
        "counts": record.counts or {},
        "undoneBy": record.undone_by,
        "undoneAt": moment(record.undone_at),
        "undoReason": record.undo_reason,
    }


def page_of(name: str, items: Iterable[Document], next_cursor: str | None) -> Document:
    return {"success": True, name: list(items)} | ({"nextPage": next_cursor} if next_cursor else {})


def undo_document(undo: Undo, *, dry_run: bool = False) -> Document:
    counts = {"withdrawn": undo.withdrawn, "restored": undo.restored}
    rest = {"warnings": [undo.warning] if undo.warning else [], "dryRun": dry_run}
    return {"success": True, "importId": undo.import_id, **counts, **rest}


def conflict_document(conflict: Conflict) -> Document:
    opened = {"openedAt": moment(conflict.opened_at)}
    return dict(zip(CONFLICT_HEADERS, conflict, strict=True)) | opened


def dismissal_document(fund_ids: list[str]) -> Document:
    return {"success": True, "dismissed": fund_ids}


def event_document(event: Event) -> Document:
    return event._asdict() | {"time": moment(event.time)}
