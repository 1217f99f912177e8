"""The JSON of closes. Its field names are a contract."""

from collections.abc import Sequence

from tasks.books.close import ClosePreview
from tasks.books.closes import Close, closed_days, closed_through
from tasks.books.loose_ends import LooseEnd
from tasks.books.rollforward import RollRow
from tasks.core.caller import Caller
from tasks.core.runtime import Runtime
from worker.documents import Document, moment
from worker.statements import documents_of, roll_forward_columns


def closes_document(runtime: Runtime, caller: Caller, closes: Sequence[Close]) -> Document:
    """Its `closedThrough` is as it is now, for all of the caller's entities."""
    through = closed_through(closed_days(runtime, caller))
    return {"success": True, "closedThrough": through, "closes": list(map(_close, closes))}


def close_preview_document(previews: Sequence[ClosePreview]) -> Document:
    ready = not any(end.blocks for preview in previews for end in preview.loose_ends)
    return {"success": True, "dryRun": True, "ready": ready, "closes": list(map(_period, previews))}


def _close(close: Close) -> Document:
    return _period(close) | {
        "closedAt": moment(close.closed_at),
        "closedBy": close.closed_by,
        "forced": close.forced,
        "reopenedAt": moment(close.reopened_at),
        "reopenedBy": close.reopened_by,
        "reopenReason": close.reopen_reason,
    }


def _period(period: Close | ClosePreview) -> Document:
    return {
        "entity": period.entity,
        "from": period.first_day,
        "through": period.through,
        "totals": None if period.totals is None else _totals(period.totals),
        "looseEnds": list(map(_loose_end, period.loose_ends)),
    }


def _totals(rows: list[RollRow]) -> list[Document]:
    return list(documents_of(roll_forward_columns("total"), "total", rows))


def _loose_end(end: LooseEnd) -> Document:
    return {"kind": end.kind, "count": end.count, "value": end.value, "blocks": end.blocks}
